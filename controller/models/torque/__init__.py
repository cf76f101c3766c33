"""Muscle models of the knee's torque."""
