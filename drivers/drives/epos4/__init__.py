"""A maxon EPOS4, on a serial port or on CANopen."""
