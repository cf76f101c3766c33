"""What the wearer is asked to do: a paced target angle, for any joint."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from myoexo.errors import InputError

# Pang et al. 2015, §2.2 and §3.1
PACE_DEG_S = 30.0
HOLD_S = 3.0
TOP_DEG = 90.0

_REST_S = 2.0
_THERAPY_TOPS_DEG = (100.0, 80.0, 95.0, 65.0, 90.0)


@dataclass(frozen=True)
class Movement:
    """Straight lines between corners. `first + second` does one after the other."""

    times_s: tuple[float, ...]
    angles_deg: tuple[float, ...]

    def __post_init__(self) -> None:
        if not (
            len(self.times_s) == len(self.angles_deg) > 1
            and np.isfinite([self.times_s, self.angles_deg]).all()
            and self.times_s[0] == 0
            and (np.diff(self.times_s) > 0).all()
        ):
            raise InputError(
                "A movement needs two or more finite angles, at times that rise from 0 s. "
                "Give it a positive duration."
            )

    @property
    def seconds(self) -> float:
        return self.times_s[-1]

    def target_deg(self, time_s: ArrayLike) -> NDArray[np.float64]:
        """The first and last angles hold before the start and after the end."""
        return np.asarray(np.interp(np.asarray(time_s, float), self.times_s, self.angles_deg))

    def __add__(self, other: "Movement") -> "Movement":
        return join(self, other)


def join(first: Movement, *others: Movement) -> Movement:
    """One after another. Where one ends away from the next one's start, the limb is paced there."""
    times_s, angles_deg = list(first.times_s), list(first.angles_deg)
    for part in others:
        start_s = times_s[-1] + abs(part.angles_deg[0] - angles_deg[-1]) / PACE_DEG_S
        skip = int(start_s == times_s[-1])
        times_s += [start_s + time_s for time_s in part.times_s[skip:]]
        angles_deg += part.angles_deg[skip:]
    return Movement(tuple(times_s), tuple(angles_deg))


def rest(seconds: float) -> Movement:
    return Movement((0.0, seconds), (0.0, 0.0))


def continuous(repeats: int = 3, top_deg: float = TOP_DEG) -> Movement:
    """Rest, then flex, hold, extend and rest (Pang et al. 2015, §2.2)."""
    return _repeat(_excursion([top_deg], HOLD_S, _REST_S), repeats)


def steps(step_deg: float, repeats: int = 1) -> Movement:
    """Rest, then equal steps up to at most 90° and down again (Pang et al. 2015, §3.3)."""
    if not 1 <= step_deg <= TOP_DEG:
        raise InputError(f"The step is {step_deg}°. Give one from 1° to {TOP_DEG:g}°.")
    up = [step_deg * n for n in range(1, int(TOP_DEG / step_deg) + 1)]
    return _repeat(_excursion(up + up[-2::-1], HOLD_S, _REST_S), repeats)


def calibration() -> Movement:
    """Sweeps and steps alternate, so that a stretch held out for validation has some of each."""
    return join(
        rest(3.0),
        continuous(1, 100.0),
        steps(30.0),
        continuous(1, 90.0),
        continuous(1, 60.0),
        steps(45.0),
        continuous(1, 100.0),
        _excursion([80.0], 1.0, _REST_S),
    )


def therapy(seconds: float) -> Movement:
    """A second of rest, then whole movements to varying heights, for at least `seconds`."""
    if not 0 < seconds < math.inf:
        raise InputError(f"The therapy would last {seconds} s. Give a positive duration.")
    parts = [rest(1.0)]
    total_s = parts[0].seconds
    while total_s < seconds or len(parts) == 1:
        top_deg = _THERAPY_TOPS_DEG[(len(parts) - 1) % len(_THERAPY_TOPS_DEG)]
        parts.append(_excursion([top_deg], hold_s=1.0, rest_s=1.0))
        total_s += parts[-1].seconds
    return join(*parts)


def _excursion(levels_deg: list[float], hold_s: float, rest_s: float) -> Movement:
    """From 0° through the levels, holding at each, and back to rest."""
    if not all(0 < level_deg < math.inf for level_deg in levels_deg):
        raise InputError(f"The movement would reach {max(levels_deg)}°. Give a positive angle.")
    angles_deg = (0.0, *(level for level in levels_deg for _ in range(2)), 0.0, 0.0)
    spans_s = [abs(b - a) / PACE_DEG_S or hold_s for a, b in pairwise(angles_deg[:-1])]
    return Movement((0.0, *accumulate([*spans_s, rest_s])), angles_deg)


def _repeat(movement: Movement, repeats: int) -> Movement:
    if repeats < 1:
        raise InputError(f"The movement would be done {repeats} times. Ask for one or more.")
    return join(rest(_REST_S), *[movement] * repeats)
