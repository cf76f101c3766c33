"""The joint as a drive sees it."""

from myoexo.hil.wearers.strapped_limb import Mechanism


class Encoder:
    """A `gain` of 0 freezes it where it is, and −1 reverses it. The true angle and speed are for
    what does not depend on the encoder: Hall sensors, and a motor's back-EMF."""

    def __init__(self, joint: Mechanism) -> None:
        self.joint, self.gain = joint, 1.0
        self.angle_deg = self.true_deg = joint.angle_deg
        self.speed_deg_s = self.true_deg_s = 0.0

    def update(self) -> None:
        self.angle_deg += self.gain * (self.joint.angle_deg - self.true_deg)
        self.true_deg, self.true_deg_s = self.joint.angle_deg, self.joint.speed_deg_s
        self.speed_deg_s = self.gain * self.true_deg_s
