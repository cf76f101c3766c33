"""Injecting faults, and judging what happened at the joint."""
