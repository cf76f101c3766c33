"""Fitting the knee's torque, and finding its reference. A fitter has its model's name."""
