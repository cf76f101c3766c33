"""One wearer's time on a rig: the guided calibration, its verdict, and therapy."""
