"""What a visit's sessions are connected to, besides the rig's devices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from myoexo.runtime.realtime import RealClock
from myoexo.runtime.ring import Ring
from myoexo.runtime.spare_loop import SpareLoop
from myoexo.visit.protocols import Step

# Told each step as it begins, and RELAX between steps and while the limb is measured. In therapy
# it is told EXERCISE while the state is active, and otherwise PAUSE.
Cue = Callable[[Step | str], None]


def pipes(rig_file: Path) -> tuple[Path, Path]:
    """Beside an emulated rig's file: one for cues, and one for answers."""
    return rig_file.with_suffix(".cues"), rig_file.with_suffix(".answers")


@dataclass(frozen=True)
class Hookup:
    """Only a rehearsal has a `cue`, for its simulated wearer. `others` are recorded too."""

    keyboard: int | None = None
    spare: SpareLoop | None = None
    cue: Cue | None = None
    clock: RealClock = field(default_factory=RealClock)
    others: Mapping[str, Ring] = field(default_factory=dict)
