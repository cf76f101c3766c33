"""Motor drives and the links to them; one device a module."""
