"""The loop's process, its clock, and the ring through which it reports."""
