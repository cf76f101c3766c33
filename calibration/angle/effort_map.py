"""What calibrating `polynomial` and `lwpr` have in common: the trials, the frame and validation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import TypeVar, cast

import numpy as np

from myoexo.calibration import metrics, recording_checks
from myoexo.calibration.common.grid import (
    GRID_HZ,
    Series,
    grid_amplitude,
    grid_angles,
    level_of,
    sustained,
)
from myoexo.calibration.common.held_out import FOLDS, Mask, held_out
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import AnyModel, Profile, Validation
from myoexo.controller.estimator import HIGHEST_DEG, LOWEST_DEG, Names
from myoexo.controller.models.effort_map import (
    MOST_MUSCLES,
    OUTPUTS,
    EffortMap,
    Frame,
    effort_rows,
    paper_band_pass,
)
from myoexo.recordings.recording import Recording

ANGLE = OUTPUTS[0]
SHORTEST_S = 4.0
# The same for every wearer. docs/researcher/accuracy.md says how they were chosen.
WHITENING_HZ = 400.0
LOW_PASS_HZ = 2.0
COMPRESSION = 3.0
RELAXED = 0.05
FOLLOW_S = 0.06
# The share of the range, at either end, that counts as being at that end.
END_SHARE = 0.15
DISAGREEMENT = 1 / 3

Map = TypeVar("Map", bound=EffortMap)


@dataclass(frozen=True)
class Trials:
    """On the grid, with a column for each muscle. All but `amplitudes` are joined end to end."""

    inputs: Names
    paper_filter: bool
    amplitudes: list[Series]
    level: Series
    angle_deg: Series

    @property
    def known(self) -> Mask:
        return np.isfinite(self.angle_deg)

    @property
    def _envelopes(self) -> Names:
        return tuple(f"env_{name[4:]}" for name in self.inputs)

    def frame(self, rows: Mask) -> Frame:
        angle_deg, level = self.angle_deg[rows], self.level[rows]
        resting = _resting(level, angle_deg)
        min_deg = float(np.percentile(angle_deg, 0.5).clip(LOWEST_DEG, HIGHEST_DEG - 1e-3))
        max_deg = float(np.percentile(angle_deg, 99.5).clip(min_deg + 1e-4, HIGHEST_DEG))
        return Frame(
            muscles=tuple(level_of(column, resting) for column in level.T),
            whitening_hz=WHITENING_HZ,
            low_pass_hz=LOW_PASS_HZ,
            paper_filter=self.paper_filter,
            compression=COMPRESSION,
            relaxed=RELAXED,
            follow_s=FOLLOW_S,
            rest_deg=float(np.median(angle_deg[resting]).clip(min_deg, max_deg)),
            min_deg=min_deg,
            max_deg=max_deg,
        )

    def efforts(self, frame: Frame) -> Series:
        """For each row, the efforts that its angle comes from: earlier by the follower's delay."""
        delay, parts = round(frame.follow_s * GRID_HZ), []
        for amplitude in self.amplitudes:
            efforts = effort_rows(frame.at_rest(self._envelopes, None, GRID_HZ), amplitude)
            parts.append(efforts[np.maximum(np.arange(len(efforts)) - delay, 0)])
        return np.concatenate(parts)

    def estimate(self, model: EffortMap) -> Series:
        """The angle for every row, from the live kernel."""
        outs = [np.empty((len(amplitude), len(OUTPUTS))) for amplitude in self.amplitudes]
        for amplitude, out in zip(self.amplitudes, outs, strict=True):
            model.step(self._envelopes, None, GRID_HZ)(amplitude, out)
        return np.concatenate(outs)[:, 0]


def read_trials(
    recordings: Sequence[Recording], options: Options, most: int = MOST_MUSCLES
) -> Trials:
    inputs = recording_checks.muscle_channels(recordings[0], most, prefer_raw=True)
    angle_deg = grid_angles(recordings, ANGLE, inputs, SHORTEST_S)
    if options.paper_filter:
        for recording in recordings:
            paper_band_pass(recording.source, recording.rate_hz)
    amplitudes = _amplitudes(recordings, inputs, options.mains_hz, WHITENING_HZ)
    return Trials(inputs, options.paper_filter, amplitudes, _sustained(amplitudes), angle_deg)


def calibrate(
    recordings: Sequence[Recording],
    options: Options,
    fit_on: Callable[[Trials, Mask], Map],
    describe: Callable[[Map], str],
    most_muscles: int = MOST_MUSCLES,
) -> tuple[Profile, Series]:
    """The profile, and the held-out estimates behind its validation, on the grid.

    Each held-out stretch is predicted by a model whose every choice was made without it.
    """
    trials = read_trials(recordings, options, most_muscles)
    known, angle_deg = trials.known, trials.angle_deg
    done = count(1)

    def fit(rows: Mask) -> Map:
        model = fit_on(trials, rows)
        options.progress(next(done) / (FOLDS + 1))
        return model

    unseen_deg = held_out(lambda rows: trials.estimate(fit(rows)), known)
    model = fit(known)
    stored = cast(AnyModel, model)  # the profile refuses a kind that it does not list
    # The signal checks see the channels without whitening.
    plain = _sustained(_amplitudes(recordings, trials.inputs, options.mains_hz, None))[known]
    resting = _resting(trials.level[known], angle_deg[known])
    profile = Profile(
        format=1,
        task="knee-angle",
        method=stored.kind,
        inputs=trials.inputs,
        outputs=OUTPUTS,
        mains_hz=options.mains_hz,
        levels={name: level_of(plain[:, m], resting) for m, name in enumerate(trials.inputs)},
        model=stored,
        validation=Validation(
            rmse=metrics.rmse(unseen_deg, angle_deg),
            baseline_rmse=float(np.std(angle_deg[known])),
            lag_ms=metrics.lag_ms(unseen_deg, angle_deg, GRID_HZ),
        ),
        notes=(describe(model), f"Relaxed muscles give {model.frame.rest_deg:.0f}°."),
    )
    return profile, unseen_deg


def _amplitudes(
    recordings: Sequence[Recording],
    inputs: Names,
    mains_hz: float | None,
    whitening_hz: float | None,
) -> list[Series]:
    return [
        np.column_stack([grid_amplitude(r, name, mains_hz, whitening_hz) for name in inputs])
        for r in recordings
    ]


def _sustained(amplitudes: list[Series]) -> Series:
    return np.concatenate([np.apply_along_axis(sustained, 0, trial) for trial in amplitudes])


def _resting(level: Series, angle_deg: Series) -> Mask:
    """The rows at the end of the range where the muscles are quieter: bent if seated."""
    low_deg, high_deg = np.percentile(angle_deg, [1, 99])
    margin_deg = END_SHARE * (high_deg - low_deg)
    straight, bent = angle_deg <= low_deg + margin_deg, angle_deg >= high_deg - margin_deg
    at_ends = np.array([np.median(level[end], axis=0) for end in (straight, bent)])
    rise = (at_ends[0] - at_ends[1]) / (np.abs(at_ends).max(axis=0) + 1e-30)
    for_bent, for_straight = rise.max(), -rise.min()
    if min(for_bent, for_straight) > DISAGREEMENT * max(for_bent, for_straight):
        # Some muscle works at either end, as in a braced straight leg. Trials begin at rest.
        return np.asarray(min(straight, bent, key=lambda end: int(np.argmax(end))))
    return np.asarray(bent if for_bent > for_straight else straight)
