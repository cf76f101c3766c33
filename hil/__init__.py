"""Simulated wearers, joint physics, device emulators and scenarios."""
