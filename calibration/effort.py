"""An impaired limb's effort, from some rest and some attempts. Nothing says which is which."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from myoexo.calibration.common.grid import GRID_HZ, Series, grid_amplitude, peak_above, sustained
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import Profile, Validation
from myoexo.calibration.recording_checks import check_length, check_one_side, sources
from myoexo.controller.estimator import Level
from myoexo.controller.signals.activation import is_raw
from myoexo.controller.signals.effort import IMPAIRED, SMOOTHING_S, Effort, EffortMuscle, pull
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

SHORTEST_S = 8.0
_RESTING = 15  # percent of the time, at least
# A muscle has answered if it rose by this much: in its own wander at rest, in its resting level
# (an envelope's may be an offset), and in an envelope's steps of the converter.
_WANDERS, _OF_RAW_REST, _OF_ENVELOPE_REST, _STEPS = 10.0, 0.6, 0.25, 3.0
_DEAD_WANDERS = 3.0
_ATTEMPT = 0.4  # of a group's strongest
# In the plane of flexors and extensors, each scaled to its strongest, a lone pattern lies at 45°.
_DISTINCT_RAD = math.radians(12)


class _Muscle(NamedTuple):
    name: str
    way: int
    level: Level
    floor: float
    span: float
    share: Series  # of its strongest, or 0 throughout if it is silent


def fit_effort(joint: str, recordings: Sequence[Recording], options: Options) -> Profile:
    check_length(recordings, SHORTEST_S)
    muscles = [
        _muscle(recordings, name, pull(joint, name), options.mains_hz)
        for name in _channels(joint, recordings)
    ]
    groups = {way: [m for m in muscles if m.way == way and m.share.any()] for way in (1, -1)}
    flexors, extensors = (
        np.mean([m.share for m in group] or [0 * muscles[0].share], axis=0)
        for group in groups.values()
    )
    louder = max(groups, key=lambda way: max((m.span for m in groups[way]), default=0))
    attempts = np.maximum(flexors / _top(flexors), extensors / _top(extensors)) > _ATTEMPT
    ways, split_rad = _directions(
        np.arctan2(extensors / _top(extensors), flexors / _top(flexors))[attempts], louder
    )
    sides = {1: math.sin(split_rad) / _top(flexors), -1: -math.cos(split_rad) / _top(extensors)}
    sides = {way: side / max(map(abs, sides.values())) for way, side in sides.items()}
    net = sides[1] * flexors + sides[-1] * extensors
    gains = {way: min(100.0, 1 / _top(way * net)) * (way in ways) for way in (1, -1)}
    effort = np.clip(net * np.where(net > 0, gains[1], gains[-1]), -1, 1)
    stored = [
        EffortMuscle(
            floor=m.floor,
            span=m.span,
            weight=sides[m.way] / len(groups[m.way]) if m.share.any() else 0.0,
        )
        for m in muscles
    ]
    notes = [f"{m.name} did not rise out of its own noise." for m in muscles if not m.share.any()]
    if len(ways) == 1:
        notes.append(f"Only {'flexion' if 1 in ways else 'extension'} was seen, and can be helped.")
    return Profile(
        format=1,
        task=f"{joint}-effort",
        method="auto",
        inputs=tuple(m.name for m in muscles),
        outputs=("effort",),
        mains_hz=options.mains_hz,
        levels={m.name: m.level for m in muscles},
        validation=_contrast(effort, attempts),
        notes=tuple(notes),
        model=Effort(muscles=tuple(stored), flexion_gain=gains[1], extension_gain=gains[-1]),
    )


def _channels(joint: str, recordings: Sequence[Recording]) -> list[str]:
    names = [n for n in recordings[0].channels if pull(joint, n)]
    names = [n for n in names if n.endswith(IMPAIRED)] or names
    if not (names := [n for n in names if all(n in each for each in recordings)]):
        example = "biceps or emg_triceps" if joint == "elbow" else "vastus_lateralis"
        raise InputError(
            f"No muscle that moves the {joint} is in all of {sources(recordings)}. "
            f"Name the channels after their muscles, such as emg_{example}."
        )
    check_one_side(recordings[0], names)
    return names


def _muscle(recordings: Sequence[Recording], name: str, way: int, hz: float | None) -> _Muscle:
    parts = [grid_amplitude(each, name, hz) for each in recordings]
    slow = np.concatenate([sustained(part) for part in parts])
    resting = slow <= np.percentile(slow, _RESTING)
    rest, peak = float(np.median(slow[resting])), float(np.percentile(slow, 98))
    pole = math.exp(-1 / (SMOOTHING_S * GRID_HZ))
    poles = [(1 - pole) ** 2], [1, -2 * pole, pole**2]
    live = np.concatenate([rest + signal.lfilter(*poles, part - rest) for part in parts])
    # From the quick changes, since choosing the quietest stretches has flattened the slow ones.
    quick = np.abs(np.concatenate(parts) - slow)[resting]
    wander = 1.48 * float(np.median(quick)) / math.sqrt(4 * SMOOTHING_S * GRID_HZ)
    least = _OF_RAW_REST * rest
    if not is_raw(name):
        values = np.unique(recordings[0][name][np.isfinite(recordings[0][name])])
        step = float(np.diff(values).min()) if len(values) > 1 else 0.0
        # The sensor has smoothed it already.
        wander, least = 2 * wander, max(_OF_ENVELOPE_REST * abs(rest), _STEPS * step)
    level = Level(rest=rest, peak=peak_above(rest, peak))
    if not peak - rest > max(_WANDERS * wander, least):
        return _Muscle(name, way, level, rest, level.peak - rest, 0 * slow)
    floor = rest + max(_DEAD_WANDERS * wander, least / 3)
    return _Muscle(name, way, level, floor, peak - floor, (live - floor).clip(0) / (peak - floor))


def _top(values: Series) -> float:
    top = float(np.percentile(values, 97))
    return top if top > 0 else 1.0


def _directions(attempts_rad: Series, louder: int) -> tuple[tuple[int, ...], float]:
    """The ways that were shown, and the mix of the two groups that is neither: co-contraction."""
    if not len(attempts_rad):
        return (), math.pi / 4
    flexing, usual, extending = np.percentile(attempts_rad, (15, 50, 85)).tolist()
    if flexing < math.pi / 4 - _DISTINCT_RAD and extending > math.pi / 4 + _DISTINCT_RAD:
        return (1, -1), (flexing + extending) / 2
    return (louder,), (usual + (louder > 0) * math.pi / 2) / 2


def _contrast(effort: Series, attempts: NDArray[np.bool_]) -> Validation:
    """There is no truth to compare with: the effort at rest stands against that in the attempts."""
    if not attempts.any() or attempts.all():
        return Validation(rmse=1.0, baseline_rmse=1.0, lag_ms=0.0)
    resting, trying = (float(np.median(np.abs(effort[rows]))) for rows in (~attempts, attempts))
    return Validation(rmse=resting, baseline_rmse=max(trying, 1e-6), lag_ms=0.0)
