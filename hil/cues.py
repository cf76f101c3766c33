"""Lines of text that tell a running world what its wearer does, and what befalls it."""

import json
import os
import select
from contextlib import suppress
from dataclasses import astuple
from typing import Any

import numpy as np

from myoexo.controller.interfaces import Request
from myoexo.errors import InputError
from myoexo.hil.attendant import Attendant
from myoexo.hil.faults.injections import INJECTIONS
from myoexo.hil.faults.strike import Moment
from myoexo.hil.virtual_time import VirtualClock
from myoexo.hil.wearers.guide_follower import Follower
from myoexo.hil.world import World
from myoexo.rig.rig_file import Rig
from myoexo.visit.protocols import Step

_PATIENCE_S = 5


class Director:
    """The sending end. A world that has gone is not missed: its devices' silence is seen."""

    def __init__(self, rig: Rig, fd: int, answers_fd: int | None = None) -> None:
        self._rig, self._fd, self._answers = rig, fd, [] if answers_fd is None else [answers_fd]

    def tell(self, text: str) -> None:
        """To the attendant."""
        self._send(f"tell {text}")

    def ask(self, question: str) -> str:
        self._send(f"ask {question}")
        answered = select.select(self._answers, [], [], _PATIENCE_S)[0]
        return os.read(answered[0], 4096).decode().splitlines()[-1] if answered else ""

    def cue(self, what: Step | str) -> None:
        """A step is sent whole, since a wearer's own range changes it."""
        self._send(f"cue {what}" if isinstance(what, str) else f"step {json.dumps(astuple(what))}")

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


def obey(world: World, attendant: Attendant, line: str) -> str | None:
    """Returns the answer to a question."""
    verb, _, name = line.partition(" ")
    if verb == "ask":
        return attendant.ask(name)
    if verb == "tell":
        attendant.tell(name)
    elif verb == "cue" and isinstance(world.signals, Follower):
        world.signals.cue(name)
    elif verb == "step" and isinstance(world.signals, Follower):
        fields: list[Any] = [tuple(f) if isinstance(f, list) else f for f in json.loads(name)]
        world.signals.cue(Step(*fields))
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
            bus.cut = bus.stuck = False
    return None
