"""What a therapy would like the joint to do. It is all that passes from a therapy to the motion."""

import math

from myoexo.controller.kernels import Struct, kernel

ANGLE, TORQUE = range(2)
ARRIVED_DEG = 0.5  # from a wished angle; the follower closes the last of a gap ever more slowly


class Wish(Struct):
    kind: int = ANGLE
    angle_deg: float = 0.0
    pace_deg_s: float = 0.0  # no faster than this
    arbitrary: bool = False  # it may leap about, as a lab's own law's may, so it is paced
    torque_nm: float = 0.0
    strength: float = 1.0  # the operator's share of that torque
    most_nm: float = math.inf  # of that torque, either way
    trust: float = 0.0  # in the signals behind it, from 0 to 1
    unearned: bool = False  # the device may have set the limb moving by itself, so it is braked
    leading_way: float = 0.0  # the wearer is meant to push this way, so that is no resistance
    wearer_works: bool = False  # the limb is not relaxed, so its load says nothing of its weight
    min_deg: float = -math.inf  # a torque is to keep the limb within these
    max_deg: float = math.inf


@kernel
def wish_angle(wish: Wish, angle_deg: float, pace_deg_s: float) -> None:
    wish.kind, wish.angle_deg, wish.pace_deg_s = ANGLE, angle_deg, pace_deg_s


@kernel
def wish_torque(wish: Wish, torque_nm: float, strength: float) -> None:
    wish.kind, wish.torque_nm, wish.strength = TORQUE, torque_nm, strength
