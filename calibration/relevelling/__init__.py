"""Fitting an earlier profile to today's electrodes."""
