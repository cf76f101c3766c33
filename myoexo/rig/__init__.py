"""The rig file, and the way from it to devices and a controller."""
