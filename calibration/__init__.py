"""Recordings in, a wearer's profile out."""
