"""What a visit's sessions are connected to, besides the rig's devices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from myoexo.runtime.realtime import RealClock
from myoexo.runtime.ring import Ring
from myoexo.runtime.spare_loop import SpareLoop
from myoexo.visit.protocols import Step

# Told each step as it begins, RELAX between steps, and EXERCISE when calibration is over.
Cue = Callable[[Step | str], None]


@dataclass(frozen=True)
class Hookup:
    """Only a rehearsal has a `cue`, for its simulated wearer. `others` are recorded too."""

    keyboard: int | None = None
    spare: SpareLoop | None = None
    cue: Cue | None = None
    clock: RealClock = field(default_factory=RealClock)
    others: Mapping[str, Ring] = field(default_factory=dict)
