"""The mirror law: the limb goes where the leading limb is, at the wearer's size of movement."""

from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.limits import Allowed
from myoexo.controller.shaping import clip
from myoexo.controller.therapies.travel import Travel


class Mirror(Struct):
    short_deg: float = 0.0  # from home to a limb that still hangs outside its range


@kernel
def scaled_deg(angle_deg: float, hanging_deg: float, wearer: Allowed, travel: Travel) -> float:
    home_deg = clip(hanging_deg, wearer.min_deg, wearer.max_deg)
    goal_deg = home_deg + wearer.assistance * (angle_deg - home_deg)
    return clip(goal_deg, travel.min_deg, travel.max_deg)


@kernel
def mirrored_deg(
    law: Mirror,
    estimate_deg: float,
    hanging_deg: float,
    wearer: Allowed,
    travel: Travel,
    at_deg: float,
) -> float:
    """A limb that hangs outside its range is brought in by the leading limb, and never unasked."""
    law.short_deg = clip(at_deg - travel.home_deg, min(law.short_deg, 0.0), max(law.short_deg, 0.0))
    outside_deg = clip(
        estimate_deg - travel.home_deg, min(law.short_deg, 0.0), max(law.short_deg, 0.0)
    )
    return scaled_deg(estimate_deg, hanging_deg, wearer, travel) + outside_deg
