"""What the limb is doing: its measured passive torque, and the wearer's own torque."""
