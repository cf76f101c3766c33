"""Lines of text that tell a running world what its wearer does, and what befalls it."""

import os
from contextlib import suppress

import numpy as np

from myoexo.controller.interfaces import Request
from myoexo.errors import InputError
from myoexo.hil.faults.injections import INJECTIONS
from myoexo.hil.faults.strike import Moment
from myoexo.hil.virtual_time import VirtualClock
from myoexo.hil.wearers.guide_follower import Follower
from myoexo.hil.world import World
from myoexo.rig.rig_file import Rig


class Director:
    """The sending end. A world that has gone is not missed: its devices' silence is seen."""

    def __init__(self, rig: Rig, fd: int) -> None:
        self._rig, self._fd = rig, fd

    def cue(self, name: str) -> None:
        self._send(f"cue {name}")

    def inject(self, name: str) -> None:
        """A fault of an electrode strikes the rig's first muscle."""
        if name not in (names := _injectable(self._rig)):
            raise InputError(f"{name} cannot befall this rig. Choose from {', '.join(names)}.")
        self._send(f"inject {name}")

    def clear(self) -> None:
        """Mends the electrodes, the cables, the stop button and a jam, but not a drive."""
        self._send("clear")

    def _send(self, line: str) -> None:
        with suppress(OSError):
            os.write(self._fd, f"{line}\n".encode())


def _injectable(rig: Rig) -> list[str]:
    """The world cannot reach the host, or its keyboard."""
    return [
        name
        for name, each in INJECTIONS.items()
        if each.suits(rig) and each.group != "host" and not isinstance(each.strike, Request)
    ]


def obey(world: World, line: str) -> None:
    verb, _, name = line.partition(" ")
    if verb == "cue" and isinstance(world.signals, Follower):
        world.signals.cue(name)
    elif verb == "inject" and name in _injectable(world.rig):
        if callable(strike := INJECTIONS[name].strike):
            strike(Moment(VirtualClock(world), np.random.default_rng(0), world.rig.muscles))
    elif verb == "clear":
        world.spoilers.clear()
        world.press_stop(False)
        world.joint.jammed = False
        for wire in world.wires.values():
            for lane in wire.to_host, wire.to_device:
                lane.cut, lane.meddler = False, None
        for bus in world.buses.values():
            bus.cut = False
