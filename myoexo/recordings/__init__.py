"""Recordings and their file formats."""
