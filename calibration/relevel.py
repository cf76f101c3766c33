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
    filtered_amplitude,
    grid_angles,
    on_grid,
    peak_above,
    plausible_deg,
    sustained,
)
from myoexo.calibration.common.held_out import Mask, held_out
from myoexo.calibration.common.signal_path import signature
from myoexo.calibration.evidence import evidence
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import Electrode, Level, Profile, Relevel, Validation
from myoexo.calibration.tasks import TASKS
from myoexo.calibration.torque.knee_trials import reference_nm
from myoexo.controller.estimator import Model
from myoexo.controller.models.knee_residual import KneeLearned
from myoexo.controller.signals.activation import cleaning_filter, is_raw
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

SHORTEST_S = 4.0
REST_PERCENTILE = 10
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
MOST_EXCHANGED = 8  # channels; the pairs of more would take too long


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
        self._muscles, self._width = [inputs.index(n) for n in profile.levels], len(profile.outputs)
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
        plain = now[:, None] if any(scored.values()) else np.nanmean(now)
        self.baseline = metrics.rmse(plain, self.truth)

    def estimates(self, setting: _Setting) -> Series:
        parts = []
        for recorded, rate_hz in zip(self._samples, self._rates_hz, strict=True):
            samples, out = recorded.copy(), np.empty((len(recorded), self._width))
            muscles = recorded[:, self._muscles][:, setting.order]
            samples[:, self._muscles] = (muscles - setting.zeros) * setting.gains
            at_rest = cast("partial[None]", self._steps[rate_hz])
            at_rest.func(*deepcopy(at_rest.args), samples, out)  # far quicker than a new step
            parts.append(np.column_stack([on_grid(out[:, n], rate_hz) for n in self._columns]))
        return np.concatenate(parts)

    def errors(self, setting: _Setting) -> Series:
        return np.nan_to_num(self.estimates(setting) - self.truth)

    def rmse(self, setting: _Setting) -> float:
        return metrics.rmse(self.estimates(setting), self.truth)


class _Channels:
    """Each muscle's levels, then and now."""

    def __init__(self, profile: Profile, recordings: Sequence[Recording]) -> None:
        self.names = list(profile.levels)
        self.raw = np.array([is_raw(name) for name in self.names])
        now = [_level(recordings, name, profile.mains_hz) for name in self.names]
        self.rest, self.rise = np.array([(n.rest, n.peak - n.rest) for n in now]).T
        then = profile.levels.values()
        self.old_rest, self.old_rise = np.array([(n.rest, n.peak - n.rest) for n in then]).T

    def matched(self, order: list[int]) -> Series:
        """The steps that give each muscle its calibrated range."""
        gains = np.clip(self.old_rise / self.rise[order], 1 / MOST_CHANGE**2, MOST_CHANGE**2)
        return np.r_[np.log(gains) / GAIN_STEP, np.zeros((~self.raw).sum())]

    def setting(self, steps: Series, order: list[int] | None = None) -> _Setting:
        """With no shift, an envelope rests where it did."""
        order = order or list(range(len(self.names)))
        gains, shifts = np.exp(GAIN_STEP * steps[: len(order)]), np.zeros(len(order))
        shifts[~self.raw] = SHIFT_STEP * steps[len(order) :]
        zeros = self.rest[order] - (self.old_rest + shifts * self.old_rise) / gains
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
    setting, unseen = _search(trials, channels, options)
    validation = Validation(
        rmse=min(metrics.rmse(unseen, trials.truth), 1000.0),
        baseline_rmse=trials.baseline,
        lag_ms=metrics.lag_ms(unseen[:, 0], trials.truth[:, 0], GRID_HZ),
    )
    misfits = list(_misfits(trials, channels, setting))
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
            "cancels_mains": True,
            "validation": validation,
            "evidence": evidence(recordings, TASKS[first.task].reference, needed=1),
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


def _level(recordings: Sequence[Recording], name: str, mains_hz: float | None) -> Level:
    parts = []
    for recording in recordings:
        low, high = np.nanpercentile(recording[name], [1, 99])
        if low != high:  # a flat channel gets a verdict, like any other that is silent
            recording_checks.check_alive(recording, name)
        cleaning = cleaning_filter(name, mains_hz, recording.rate_hz)
        parts.append(sustained(filtered_amplitude(recording, name, cleaning)))
    level = np.concatenate(parts)
    rest = float(np.percentile(level, REST_PERCENTILE))
    return Level(rest=rest, peak=peak_above(rest, float(level.max())))


def _search(trials: _Trials, channels: _Channels, options: Options) -> tuple[_Setting, Series]:
    """Gauss–Newton, pulled towards its start. Also gives estimates for held-out stretches."""

    def errors_at(steps: Series) -> Series:
        return trials.errors(channels.setting(steps))

    count = len(channels.names)
    start = channels.matched(list(range(count)))
    errors, unchanged = errors_at(start), errors_at(0 * start)
    # Ranges mislead if today's movement is unlike the calibration's.
    if np.linalg.norm(unchanged) < CLEARLY_BETTER * np.linalg.norm(errors):
        start, errors = 0 * start, unchanged
    pull = PULL * np.eye(len(start))
    pull[:count, :count] += (COMMON_PULL / count - PULL) / count

    def cost(steps: Series, errors: Series) -> float:
        return math.log(np.sum(errors**2) + 1e-30) + float((steps - start) @ pull @ (steps - start))

    def move(rows: Mask) -> Series:
        slope, missed = slopes[rows].reshape(-1, len(start)), errors[rows].ravel()
        held = pull * (missed @ missed + 1e-30)
        way = np.linalg.solve(slope.T @ slope + held, -slope.T @ missed - held @ (steps - start))
        return np.asarray(way / max(1.0, np.abs(way).max() / LONGEST_MOVE))

    steps, every = start, np.ones(len(errors), bool)
    for done in range(ROUNDS):
        options.progress(done / (ROUNDS + 1))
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
    if (count := len(channels.names)) > MOST_EXCHANGED:
        return
    best, exchanged = CLEARLY_BETTER * trials.rmse(setting), None
    for a, b in combinations(range(count), 2):
        order = list(range(count))
        order[a], order[b] = b, a
        if channels.raw[a] != channels.raw[b]:
            continue
        if (rmse := trials.rmse(channels.setting(channels.matched(order), order))) < best:
            best, exchanged = rmse, f"{channels.names[a]} and {channels.names[b]}"
    if exchanged:
        yield f"{exchanged} fit better the other way round"
