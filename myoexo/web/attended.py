"""What a page attends to: one visit, or a clinic's day of them."""

from pathlib import Path
from typing import Any, Protocol

from myoexo.rig.rig_file import Rig
from myoexo.visit.protocols import Step
from myoexo.visit.visit_state import View


class Attended(Protocol):
    @property
    def rig(self) -> Rig: ...
    @property
    def steps(self) -> list[Step]: ...
    @property
    def folder(self) -> Path: ...
    def view(self) -> View: ...
    def act(self, action: str, **values: Any) -> None: ...
