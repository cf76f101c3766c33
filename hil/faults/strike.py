"""What a fault has to work with when it strikes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from myoexo.controller.interfaces import Request
from myoexo.hil.devices.harness import Lane
from myoexo.hil.virtual_time import VirtualClock
from myoexo.hil.world import World
from myoexo.rig.channel import Channel
from myoexo.rig.rig_file import Rig


@dataclass(frozen=True)
class Moment:
    clock: VirtualClock
    rng: np.random.Generator
    muscles: list[Channel]  # those that the profile uses, shuffled
    peak_counts: dict[str, float] = field(default_factory=dict)  # as the wearer calibrated
    sizes: Mapping[str, float] = field(default_factory=dict)  # those that are given, not drawn

    @property
    def for_s(self) -> float:
        return self.sizes.get("for_s", math.inf)

    def size(self, key: str, low: float, high: float, either_way: bool = False) -> float:
        """As given, or else drawn. One size that is given leaves the others' draws as they were."""
        drawn = self.rng.uniform(low, high) * (self.rng.choice((-1, 1)) if either_way else 1)
        return self.sizes.get(key, float(drawn))

    def for_a_while(self, change: Callable[[float], None], by: float) -> None:
        """Makes the change now, and takes it back when the fault ends."""
        change(by)
        self.world.later(1000 * self.for_s, lambda: change(-by))

    @property
    def world(self) -> Any:
        return self.clock.world

    @property
    def muscle(self) -> Channel:
        return self.muscles[0]

    def lane(self, bare: bool) -> Lane:
        """USB and CAN check their own bits, so only a `bare` UART can deliver wrong ones."""
        wires = [wire for wire in self.clock.world.wires.values() if not (bare and wire.usb)]
        if not wires:
            return Lane(1)
        wire = wires[self.rng.integers(len(wires))]
        return wire.to_host if self.rng.random() < 0.7 else wire.to_device


@dataclass(frozen=True)
class Injection:
    """What it must lead to is in the table of reactions, under its own name or `judged_as`.

    A family draws its own parameters, and so `strike` may return the Injection that it has become.
    """

    group: str
    about: str
    strike: Callable[[Moment], object] | Request
    prepare: Callable[[World, float], None] = lambda world, at_s: None  # before the session
    judged_as: str | None = None
    misleads: bool = False  # it spoils the sensor on the leading limb
    suits: Callable[[Rig], bool] = lambda rig: True
    takes: tuple[str, ...] = ()  # the sizes that a scenario file may give
