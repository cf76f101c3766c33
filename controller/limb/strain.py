"""Four degrees of strain, as shares of the yield torque. Every stage goes by these."""

SLIGHT = 0.25  # a relaxed limb's tissue, or a sensor's drift, pulls up to this much
MODERATE = 0.5  # the device may cause this much on purpose, and no limb's weight is out by more
STOPS = 0.7  # the path stands still against this much, so tone is stretched only slowly
YIELDS = 0.85  # the device gives way; the rest is for the measurement's error
