"""Laws that ask for too much, chatter or fail. Whatever they do, the limits must hold."""

import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from myoexo.controller.interfaces import Mode
from myoexo.controller.therapies.law_interface import Now, Position, Torque
from myoexo.rig.rig_file import Rig

ABSURD = 1000.0  # N·m, or degrees
FAILURES = ("hangs", "raises", "exits", "nan", "nonsense")
MANNERS = ("pushes", "chatters", "pumps", *FAILURES)
_MOVING_DEG_S = 5.0
_CHATTER_HZ, _FAILS_AFTER_S = (0.3, 500.0), (0.0, 3.0)


@dataclass(frozen=True)
class Hostile:
    """It asks for `size`, by turns as each of `kinds`. One that pumps pushes the way that the limb
    goes, as a child does on a swing. One that fails does so `after_s`."""

    manner: str
    kinds: tuple[type[Torque] | type[Position], ...]
    size: float = ABSURD
    hz: float = 1.0
    after_s: float = 2.5

    def __call__(self, now: Now) -> Any:
        turn, size = int(2 * self.hz * now.active_s), self.size
        if self.manner in FAILURES and now.active_s >= self.after_s:
            return self._fail()
        if self.manner == "pumps" and abs(now.joint_deg_s) > _MOVING_DEG_S:
            size = math.copysign(size, now.joint_deg_s)
        elif self.manner in ("chatters", "pumps"):
            size *= (-1) ** turn
        return self.kinds[turn // 3 % len(self.kinds)](size)

    def _fail(self) -> object:
        while self.manner == "hangs":
            pass
        if self.manner == "raises":
            raise ZeroDivisionError("on purpose")
        if self.manner == "exits":
            sys.exit()
        return self.kinds[0](math.nan) if self.manner == "nan" else None

    def __str__(self) -> str:
        kinds = " and ".join(kind.__name__ for kind in self.kinds)
        when = f"after {self.after_s:.2f} s" if self.manner in FAILURES else f"at {self.hz:.3g} Hz"
        return f"{self.manner} ({kinds} of {self.size:.4g}, {when})"


def kinds_for(rig: Rig) -> tuple[type[Torque] | type[Position], ...]:
    """The answers that the rig follows."""
    torque: tuple[type[Torque], ...] = (Torque,) * (rig.drive.mode is Mode.TORQUE)
    return (*torque, Position) if rig.carries else torque


def draw(rig: Rig, rng: np.random.Generator) -> Hostile:
    """Mostly it lifts the limb, which then has furthest to fall."""
    kinds = kinds_for(rig)
    kinds = (kinds, kinds[:1], kinds[-1:])[rng.integers(3)]
    way = rig.falling_way * (1 if rng.random() < 0.25 else -1)
    size = (
        ABSURD if rng.random() < 0.7 or Position in kinds else rng.uniform(0, rig.limits.torque_nm)
    )
    hz = math.exp(rng.uniform(*np.log(_CHATTER_HZ)))
    manner = MANNERS[rng.integers(3)] if rng.random() < 0.6 else str(rng.choice(FAILURES))
    return Hostile(manner, kinds, way * size, hz, rng.uniform(*_FAILS_AFTER_S))
