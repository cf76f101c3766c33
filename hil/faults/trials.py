"""One session with faults in it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np

from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import Request
from myoexo.controller.limits import Adjustment
from myoexo.controller.therapies.law_interface import OwnLaw
from myoexo.hil import staging
from myoexo.hil.faults.injections import INJECTIONS
from myoexo.hil.faults.prescription import Prescription
from myoexo.hil.faults.strike import Injection, Moment
from myoexo.hil.virtual_time import ARM_AT_S, Event, VirtualClock, rehearse
from myoexo.hil.wearers.cohort import TYPICAL, Wearer
from myoexo.hil.wearers.patient import Patient
from myoexo.hil.wearers.playback import FULL_SCALE
from myoexo.hil.world import slow_start_s
from myoexo.rig.rig_file import Rig
from myoexo.rig.travel import travel
from myoexo.session.folder import Session

AFTERMATH_S = 3.0
_EVERYTHING = Adjustment()
_ARMING_S = 1.3  # beside a drive's slow start


class Strike(NamedTuple):
    """Without an `injection` the name is looked up. A `channel` or size not given is drawn."""

    name: str
    at_s: float
    channel: str | None = None
    injection: Injection | None = None
    sizes: Mapping[str, float] = MappingProxyType({})


@dataclass(frozen=True)
class Trial:
    """`told` is the rig file, where that is wrong about `rig`. With `hold_deg` the session is a
    calibration, in which the orthosis lifts a limp leg to that angle. A lab's own `law` takes the
    place of the rig's therapy. `allowed` is the wearer's own range and size of movement, and
    `speed_deg_s` their top speed. With `sweeps` the session begins with the sweep, which otherwise
    comes before it."""

    rig: Rig
    faults: tuple[Strike, ...] = ()
    seed: int = 1
    seconds: float | None = None
    profile: Profile | None = None
    wearer: Wearer = TYPICAL
    method: str = "auto"
    told: Rig | None = None
    hold_deg: float | None = None
    law: OwnLaw | type[OwnLaw] | None = None
    allowed: Adjustment = _EVERYTHING
    speed_deg_s: float = math.inf
    sweeps: bool = False

    def prescribed(self, plan: Prescription) -> "Trial":
        """Held to that plan. The rig must have it already: see `Prescription.applied_to`."""
        return replace(self, allowed=plan.allowed, speed_deg_s=plan.speed_deg_s or math.inf)

    @property
    def end_s(self) -> float:
        return self.seconds or max(fault.at_s for fault in self.faults) + AFTERMATH_S


def assisting_by_s(rig: Rig) -> float:
    return ARM_AT_S + _ARMING_S + slow_start_s(rig)


def play(trial: Trial, folder: Path) -> tuple[Session, list[Injection]]:
    """The session, and what each fault turned out to be."""
    rig, holding = trial.rig, trial.hold_deg is not None
    profile = None if holding else trial.profile
    if rig.needs_profile and not (holding or profile):
        profile = staging.calibrated(rig, trial.method, person=trial.wearer.person)
    seconds = trial.end_s
    world = staging.stage(rig, seconds, trial.seed, trial.wearer)
    if isinstance(patient := world.signals, Patient):  # they aim for the target on their screen
        low_deg, high_deg, _ = travel(rig, trial.allowed)
        patient.ends_deg = [min(max(deg, low_deg), high_deg) for deg in patient.ends_deg]
    injections = [fault.injection or INJECTIONS[fault.name] for fault in trial.faults]
    muscles = [each for each in rig.muscles if not profile or each.name in profile.levels]
    counts_v = FULL_SCALE / rig.source.full_scale_v
    peaks = {
        c.name: profile.levels[c.name].peak / c.per_volt * counts_v for c in muscles if profile
    }

    def event(number: int, fault: Strike) -> Request | Callable[[VirtualClock], None]:
        if isinstance(strike := injections[number].strike, Request):
            return strike
        rng = np.random.default_rng((trial.seed, number))
        # Each fault starts at another muscle, since one would overwrite the other on the same.
        shuffled = np.random.default_rng(trial.seed).permutation(len(muscles))
        order = [muscles[n] for n in np.roll(shuffled, -number)]
        order = [each for each in rig.channels if each.name == fault.channel] + order

        def befall(clock: VirtualClock) -> None:
            if isinstance(
                became := strike(Moment(clock, rng, order, peaks, fault.sizes)), Injection
            ):
                injections[number] = became

        return befall

    allowed = trial.allowed
    if trial.hold_deg is not None:
        allowed = allowed._replace(hold_deg=trial.hold_deg)
    events: list[Event] = [(0.0, allowed), (ARM_AT_S, Request.ARM)]
    for number, fault in enumerate(trial.faults):
        injections[number].prepare(world, fault.at_s)
        events.append((fault.at_s, event(number, fault)))
    limb: Literal["measured first"] | None = None if trial.sweeps else "measured first"
    session = rehearse(
        world, profile, folder, seconds, events, trial.told, holding, trial.law, limb
    )
    return session, injections
