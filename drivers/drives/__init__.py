"""Motor drives, and their protocols."""
