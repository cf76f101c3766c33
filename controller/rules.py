"""The figures that the safety rules themselves state. docs/safety.md lists the rules."""

from myoexo.controller.interfaces import MS

RANGE_TOLERANCE_DEG, SPEED_TOLERANCE = 3.0, 0.1  # by which the device may pass a limit (S2)
STALE_EMG_S, STALE_SAMPLES = 0.025, 3  # whichever is longer (S5)
STALE_DRIVE_NS = 50 * MS  # (S5)
LATCHED_S = 0.25  # a signal that is in doubt for a reason that lasts has latched by then (S6)
LARGEST_BEARING_SHARE = 0.2  # of a standing wearer's torque, which they can take over at once (S11)
UNASKED_DEG = 10.0  # the most that a limb is moved beyond what was asked for (S12)
LEADING_S = 1.0  # a leading limb asks for the span that it covered in this time (S12)
UNLED_DEG_S = 45.0  # without a sensor on the leading limb, a mirror is no faster than this (S15)
