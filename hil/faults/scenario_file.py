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
from myoexo.hil.faults import signal_faults
from myoexo.hil.faults.injections import INJECTIONS
from myoexo.hil.faults.strike import Injection, Moment
from myoexo.hil.faults.trials import Strike, Trial
from myoexo.hil.wearers.cohort import Doing, Wearer
from myoexo.hil.wearers.myoware import RAW_GAIN
from myoexo.hil.wearers.playback import FULL_SCALE
from myoexo.recordings.reader import read
from myoexo.rig.rig_file import Rig, load_rig, template_names, template_path
from myoexo.settings import Section

_REMEDY = "docs/developer/hil.md shows one."
_SHORTEST_AFTERMATH_S = 1.0
_COLUMNS = {"signal-added": "skin_mv", "signal-replaced": "pin_v"}
_HIGH_PASS_HZ = 20.8  # MyoWare's own


class _TimedFault(Section):
    name: str
    at_s: float = Field(ge=0, le=3600)
    channel: str | None = None
    file: str | None = None


class _ScenarioFile(Section):
    rig: str
    profile: str | None = None
    method: str | None = None
    wearer: Doing = "exercising"
    seconds: float = Field(ge=2.5, le=3600)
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
    if stored.method and stored.profile:
        raise InputError(f"{source}: a profile has its method already. Leave out one of the two.")
    check_method(rig.task, method := stored.method or "auto")
    for fault in stored.faults:
        if fault.at_s > stored.seconds - _SHORTEST_AFTERMATH_S:
            raise InputError(f"{source}: {fault.name} comes too late to judge. Raise seconds.")
    faults = tuple(_strike(fault, rig, folder, source) for fault in stored.faults)
    profile = Profile.load(folder / stored.profile) if stored.profile else profile
    wearer = Wearer(doing=stored.wearer)
    return Trial(rig, faults, stored.seed, stored.seconds, profile, wearer, method)


def _strike(fault: _TimedFault, rig: Rig, folder: Path, source: str) -> Strike:
    name, known = fault.name, [name for name, each in INJECTIONS.items() if each.suits(rig)]
    if name not in (known := [*known, *_COLUMNS]):
        raise InputError(f"{source}: this rig has no fault {name}. Choose from {', '.join(known)}.")
    channels = [each.name for each in (rig.channels if name == "signal-replaced" else rig.muscles)]
    if fault.channel not in channels and (fault.channel or name in _COLUMNS):
        raise InputError(f"{source}: {name} needs a channel among {', '.join(channels)}.")
    if name not in _COLUMNS:
        if fault.file or (fault.channel and INJECTIONS[name].group not in ("electrode", "effort")):
            raise InputError(f"{source}: {name} takes no {'file' if fault.file else 'channel'}.")
        return Strike(name, fault.at_s, fault.channel)
    if not fault.file:
        raise InputError(f"{source}: {name} needs a file, with time_s and {_COLUMNS[name]}.")
    wave = _repeating(folder / fault.file, _COLUMNS[name], rig)

    def strike(m: Moment) -> None:
        if name == "signal-added":
            signal_faults.pick_up(m.world, m.muscle, wave)
        else:
            signal_faults.replace(m.world, m.muscle, wave)

    misleads = fault.channel == rig.angle_name
    return Strike(
        name, fault.at_s, fault.channel, Injection("electrode", name, strike, misleads=misleads)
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
