"""What holds for any wearer."""

# No human joint goes beyond these angles, so a reading that does comes from a broken sensor.
REACH_DEG = {"elbow_deg": (-15.0, 170.0), "knee_deg": (-15.0, 160.0), "hip_deg": (-45.0, 150.0)}
FASTEST_JOINT_DEG_S = 1000.0  # of a knee, in a hard kick
# What holds the forearm and the lower leg of a 120 kg wearer level, by the way in which each falls.
HEAVIEST_NM = {-1: 6.0, 1: 20.0}
BURNS_C = 75.0  # a housing this hot soon burns skin
