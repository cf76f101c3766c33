"""The part of a range that the device carries a limb through."""

from myoexo.controller.safety.limits import Adjustment
from myoexo.controller.therapies.mirror import mirror
from myoexo.rig.rig_file import Rig


def travel(rig: Rig, allowed: Adjustment) -> Adjustment:
    """Its share of the way from where the limb rests, and no higher than the motor can hold it."""
    allowed = allowed.within(limits := rig.bounds)
    if not rig.carries:
        return allowed._replace(assistance=1.0)
    ends = allowed.min_deg, allowed.max_deg
    home_deg, reach_deg = (
        min(max(limits.hanging_deg, ends[0]), ends[1]),
        mirror(limits)["reach_deg"],
    )
    low_deg, high_deg = (home_deg + allowed.assistance * (end - home_deg) for end in ends)
    low_deg = min(max(low_deg, limits.hanging_deg - reach_deg.item()), home_deg)
    high_deg = max(min(high_deg, limits.hanging_deg + reach_deg.item()), home_deg)
    return Adjustment(1.0, low_deg, high_deg)
