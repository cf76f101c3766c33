"""EMG in, safe command out. Touches no device, file or real clock."""
