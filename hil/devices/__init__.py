"""An emulator for each device, named as its driver."""
