"""Re-levelling: the model stays, and each channel is brought back to the levels that it knows.

The search always starts from the full calibration, so nothing builds up from day to day.
"""

import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from functools import partial
from itertools import combinations
from typing import NamedTuple, cast

import numpy as np

from myoexo.calibration import metrics, recording_checks
from myoexo.calibration.common.grid import (
    GRID_HZ,
    Series,
    grid_angles,
    on_grid,
    peak_above,
    plausible_deg,
)
from myoexo.calibration.common.held_out import Mask, held_out
from myoexo.calibration.common.signal_path import signature
from myoexo.calibration.evidence import HIGH, evidence, level_seen
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import Electrode, Level, Profile, Relevel, Validation
from myoexo.calibration.tasks import TASKS
from myoexo.calibration.torque.knee_trials import reference_nm
from myoexo.controller.estimator import Model
from myoexo.controller.models.knee_residual import KneeLearned
from myoexo.controller.signals.activation import is_raw
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

SHORTEST_S = 4.0
# The search counts in steps, wide enough to see past the stairs of a forest: the logarithm of a
# gain, and an envelope's shift as a share of its calibrated range.
GAIN_STEP, SHIFT_STEP = 0.15, 0.02
ROUNDS, LONGEST_MOVE = 4, 3.0
# A step away from the start must be worth this share of the squared error. All gains together are
# freer, since today's movement may be lighter or harder than the calibration's.
PULL, COMMON_PULL = 0.02, 0.002
CLEARLY_BETTER = 0.8
MOST_CHANGE = 4.0  # of a gain; beyond it, the electrode is elsewhere or the sensor another
WORKED, SILENT = 3.0, 1.5  # a muscle's peak over its rest
FAINTEST = 0.1  # of the calibrated range
LEAST_CONFIDENCE = 0.7  # on average; real wearers' own later movements keep 0.8 or more
MOST_EXCHANGED, PAIRS_SEARCHED = 8, 2  # more channels, or more of their pairs, would take too long


class _Setting(NamedTuple):
    """The model is given `(sample - zero) * gain`, of the muscles in this order."""

    zeros: Series
    gains: Series
    order: list[int]


class _Trials:
    """Today's recordings, and what a model makes of them. Rows are on the grid."""

    def __init__(self, profile: Profile, model: Model, recordings: Sequence[Recording]) -> None:
        task, inputs = TASKS[profile.task], profile.inputs
        scored = task.scored(profile.outputs)
        self._columns = [profile.outputs.index(name) for name in scored]
        self._muscles, self._outputs = [inputs.index(n) for n in profile.levels], profile.outputs
        self._samples = [np.column_stack([r[name] for name in inputs]) for r in recordings]
        self._rates_hz = [r.rate_hz for r in recordings]
        self._steps = {hz: model.step(inputs, profile.mains_hz, hz) for hz in set(self._rates_hz)}
        now = _reference(profile, recordings)
        ends = np.cumsum([len(on_grid(r["time_s"], r.rate_hz)) for r in recordings])[:-1]
        self.truth = np.column_stack(
            [
                np.concatenate([_later(trial, ahead_s) for trial in np.split(now, ends)])
                for ahead_s in scored.values()
            ]
        )
        self.forecasts = any(scored.values())
        plain = now[:, None] if self.forecasts else np.nanmean(now)
        self.baseline = metrics.rmse(plain, self.truth)

    def estimates(self, setting: _Setting, columns: Sequence[int] = ()) -> Series:
        parts = []
        for recorded, rate_hz in zip(self._samples, self._rates_hz, strict=True):
            samples, out = recorded.copy(), np.empty((len(recorded), len(self._outputs)))
            muscles = recorded[:, self._muscles][:, setting.order]
            samples[:, self._muscles] = (muscles - setting.zeros) * setting.gains
            at_rest = cast("partial[None]", self._steps[rate_hz])
            at_rest.func(*deepcopy(at_rest.args), samples, out)  # far quicker than a new step
            parts.append(
                np.column_stack([on_grid(out[:, n], rate_hz) for n in columns or self._columns])
            )
        return np.concatenate(parts)

    def errors(self, setting: _Setting) -> Series:
        return np.nan_to_num(self.estimates(setting) - self.truth)

    def rmse(self, setting: _Setting) -> float:
        return metrics.rmse(self.estimates(setting), self.truth)

    def confidence(self, setting: _Setting) -> float:
        if "confidence" not in self._outputs:
            return 1.0
        return float(np.nanmean(self.estimates(setting, [self._outputs.index("confidence")])))


class _Channels:
    """Each muscle's levels, then and now."""

    def __init__(self, profile: Profile, recordings: Sequence[Recording]) -> None:
        self.names, self.order = list(profile.levels), list(range(len(profile.levels)))
        self.raw = np.array([is_raw(name) for name in self.names])
        usual = profile.evidence.usual if profile.evidence else {}
        known, high = (usual, HIGH) if usual.keys() >= {*self.names} else (profile.levels, 100)
        now = [level_seen(recordings, name, profile.mains_hz, high) for name in self.names]
        self.rest, self.rise = np.array([(n.rest, n.peak - n.rest) for n in now]).T
        then = [known[name] for name in self.names]
        self.old_rest, self.old_rise = np.array([(n.rest, n.peak - n.rest) for n in then]).T

    def exchanged(self, a: int, b: int) -> "_Channels":
        other = deepcopy(self)
        other.order[a], other.order[b] = b, a
        other.rest, other.rise = self.rest[other.order], self.rise[other.order]
        return other

    def matched(self) -> Series:
        """The steps that give each muscle its calibrated range."""
        gains = np.clip(self.old_rise / self.rise, 1 / MOST_CHANGE**2, MOST_CHANGE**2)
        return np.asarray(np.r_[np.log(gains) / GAIN_STEP, np.zeros((~self.raw).sum())])

    def setting(self, steps: Series) -> _Setting:
        """With no shift, an envelope rests where it did."""
        order = self.order
        gains, shifts = np.exp(GAIN_STEP * steps[: len(order)]), np.zeros(len(order))
        shifts[~self.raw] = SHIFT_STEP * steps[len(order) :]
        zeros = self.rest - (self.old_rest + shifts * self.old_rise) / gains
        return _Setting(np.where(self.raw, 0.0, zeros), gains, order)


def check_options(previous: Profile, method: str, options: Options) -> None:
    if method not in ("auto", previous.method) or options.mvc or options.paper_filter:
        raise InputError(
            f"Re-levelling keeps the previous profile's model ({previous.method}). Leave out "
            "method, mvc and paper_filter, or leave out previous (--previous) to calibrate in full."
        )


def relevel(
    previous: Profile, recordings: Sequence[Recording], options: Options, method: str = "auto"
) -> Profile:
    """The recordings are free of hum already."""
    check_options(previous, method, options)
    first = _as_calibrated(previous, options.mains_hz)
    _check(first, recordings)
    trials, channels = _Trials(first, first.model, recordings), _Channels(first, recordings)
    setting, unseen = _search(trials, channels)
    options.progress(1 / (1 + PAIRS_SEARCHED))
    validation = Validation(
        rmse=min(metrics.rmse(unseen, trials.truth), 1000.0),
        baseline_rmse=trials.baseline,
        lag_ms=metrics.lag_ms(unseen[:, 0], trials.truth[:, 0], GRID_HZ),
    )
    misfits = [*_misfits(trials, channels, setting), *_exchange(trials, channels, validation.rmse)]
    if first.poor:
        misfits.append("the full calibration behind it was poor")
    elif isinstance(first.model, KneeLearned):
        # Angles alone can predict a regular movement's torque, and would hide useless EMG.
        hill = _Trials(first, first.model.hill, recordings)
        if hill.rmse(setting) > hill.baseline / 2:
            misfits.append("hill alone, which drives the orthosis, errs by over half a plain guess")
    electrodes, levels = {}, {}
    for name, zero, gain, rest in zip(
        channels.names, *(v.tolist() for v in (*setting[:2], channels.rest)), strict=True
    ):
        then = first.levels[name]
        electrodes[name] = Electrode(zero=zero, gain=gain, calibrated=then)
        # A brief movement need not reach the peak, but it does show today's noise.
        levels[name] = Level(
            rest=rest, peak=peak_above(rest, rest + (then.peak - then.rest) / gain)
        )
    changes = ", ".join(f"{name} {1 / each.gain:.2f}" for name, each in electrodes.items())
    options.progress(1.0)
    return first.model_copy(
        update={
            "levels": levels,
            "signatures": {name: signature(recordings, name, levels[name]) for name in levels},
            "validation": validation,
            "evidence": evidence(first, recordings, needed=1),
            "notes": (f"Re-levelled. Signals over the calibration's: {changes}.", *first.notes),
            "relevel": Relevel(
                electrodes=electrodes,
                misfits=tuple(misfits),
                validation=first.validation,
                evidence=first.evidence,
                notes=first.notes,
            ),
        }
    )


def _as_calibrated(profile: Profile, mains_hz: float | None) -> Profile:
    fields: dict[str, object] = {"mains_hz": mains_hz or profile.mains_hz, "relevel": None}
    if done := profile.relevel:
        levels = {name: done.electrodes[name].calibrated for name in profile.levels}
        fields |= {"levels": levels, "validation": done.validation, "evidence": done.evidence}
        fields["notes"] = done.notes
    return profile.model_copy(update=fields)


def _check(profile: Profile, recordings: Sequence[Recording]) -> None:
    for recording in recordings:
        needed = dict.fromkeys((*profile.inputs, TASKS[profile.task].reference))
        if missing := [name for name in needed if name not in recording]:
            raise InputError(
                f"{recording.source} has no {', '.join(missing)}, which re-levelling needs. Record "
                "the calibration's channels, or leave out previous (--previous)."
            )
        for name in needed:
            recording_checks.check_filled(recording, name)
        for name in profile.levels:
            recording_checks.check_sampling(recording, name)
            if np.ptp(np.nanpercentile(recording[name], [1, 99])):  # a flat one gets a verdict
                recording_checks.check_alive(recording, name)
    if (seconds := recording_checks.seconds(recordings)) < SHORTEST_S:
        raise InputError(
            f"{recording_checks.sources(recordings)} is too short: {seconds:.3g} s, and "
            f"re-levelling needs {SHORTEST_S:g} s. Record 10 to 20 s of rest and movement."
        )
    if "hip_deg" in profile.inputs:
        recording_checks.check_posture(recordings)


def _reference(profile: Profile, recordings: Sequence[Recording]) -> Series:
    if (name := TASKS[profile.task].reference).endswith("_deg"):
        return plausible_deg(grid_angles(recordings, name, (), SHORTEST_S))
    return reference_nm(recordings)


def _later(values: Series, ahead_s: float) -> Series:
    rows = np.arange(len(values))
    return np.asarray(np.interp(rows + ahead_s * GRID_HZ, rows, values, right=np.nan))


def _search(trials: _Trials, channels: _Channels) -> tuple[_Setting, Series]:
    """Gauss–Newton, pulled towards its start. Also gives estimates for held-out stretches."""

    def errors_at(steps: Series) -> Series:
        return trials.errors(channels.setting(steps))

    count = len(channels.names)
    start = channels.matched()
    errors, unchanged = errors_at(start), errors_at(0 * start)
    # Ranges mislead if today's movement is unlike the calibration's.
    if np.linalg.norm(unchanged) < CLEARLY_BETTER * np.linalg.norm(errors):
        start, errors = 0 * start, unchanged
    pull = PULL * np.eye(len(start))
    pull[:count, :count] += (COMMON_PULL / count - PULL) / count
    if trials.forecasts:  # which rest on the angle, so that their error says little of a gain
        pull = np.eye(len(start))

    def cost(steps: Series, errors: Series) -> float:
        return math.log(np.sum(errors**2) + 1e-30) + float((steps - start) @ pull @ (steps - start))

    def move(rows: Mask) -> Series:
        slope, missed = slopes[rows].reshape(-1, len(start)), errors[rows].ravel()
        held = pull * (missed @ missed + 1e-30)
        way = np.linalg.solve(slope.T @ slope + held, -slope.T @ missed - held @ (steps - start))
        return np.asarray(way / max(1.0, np.abs(way).max() / LONGEST_MOVE))

    steps, every = start, np.ones(len(errors), bool)
    for done in range(ROUNDS):
        side = (-1) ** done
        probes = [errors_at(steps + side * one) - errors for one in np.eye(len(start))]
        slopes = side * np.stack(probes, axis=-1)
        way = move(every)
        tried = [(each, errors_at(each)) for each in (steps + way, steps + way / 2)]
        before, (steps, errors) = steps, min((steps, errors), *tried, key=lambda t: cost(*t))
        if done and np.abs(steps - before).max() < 0.25:
            break

    unseen = np.empty_like(errors)

    def estimate(rows: Mask) -> Series:
        unseen[~rows] = trials.estimates(channels.setting(steps + move(rows)))[~rows]
        return unseen[:, 0]

    held_out(estimate, every)
    return channels.setting(steps), unseen


def _misfits(trials: _Trials, channels: _Channels, setting: _Setting) -> Iterator[str]:
    """What gains can paper over on one movement, and will not on the next."""
    worked = channels.old_rise > (WORKED - 1) * np.abs(channels.old_rest)
    hissing = channels.raw & (channels.rise < (SILENT - 1) * channels.rest)
    faint = channels.rise < FAINTEST * channels.old_rise
    silent = (worked & hissing) | (faint & (worked | ~channels.raw | (channels.rest < 1e-12)))
    for name, quiet, gain in zip(channels.names, silent, setting.gains, strict=True):
        if quiet:
            yield f"{name} is silent"
        elif not 1 / MOST_CHANGE < gain < MOST_CHANGE:
            yield f"{name} is {1 / gain:.2g} times as strong as in the calibration"
    if (confidence := trials.confidence(setting)) < LEAST_CONFIDENCE:
        yield f"the muscles work unlike in the calibration (confidence {confidence:.2f})"


def _exchange(trials: _Trials, channels: _Channels, rmse: float) -> Iterator[str]:
    """Muscles that work together can stand in for each other, but less well than in their place."""
    places = range(len(channels.names) if len(channels.names) <= MOST_EXCHANGED else 0)
    pairs = [(a, b) for a, b in combinations(places, 2) if channels.raw[a] == channels.raw[b]]
    others = {pair: channels.exchanged(*pair) for pair in pairs}
    pairs.sort(key=lambda pair: trials.rmse(others[pair].setting(others[pair].matched())))
    for a, b in pairs[:PAIRS_SEARCHED]:
        if metrics.rmse(_search(trials, others[a, b])[1], trials.truth) < CLEARLY_BETTER * rmse:
            yield f"{channels.names[a]} and {channels.names[b]} fit better the other way round"
            return
