"""Fitting a joint's angle from EMG. A fitter has its model's name."""
