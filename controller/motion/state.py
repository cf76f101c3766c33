"""The state of one joint's motion."""

from enum import IntEnum

from myoexo.controller.kernels import Struct
from myoexo.controller.safety.faults import NOTHING


class Moving(IntEnum):
    OFF = 0  # the motor does not have the limb
    HOLD = 1
    FOLLOW = 2  # what the therapy wishes
    YIELD = 3  # along the limb's own force
    LOWER = 4


OFF, HOLD, FOLLOW, YIELD, LOWER = range(len(Moving))  # as kernels know them


class Motion(Struct):
    state: int = OFF
    trails_s: float = 0.0  # by which a servo's report follows its path, when nothing holds it back
    verdict: int = NOTHING  # a reason to end the therapy, found in this tick
    carries: bool = False  # the limb hangs on the path, so it must not just be let go
    load_nm: float = 0.0  # on the limb: the cuff's reading, or what a torque drive's spring asks
    strain_nm: float = 0.0
    slowed: bool = False  # by that strain, so the device itself may be causing it
    blocked_s: float = 0.0
    calm_s: float = 0.0
    yielded_from_deg: float = 0.0
    rested_s: float = 0.0
    ending_s: float = 0.0  # since the operator ended the session
    offered_s: float = 0.0  # for which the limb has since stood, for the operator to take

    # Following an angle.
    joined: float = 0.0  # from 0 to 1, as the path joins the wish
    join_from_deg: float = 0.0
    join_s: float = 0.0

    # Impedance control.
    trim_nm: float = 0.0  # what the limb needs beyond its measured weight; less, if it is supported
    path_deg_s: float = 0.0
    path_deg_s2: float = 0.0

    # Following a torque.
    strength: float = 0.0
    trust: float = 0.0
    trusted_nm: float = 0.0  # the last wish from signals that were not in doubt
    usual_nm: float = 0.0
    usual_deg_s: float = 0.0
    paced_nm: float = 0.0
    flexing_deg_s: float = 0.0
    extending_deg_s: float = 0.0
