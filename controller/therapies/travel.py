"""How far a therapy takes the limb. The brace, the page and the report all call `travel_of`."""

import math
from typing import NamedTuple

from numba.extending import register_jitable

SHORTEST_DEG = 5.0  # with less of the way left, no movement is begun


class Travel(NamedTuple):
    """`home_deg` is the angle of the travel that is nearest to where the limb hangs."""

    min_deg: float
    max_deg: float
    home_deg: float


@register_jitable  # type: ignore[untyped-decorator]
def travel_of(
    hanging_deg: float,
    size: float,
    min_deg: float,
    max_deg: float,
    reach_min_deg: float = -math.inf,
    reach_max_deg: float = math.inf,
) -> Travel:
    """`size` is the share of the way from home to each end of the wearer's range. The limb goes
    no further than its sweep reached. None of it depends on where the device was armed."""
    home_deg = min(max(hanging_deg, min_deg), max_deg)
    low_deg, high_deg = (
        home_deg + size * (min_deg - home_deg),
        home_deg + size * (max_deg - home_deg),
    )
    return Travel(
        min(max(low_deg, reach_min_deg), reach_max_deg),
        min(max(high_deg, reach_min_deg), reach_max_deg),
        min(max(home_deg, reach_min_deg), reach_max_deg),
    )


@register_jitable  # type: ignore[untyped-decorator]
def ends_of(travel: Travel, way: float) -> tuple[float, float]:
    """Where a repetition that goes this way starts, and its target. It starts at home, unless that
    leaves it no room."""
    other_deg, target_deg = (travel[0], travel[1]) if way > 0 else (travel[1], travel[0])
    roomy = abs(target_deg - travel.home_deg) > SHORTEST_DEG
    return travel.home_deg if roomy else other_deg, target_deg
