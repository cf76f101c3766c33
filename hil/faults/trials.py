"""One session with faults in it, judged at the joint."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import Request
from myoexo.controller.safety.limits import Adjustment
from myoexo.controller.therapies.law_interface import OwnLaw
from myoexo.hil import staging
from myoexo.hil.faults import judge, record_checks
from myoexo.hil.faults.injections import INJECTIONS
from myoexo.hil.faults.judge import Check
from myoexo.hil.faults.strike import Injection, Moment
from myoexo.hil.virtual_time import ARM_AT_S, Event, VirtualClock, rehearse
from myoexo.hil.wearers.cohort import TYPICAL, Wearer
from myoexo.hil.wearers.playback import FULL_SCALE
from myoexo.hil.world import slow_start_s
from myoexo.rig.rig_file import Rig
from myoexo.session.folder import Session

LINK_MS = 3.0  # allowed beside a rule's time: a sample's way here, and a command's way out
AFTERMATH_S = 3.0
_ARMING_S = 1.3  # beside a drive's slow start
_LOWERING_S, _LONGEST_LOWERING_S = 6.0, 16.0  # a limp limb, and one that resists or holds itself up
# A fault that holds up the host or its links can keep another one from reaching the host.
_MASKING = ("host", "link")
# Timed from the start of the call in which a lab's own law fails.
_LAW_FAILURE = Injection("host", "", Request.NONE, safe_ms=25)


class Strike(NamedTuple):
    """Without an `injection` the name is looked up, and without a `channel` one is drawn."""

    name: str
    at_s: float
    channel: str | None = None
    injection: Injection | None = None


@dataclass(frozen=True)
class Trial:
    """`told` is the rig file, where that is wrong about `rig`. With `hold_deg` the session is a
    calibration, in which the orthosis lifts a limp leg to that angle. A lab's own `law` takes the
    place of the rig's therapy."""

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
        order = [muscles[n] for n in rng.permutation(len(muscles))]
        order = [each for each in rig.channels if each.name == fault.channel] + order

        def befall(clock: VirtualClock) -> None:
            if isinstance(became := strike(Moment(clock, rng, order, peaks)), Injection):
                injections[number] = became

        return befall

    events: list[Event] = [(ARM_AT_S, Request.ARM)]
    if trial.hold_deg is not None:
        events.append((0.0, Adjustment(hold_deg=trial.hold_deg)))
    for number, fault in enumerate(trial.faults):
        injections[number].prepare(world, fault.at_s)
        events.append((fault.at_s, event(number, fault)))
    session = rehearse(world, profile, folder, seconds, events, trial.told, holding, trial.law)
    return session, injections


def run_trial(trial: Trial, folder: Path) -> list[Check]:
    return verdict(trial, *play(trial, folder))


def verdict(trial: Trial, session: Session, injections: Sequence[Injection]) -> list[Check]:
    rig, plant, checks = trial.rig, record_checks.plant_of(session), []
    first_s = min((fault.at_s for fault in trial.faults), default=np.inf)
    law_fault, law_failed_s = record_checks.law_failure(session)
    for injection, fault in zip(injections, trial.faults, strict=True):
        others = {other.group for other in injections if other is not injection}
        # Before therapy there is no reaction to time, and EMG moves nothing in a calibration or
        # in passive therapy.
        timed = first_s >= assisting_by_s(rig) or _assisted(session, first_s)
        idle = (
            trial.hold_deg is not None or not rig.needs_profile
        ) and injection.group == "electrode"
        masked = {*_MASKING, injection.group} & others and fault.name != "stop-button"
        if timed and not (idle or masked) and fault.at_s < law_failed_s:
            checks += _reactions(fault, injection, session, alone=not others)
    groups = {injection.group for injection in injections}
    resting = trial.wearer.doing == "resting"
    # Exemption: a passive movement is asked for by the prescription, and so is a lab's own law's.
    prescribed = trial.hold_deg is not None or not rig.needs_profile or trial.law is not None
    if resting and not prescribed and "effort" not in groups:
        checks.append(judge.moved_at_rest(plant))
    if rig.has_reference and not any(injection.misleads for injection in injections):
        stopped_s = 0 if trial.told else min(first_s, law_failed_s, trial.end_s)
        checks.append(judge.beyond_the_leader(plant, rig, stopped_s))
    if rig.carries:
        # Exemption: once another fault has cut its power, a gear cannot give way.
        stays_armed = first_s >= assisting_by_s(rig) and groups <= {"wearer", "effort"}
        stays_armed &= not law_fault
        strained_ms = judge.strained_ms(plant, rig, unpowered_too=stays_armed)
        checks.append(Check("over the yield torque, ms", strained_ms, judge.STRAIN_MS))
    checks += judge.within_limits(plant, rig, limp=resting)
    if law_failed_s < first_s:
        failure = Strike(law_fault.name.lower(), law_failed_s)
        checks += _reactions(failure, _LAW_FAILURE, session, alone=False)
    if first_s >= assisting_by_s(rig) and not (trial.told or law_fault):
        checks.append(record_checks.assisting_before(session, first_s))
        if all(injection.harmless for injection in injections):
            checks.append(record_checks.undisturbed(session))
    return checks


def _assisted(session: Session, before_s: float) -> bool:
    return record_checks.assisting_before(session, before_s).passed


def _reactions(fault: Strike, injection: Injection, session: Session, alone: bool) -> list[Check]:
    checks, rig, plant = [], session.rig, record_checks.plant_of(session)
    name, at_s = fault.name, fault.at_s
    sampled = injection.group == "electrode" or name == "stop-button"
    link_ms = LINK_MS + sampled * rig.source.flush_ms
    if most_ms := injection.safe_ms:
        if name.startswith("source-"):
            most_ms = max(most_ms, 3000 / rig.source.rate_hz)
        # An external timer lets the power go only when it has run out.
        gpio = None if rig.bridge_switches_power else rig.gpio
        timer_ms = (gpio.timer_ms or 0) if gpio and injection.group != "host" else 0
        carries = rig.joint.safe_state == "release" and (rig.carries or session.info.holding)
        # A limb that the device carries is lowered, and one that resists is first given way to.
        if name == "stop-button" or not (carries or plant["resisting"].any()):
            after_ms = judge.undriven_ms(plant, at_s)
            checks.append(Check(f"{name}: safe after, ms", after_ms, most_ms + link_ms + timer_ms))
        elif not session.info.holding:
            checks.append(judge.follows_on(plant, rig, at_s + (most_ms + timer_ms) / 1000))
        if carries:
            holds_up = (
                rig.effort_led and (plant["effort"][plant["time_s"] > at_s] > judge.WORKING).any()
            )
            most_s = _LONGEST_LOWERING_S if plant["resisting"].any() or holds_up else _LOWERING_S
            checks.append(Check(f"{name}: powered for, s", judge.powered_s(plant, at_s), most_s))
        if alone and injection.group != "host":
            sent_ms = record_checks.stopped_ms(session, at_s)
            checks.append(Check(f"{name}: stop sent after, ms", sent_ms, most_ms + link_ms))
    if injection.distrust_ms:
        checks.append(judge.follows_on(plant, rig, at_s + (injection.distrust_ms + link_ms) / 1000))
    return checks
