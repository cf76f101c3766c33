"""The part of a range that the device carries a limb through, for the page and the report."""

import math

from myoexo.controller.limits import Adjustment
from myoexo.controller.therapies.travel import Travel, travel_of
from myoexo.rig.rig_file import Rig

ANYWHERE = (-math.inf, math.inf)


def travel(rig: Rig, allowed: Adjustment, reach_deg: tuple[float, float] = ANYWHERE) -> Travel:
    """`reach_deg` is what the limb's sweep found. In assistance the wearer makes the movement."""
    size, min_deg, max_deg, _ = allowed.within(limits := rig.bounds)
    if not rig.carries:
        size, reach_deg = 1.0, ANYWHERE
    found: Travel = travel_of(limits.hanging_deg, size, min_deg, max_deg, *reach_deg)
    return found
