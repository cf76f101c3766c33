"""An impaired limb's effort, from some rest and some attempts."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from myoexo.calibration.attempts import ASKED, Attempt, Group, find_attempts, resting
from myoexo.calibration.common.grid import GRID_HZ, Series, grid_amplitude, peak_above, sustained
from myoexo.calibration.common.held_out import Mask
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import Profile, Validation
from myoexo.calibration.recording_checks import check_length, check_one_side, sources
from myoexo.controller.estimator import Level
from myoexo.controller.signals.activation import is_raw
from myoexo.controller.signals.effort import IMPAIRED, SMOOTHING_S, Effort, EffortMuscle, pull
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

SHORTEST_S = 8.0
_WAYS = (1, -1)
_RESTING = 15  # percent of the time, at least
# A muscle has answered if it rose by this much: in its own wander at rest, in its resting level
# (an envelope's may be an offset), and in an envelope's steps of the converter.
_WANDERS, _OF_RAW_REST, _OF_ENVELOPE_REST, _STEPS = 10.0, 0.6, 0.25, 3.0
_OF_STIRRING = 2.5  # and in the most that it stirred while it was meant to rest
_DEAD = 0.3  # of the least answer
_DEAD_STIRRINGS = 1.25  # since the next stirring may be larger
_WORKING = 0.25  # of an attempt's strongest moment
_FAINT = 0.1  # an effort that is this small points no way
_LEAST_LEAD = 0.1  # of both groups' sum, by which the right one must lead in nine moments of ten
_MOST_GAIN = 100.0


class _Muscle(NamedTuple):
    name: str
    way: int
    level: Level
    noise: float  # the least rise that is an answer
    slow: Series  # these two are above the resting level
    live: Series


def fit_effort(joint: str, recordings: Sequence[Recording], options: Options) -> Profile:
    check_length(recordings, SHORTEST_S)
    muscles = [
        _muscle(recordings, name, pull(joint, name), options.mains_hz)
        for name in _channels(joint, recordings)
    ]
    attempts = find_attempts(recordings, *(_group(muscles, way) for way in _WAYS))
    at_rest = resting(attempts, len(muscles[0].slow))
    dead, answered = np.array([_dead_zone(each, at_rest) for each in muscles]).T
    ways, noises = np.array([(each.way, each.noise) for each in muscles]).T
    rises = (np.column_stack([each.live for each in muscles]) - dead).clip(0)
    # Each group is the mean of its muscles that answered, each in units of its own noise.
    weights = answered / noises / np.array([max(1, answered[ways == w].sum()) for w in ways])
    groups = [rises @ (weights * (ways == way)) for way in _WAYS]
    weights *= np.where(ways > 0, 1.0, -_cocontraction(attempts, *groups))
    spans = np.array([m.level.peak - m.level.rest for m in muscles]) - dead * answered
    weights /= np.abs(weights * spans).max() or 1.0
    net, both = rises @ weights, rises @ np.abs(weights)
    gains = {way: _gain(way, attempts, net) for way in _WAYS}
    effort = np.clip(net * np.where(net > 0, gains[1], gains[-1]), -1, 1)
    stored = [
        EffortMuscle(floor=m.level.rest + dead[n], span=spans[n], weight=weight)
        for n, (m, weight) in enumerate(zip(muscles, np.clip(weights * spans, -1, 1), strict=True))
    ]
    notes = [
        f"{m.name} did not rise out of its own noise."
        for m, rose in zip(muscles, answered, strict=True)
        if not rose
    ]
    if bool(gains[1]) != bool(gains[-1]):
        notes.append(f"Only {'flexion' if gains[1] else 'extension'} was seen, and can be helped.")
    return Profile(
        format=1,
        task=f"{joint}-effort",
        method="auto",
        inputs=tuple(m.name for m in muscles),
        outputs=("effort",),
        mains_hz=options.mains_hz,
        levels={m.name: m.level for m in muscles},
        validation=_contrast(effort, attempts, at_rest),
        doubts=tuple(_doubts(attempts, effort, net, both)),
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
    quiet = slow <= np.percentile(slow, _RESTING)
    rest, peak = float(np.median(slow[quiet])), float(np.percentile(slow, 98))
    pole = math.exp(-1 / (SMOOTHING_S * GRID_HZ))
    poles = [(1 - pole) ** 2], [1, -2 * pole, pole**2]
    live = np.concatenate([signal.lfilter(*poles, part - rest) for part in parts])
    # From the quick changes, since choosing the quietest stretches has flattened the slow ones.
    quick = np.abs(np.concatenate(parts) - slow)[quiet]
    wander = 1.48 * float(np.median(quick)) / math.sqrt(4 * SMOOTHING_S * GRID_HZ)
    least = _OF_RAW_REST * rest
    if not is_raw(name):
        values = np.unique(recordings[0][name][np.isfinite(recordings[0][name])])
        step = float(np.diff(values).min()) if len(values) > 1 else 0.0
        # The sensor has smoothed it already.
        wander, least = 2 * wander, max(_OF_ENVELOPE_REST * abs(rest), _STEPS * step)
    level = Level(rest=rest, peak=peak_above(rest, peak))
    return _Muscle(name, way, level, max(_WANDERS * wander, least), slow - rest, live)


def _group(muscles: Sequence[_Muscle], way: int) -> Group:
    """As its busiest muscle."""
    rises = [(m.slow.clip(0), m.noise) for m in muscles if m.way == way]
    rises = rises or [(np.zeros(len(muscles[0].slow)), 1.0)]
    return Group(
        np.max([rise / noise for rise, noise in rises], axis=0),
        np.max([rise for rise, _ in rises], axis=0),
    )


def _dead_zone(muscle: _Muscle, at_rest: Mask) -> tuple[float, bool]:
    """The rise that counts for nothing, and whether the muscle rose well beyond it."""
    stirring = float(np.percentile(muscle.live[at_rest], 98)) if at_rest.any() else 0.0
    answered = muscle.level.peak - muscle.level.rest > max(muscle.noise, _OF_STIRRING * stirring)
    return max(_DEAD * muscle.noise, _DEAD_STIRRINGS * stirring), answered


def _working(attempt: Attempt, activity: Series) -> NDArray[np.intp]:
    part = activity[attempt.rows]
    return np.arange(len(activity))[attempt.rows][part >= _WORKING * np.percentile(part, 90)]


def _cocontraction(attempts: Sequence[Attempt], flexors: Series, extensors: Series) -> float:
    """The flexors' activity over the extensors' that is neither way. It lies between the most that
    the opposing group did in each way's attempts, whenever in them that came."""
    lead, least = np.log((flexors + 1) / (extensors + 1)), {}
    for way, agonists in zip(_WAYS, (flexors, extensors), strict=True):
        own = [each for each in attempts if each.way == way and agonists[each.rows].any()]
        if own:
            rows = np.concatenate([_working(each, flexors + extensors) for each in own])
            least[way] = float(np.percentile(way * lead[rows], 5))
    if len(least) == 1:  # the groups count alike, unless that would take over half of an attempt
        ((way, margin),) = least.items()
        return math.exp(way * min(0.0, margin - math.log(2)))
    return math.exp((least.get(1, 0.0) - least.get(-1, 0.0)) / 2)


def _gain(way: int, attempts: Sequence[Attempt], net: Series) -> float:
    """It makes the strongest attempt 1, and is 0 for a way that none showed."""
    tops = [float(np.percentile(way * net[each.rows], 85)) for each in attempts if each.way == way]
    return 1 / max(tops) if max(tops, default=0.0) > 1 / _MOST_GAIN else 0.0


def _doubts(
    attempts: Sequence[Attempt], effort: Series, net: Series, both: Series
) -> Iterator[str]:
    """`net` is the groups' difference, and `both` their sum."""
    for each in attempts:
        rows = _working(each, both)
        cancelled = np.percentile(each.way * net[rows] - _LEAST_LEAD * both[rows], 10) < 0
        cancelled &= np.median(both[rows]) > _FAINT * np.percentile(both, 98)
        if not each.way:
            yield f"both groups rose alike in {each.name}: repeat it, or add a column {ASKED}"
        elif cancelled or (each.way * effort[each.rows]).min() < -_FAINT:
            yield f"the opposing muscles worked as hard in {each.name}: repeat it"


def _contrast(effort: Series, attempts: Sequence[Attempt], at_rest: Mask) -> Validation:
    """There is no truth to compare with: the effort at rest stands against that in the attempts."""
    trying = max((np.median(each.way * effort[each.rows]) for each in attempts), default=0.0)
    if not trying > 0:
        return Validation(rmse=1.0, baseline_rmse=1.0, lag_ms=0.0)
    # Where no rest was long enough to be sure of, the quietest moments stand in for it.
    quiet = (effort[at_rest], 95) if at_rest.any() else (effort, _RESTING)
    rest = float(np.percentile(np.abs(quiet[0]), quiet[1]))
    return Validation(rmse=rest, baseline_rmse=float(trying), lag_ms=0.0)
