"""How far sound sensors and mechanics may be out. Every check of a device allows for these."""

CYCLE_S = 0.02  # of the slowest drive, a serial EPOS4, and of a sensor that is polled
GLITCH_S = 0.03  # one bad reading is over sooner, even from the slowest input that arms
SWING_S = 0.1  # a period of the device's swing in its cuffs, as after an impact
TORQUE_ERROR_NM = 1.2  # between a motor's current, its friction and a cuff sensor
TORQUE_ERROR_SHARE = 0.15  # and the error of their scales, on top
ANGLE_ERROR_DEG = 1.5  # a few counts of the coarsest encoder, or a cheap sensor's noise
PLAY_DEG = 4.0  # a gear's backlash and the slack of a brace
