"""One axis of an ODrive, over CAN or USB."""
