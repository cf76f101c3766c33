"""The wire protocol of the sampling microcontroller, and the Pi's end of it."""
