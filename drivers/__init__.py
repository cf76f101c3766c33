"""The real devices, and the links to them."""
