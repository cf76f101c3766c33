"""A maxon EPOS4: the drive itself, and its two interfaces."""
