"""A lab's own scenario, as TOML; docs/developer/hil.md describes it."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, ValidationError
from scipy import signal

from myoexo.calibration.fitting import check_method
from myoexo.calibration.profile import Profile
from myoexo.errors import InputError, explain
from myoexo.hil import staging
from myoexo.hil.faults import signal_faults
from myoexo.hil.faults.injections import INJECTIONS
from myoexo.hil.faults.prescription import Prescription, without
from myoexo.hil.faults.strike import Injection, Moment
from myoexo.hil.faults.trials import Strike, Trial
from myoexo.hil.wearers.body import Body
from myoexo.hil.wearers.cohort import Doing, Wearer
from myoexo.hil.wearers.myoware import RAW_GAIN
from myoexo.hil.wearers.playback import FULL_SCALE
from myoexo.recordings.reader import read
from myoexo.rig.rig_file import Rig, load_rig, template_names, template_path
from myoexo.settings import Section

_REMEDY = "docs/developer/hil.md shows one."
_SHORTEST_AFTERMATH_S = 1.0
_COLUMNS = {"signal-added": "skin_mv", "signal-replaced": "pin_v"}
_OTHER_KEY = {"stop-key": "arm-key", "arm-key": "stop-key"}  # which ends what this one began
_HIGH_PASS_HZ = 20.8  # MyoWare's own


class _TimedFault(Section):
    name: str
    at_s: float = Field(ge=0, le=3600)
    channel: str | None = None
    file: str | None = None
    for_s: float | None = Field(default=None, gt=0, le=3600)
    nm: float | None = Field(default=None, ge=-50, le=50)
    onset_s: float | None = Field(default=None, ge=0.001, le=60)
    span_deg: float | None = Field(default=None, gt=0, allow_inf_nan=True)
    share: float | None = Field(default=None, ge=0, le=1)
    deg: float | None = Field(default=None, ge=-180, le=180)
    hz: float | None = Field(default=None, gt=0, le=20)
    deg_s: float | None = Field(default=None, ge=-1000, le=1000)
    mv_per_nm: float | None = Field(default=None, ge=0, le=10)

    @property
    def sizes(self) -> dict[str, float]:
        return self.model_dump(exclude={"name", "at_s", "channel", "file"}, exclude_none=True)


class _ScenarioFile(Section):
    rig: str
    profile: str | None = None
    method: str | None = None
    wearer: Doing = "exercising"
    seconds: float = Field(ge=2.5, le=3600)
    seed: int = Field(default=1, ge=0)
    top_deg: float | None = Field(default=None, ge=5, le=140)
    without: list[str] = Field(default_factory=list)
    body: Body = Body()
    prescription: Prescription = Prescription()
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
    try:
        rig = _lacking(stored.prescription.applied_to(rig), stored.without)
        staging.check_body(rig, stored.body)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    if stored.top_deg and not (rig.mirrors and rig.joint.name == "elbow"):
        raise InputError(f"{source}: top_deg is for an elbow that leads a mirror. Leave it out.")
    if stored.method and stored.profile:
        raise InputError(f"{source}: a profile has its method already. Leave out one of the two.")
    check_method(rig.task, method := stored.method or "auto")
    for fault in stored.faults:
        if fault.at_s > stored.seconds - _SHORTEST_AFTERMATH_S:
            raise InputError(f"{source}: {fault.name} comes too late to judge. Raise seconds.")
    faults = tuple(_strike(fault, rig, folder, source) for fault in stored.faults)
    faults += tuple(
        Strike(_OTHER_KEY[fault.name], fault.at_s + fault.for_s)
        for fault in stored.faults
        if fault.name in _OTHER_KEY and fault.for_s and fault.at_s + fault.for_s < stored.seconds
    )
    profile = Profile.load(folder / stored.profile) if stored.profile else profile
    wearer = Wearer(doing=stored.wearer, top_deg=stored.top_deg, body=stored.body)
    trial = Trial(rig, faults, stored.seed, stored.seconds, profile, wearer, method)
    return trial.prescribed(stored.prescription)


def _lacking(rig: Rig, names: list[str]) -> Rig:
    if unknown := [name for name in names if name not in rig.names]:
        raise InputError(f"without: the rig has no {unknown[0]}. It has {', '.join(rig.names)}.")
    return without(rig, *names)


def _strike(fault: _TimedFault, rig: Rig, folder: Path, source: str) -> Strike:
    name, known = fault.name, [name for name, each in INJECTIONS.items() if each.suits(rig)]
    if name not in (known := [*known, *_COLUMNS]):
        raise InputError(f"{source}: this rig has no fault {name}. Choose from {', '.join(known)}.")
    channels = [each.name for each in (rig.channels if name == "signal-replaced" else rig.muscles)]
    if fault.channel not in channels and (fault.channel or name in _COLUMNS):
        raise InputError(f"{source}: {name} needs a channel among {', '.join(channels)}.")
    takes = ("for_s",) if name in _COLUMNS else INJECTIONS[name].takes
    if misplaced := [key for key in fault.sizes if key not in takes]:
        remedy = f"Its sizes are {', '.join(takes)}." if takes else "It has no sizes."
        raise InputError(f"{source}: {name} takes no {misplaced[0]}. {remedy}")
    if name not in _COLUMNS:
        wired = INJECTIONS[name].group in ("electrode", "effort") and name != "motor-noise"
        if fault.file or (fault.channel and not wired):
            raise InputError(f"{source}: {name} takes no {'file' if fault.file else 'channel'}.")
        return Strike(name, fault.at_s, fault.channel, sizes=fault.sizes)
    if not fault.file:
        raise InputError(f"{source}: {name} needs a file, with time_s and {_COLUMNS[name]}.")
    wave = _repeating(folder / fault.file, _COLUMNS[name], rig)

    def strike(m: Moment) -> None:
        if name == "signal-added":
            signal_faults.pick_up(m.world, m.muscle, lambda t: wave(t) * (t < m.for_s))
        else:
            signal_faults.replace(m.world, m.muscle, wave, m.for_s)

    misleads = fault.channel == rig.angle_name
    return Strike(
        name,
        fault.at_s,
        fault.channel,
        Injection("electrode", name, strike, misleads=misleads),
        fault.sizes,
    )


def _repeating(path: Path, column: str, rig: Rig) -> Callable[[float], float]:
    """In counts: of the pin, or for a signal at the skin, of the sensor's RAW output."""
    recording = read(path)
    if column not in recording:
        raise InputError(
            f"{path} has {', '.join(recording.channels)}, but no {column}. "
            f"Name its columns time_s,{column}."
        )
    if not np.isfinite(volts := recording[column]).all():
        raise InputError(f"{path}: {column} has gaps. Fill them, or cut them out.")
    rate_hz = recording.rate_hz
    if column == "skin_mv":
        if rate_hz < 4 * _HIGH_PASS_HZ:
            raise InputError(f"{path} is sampled at {rate_hz:g} Hz. Give skin_mv at about 1000 Hz.")
        high_pass = signal.butter(1, _HIGH_PASS_HZ, "high", fs=rate_hz)
        volts = signal.lfilter(*high_pass, RAW_GAIN / 1000 * (volts - volts.mean()))
    counts = (volts * FULL_SCALE / rig.source.full_scale_v).tolist()
    # The nearest sample, since interpolating would dull a noise's highest frequencies.
    return lambda time_s: float(counts[round(time_s * rate_hz) % len(counts)])
