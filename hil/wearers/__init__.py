"""Simulated people: their muscles, limbs, movements and EMG."""
