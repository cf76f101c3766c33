"""ADCs, angle sensors and pins."""
