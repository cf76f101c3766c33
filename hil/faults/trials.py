"""One session with faults in it, judged at the joint."""

import math
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import Request
from myoexo.errors import InputError, explain
from myoexo.hil import staging
from myoexo.hil.faults import judge
from myoexo.hil.faults.injections import INJECTIONS, Injection, Moment
from myoexo.hil.faults.judge import Check
from myoexo.hil.virtual_time import ARM_AT_S, Event, VirtualClock, rehearse
from myoexo.rig.rig_file import Channel, Rig, load_rig, template_names, template_path
from myoexo.session.folder import Session
from myoexo.settings import Section

LINK_MS = 3.0  # allowed beside a rule's time: a sample's way here, and a command's way out
AFTERMATH_S = 1.0
_REMEDY = "docs/developer/hil.md shows one."
# A fault that holds up the host or its links can keep another one from reaching the host.
_MASKING = ("host", "link")


@dataclass(frozen=True)
class Trial:
    rig: Rig
    faults: tuple[tuple[str, float], ...]  # name, and time in seconds
    seed: int = 1
    seconds: float | None = None
    profile: Profile | None = None


def run_trial(trial: Trial, folder: Path) -> list[Check]:
    rig, profile = trial.rig, trial.profile or staging.calibrated(trial.rig)
    seconds = trial.seconds or max(at_s for _, at_s in trial.faults) + AFTERMATH_S
    world = staging.stage(rig, seconds, trial.seed)
    events: list[Event] = [(ARM_AT_S, Request.ARM)]
    for number, (name, at_s) in enumerate(trial.faults):
        rng = np.random.default_rng((trial.seed, number))
        muscles = [channel for channel in rig.channels if channel.name in profile.levels]
        shuffled = [muscles[n] for n in rng.permutation(len(muscles))]
        INJECTIONS[name].prepare(world, at_s)
        events.append((at_s, _event(INJECTIONS[name], rng, shuffled)))
    session = rehearse(world, profile, folder, seconds, events)
    return _judge(trial, session)


def _event(
    injection: Injection, rng: np.random.Generator, muscles: list[Channel]
) -> Request | Callable[[VirtualClock], object]:
    if isinstance(strike := injection.strike, Request):
        return strike
    return lambda clock: strike(Moment(clock, rng, muscles))


def _judge(trial: Trial, session: Session) -> list[Check]:
    checks, injections = [], [INJECTIONS[name] for name, _ in trial.faults]
    for injection, (name, at_s) in zip(injections, trial.faults, strict=True):
        others = [other.group for other in injections if other is not injection]
        if not {*_MASKING, injection.group} & set(others):
            checks += _reactions(name, injection, session, at_s, alone=not others)
    if all(injection.harmless for injection in injections):
        checks.append(judge.undisturbed(session))
    first_s = min((at_s for _, at_s in trial.faults), default=math.inf)
    return [
        *checks,
        *judge.within_limits(session),
        judge.assisting_before(session, first_s),
        judge.stays_safe(session),
    ]


def _reactions(
    name: str, injection: Injection, session: Session, at_s: float, alone: bool
) -> list[Check]:
    checks = []
    if most_ms := injection.safe_ms:
        if name.startswith("source-"):
            most_ms = max(most_ms, 3000 / session.rig.source.rate_hz)
        # An external timer lets the power go only when it has run out.
        gpio = None if session.rig.bridge_switches_power else session.rig.gpio
        timer_ms = (gpio.timer_ms or 0) if gpio and injection.group != "host" else 0
        after_ms = judge.undriven_ms(session, at_s)
        checks.append(Check(f"{name}: safe after, ms", after_ms, most_ms + LINK_MS + timer_ms))
        if timer_ms and alone:
            sent_ms = judge.safe_command_ms(session, at_s)
            checks.append(Check(f"{name}: safe command sent, ms", sent_ms, most_ms + 1))
    if injection.distrust_ms:
        most_ms = injection.distrust_ms + LINK_MS
        checks.append(Check(f"{name}: ignored after, ms", judge.ignored_ms(session, at_s), most_ms))
    if injection.yields and session.rig.mirrors and alone:
        checks.append(Check(f"{name}: over the yield torque, ms", judge.strained_ms(session), 100))
    return checks


class _TimedFault(Section):
    name: str
    at_s: float = Field(ge=ARM_AT_S + 1, le=3600)


class _ScenarioFile(Section):
    rig: str
    profile: str | None = None
    seconds: float = Field(ge=ARM_AT_S + 1, le=3600)
    seed: int = Field(default=1, ge=0)
    faults: list[_TimedFault] = Field(default_factory=list)


def load_trial(path: Path) -> Trial:
    try:
        stored = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}. {_REMEDY}") from error
    return make_trial(stored, path.parent, str(path))


def make_trial(
    fields: dict[str, Any], folder: Path, source: str, profile: Profile | None = None
) -> Trial:
    """From a scenario file's fields, whose paths count from `folder`."""
    try:
        stored = _ScenarioFile.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{source} is a broken scenario: {explain(error)}. {_REMEDY}") from error
    named = stored.rig in template_names()
    rig = load_rig(template_path(stored.rig) if named else folder / stored.rig)
    suitable = [name for name, injection in INJECTIONS.items() if injection.suits(rig)]
    for fault in stored.faults:
        if fault.name not in suitable:
            raise InputError(
                f"{source}: this rig has no fault {fault.name}. Choose from {', '.join(suitable)}."
            )
        if fault.at_s > stored.seconds - AFTERMATH_S:
            raise InputError(f"{source}: {fault.name} comes too late to judge. Raise seconds.")
    profile = Profile.load(folder / stored.profile) if stored.profile else profile
    faults = tuple((fault.name, fault.at_s) for fault in stored.faults)
    return Trial(rig, faults, stored.seed, stored.seconds, profile)
