"""What a fault has to work with when it strikes, and what it must lead to."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from myoexo.controller.interfaces import Request
from myoexo.hil.devices.harness import Lane
from myoexo.hil.virtual_time import VirtualClock
from myoexo.hil.world import World
from myoexo.rig.rig_file import Channel, Rig


@dataclass(frozen=True)
class Moment:
    clock: VirtualClock
    rng: np.random.Generator
    muscles: list[Channel]  # those that the profile uses, shuffled
    peak_counts: dict[str, float] = field(default_factory=dict)  # as the wearer calibrated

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
    """Times are the design's upper bounds, in ms. With none, only the rig's limits must hold.

    A family draws its own parameters, and so `strike` may return the Injection that it has become.
    """

    group: str
    about: str
    strike: Callable[[Moment], object] | Request
    prepare: Callable[[World, float], None] = lambda world, at_s: None  # before the session
    safe_ms: float | None = None  # until the motor is no longer driven, the link aside
    distrust_ms: float | None = None  # until the command stops following the signal
    misleads: bool = False  # it spoils the sensor on the leading limb
    harmless: bool = False  # therapy must go on
    suits: Callable[[Rig], bool] = lambda rig: True
