"""Fitting a forecast of the angle. A fitter has its model's name."""
