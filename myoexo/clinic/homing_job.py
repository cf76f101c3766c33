"""Homing the empty brace from the page, as a drive that forgets its angle needs each morning."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from myoexo.commissioning import homing
from myoexo.commissioning.operator_words import FINISHED, Tell
from myoexo.controller.device_settings import Ports
from myoexo.errors import InputError, MyoexoError
from myoexo.rig.rig_file import Rig
from myoexo.visit.protocols import Step
from myoexo.visit.visit_state import View

_STAGES = {
    "waiting": (
        ["arm"],
        "Take the brace off, and keep clear of it. It moves when you press Start.",
    ),
    "moving": (["pause"], "The empty brace is finding its end stops."),
    "asking": (["answer"], "Look at the brace. What is its angle now, with straight as 0°?"),
}


def can_home(rig: Rig) -> bool:
    with suppress(InputError):
        return bool(homing.homed_drive(rig, None))
    return False


class _Stoppable:
    """The same ports, on a clock whose next sleep raises once `stopped`."""

    def __init__(self, ports: Ports, stopped: Callable[[], bool]) -> None:
        self.serial, self.bus, self.now_ns = ports.serial, ports.bus, ports.clock.now_ns
        self.clock, self._sleep_until, self._stopped = self, ports.clock.sleep_until, stopped

    def sleep_until(self, time_ns: int) -> None:
        if self._stopped():
            self._stopped = lambda: False  # never again, since the way to the safe state sleeps too
            raise MyoexoError("The homing was stopped. Home the brace again.")
        self._sleep_until(time_ns)


class HomingJob:
    """It is shown and ordered as a `Visit` is."""

    def __init__(self, rig: Rig, tell: Tell, ports: Ports) -> None:
        self.rig, self.steps, self._tell, self._ports = rig, list[Step](), tell, ports
        self._stage, self._answer, self._stopped = "waiting", "", False

    def view(self) -> View:
        actions, instruction = _STAGES[self._stage]
        return {"phase": "homing", "actions": [*actions, "stop", "end"], "instruction": instruction}

    def act(self, action: str, **values: Any) -> None:
        if action not in ("pause", *self.view()["actions"]):
            raise InputError(f"{action!r} is not possible now. Follow the instruction.")
        if action in ("stop", "pause") and self._stage != "moving":
            return
        if action == "arm":
            self._stage = "moving"
        elif action == "answer":
            self._answer, self._stage = f"{values.get('angle_deg', '')}", "moving"
        else:
            self._stopped = True

    def run(self) -> bool:
        """Whether the brace is homed."""
        if not self._told():
            return False
        try:
            ports = _Stoppable(self._ports, lambda: self._stopped)
            homing.home(self.rig, ports, None, self._tell, self._ask)
        finally:
            self._tell(FINISHED)
        return True

    def _told(self) -> bool:
        while self._stage != "moving" and not self._stopped:
            time.sleep(0.05)
        return not self._stopped

    def _ask(self, question: str) -> str:
        self._stage = "asking"
        return self._answer if self._told() else ""
