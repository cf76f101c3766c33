"""A session: the rig file, the wiring of its devices, the two processes and the record."""
