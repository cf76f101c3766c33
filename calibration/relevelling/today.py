"""Today's recordings, and what an earlier model makes of them at each setting of the gains."""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from myoexo.calibration import metrics
from myoexo.calibration.common.grid import GRID_HZ, Series, grid_angles, on_grid, plausible_deg
from myoexo.calibration.common.held_out import FOLDS
from myoexo.calibration.evidence import HIGH, level_seen
from myoexo.calibration.profile import Profile
from myoexo.calibration.tasks import TASKS
from myoexo.calibration.torque.knee_trials import reference_nm
from myoexo.controller.estimator import Model
from myoexo.controller.signals.activation import is_raw
from myoexo.recordings.recording import Recording

SHORTEST_S = 4.0
# A search counts in steps, wide enough to see past the stairs of a forest: the logarithm of a
# gain, and an envelope's shift as a share of its calibrated range.
GAIN_STEP, SHIFT_STEP = 0.15, 0.02
MOST_CHANGE = 4.0  # of a gain; beyond it, the electrode is elsewhere or the sensor another


class Setting(NamedTuple):
    """The model is given `(sample - zero) * gain`, of the muscles in this order."""

    zeros: Series
    gains: Series
    order: list[int]


class Trials:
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
        # Rows of one recording are alike, so several recordings are held out whole.
        rows = np.arange(len(now))
        self.folds = (
            np.split(rows, ends)
            if 2 < len(recordings) <= 2 * FOLDS
            else np.array_split(rows, FOLDS)
        )
        self.forecasts = any(scored.values())
        plain = now[:, None] if self.forecasts else np.nanmean(now)
        self.baseline = metrics.rmse(plain, self.truth)

    def estimates(self, setting: Setting, columns: Sequence[int] = ()) -> Series:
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

    def errors(self, setting: Setting) -> Series:
        return np.nan_to_num(self.estimates(setting) - self.truth)

    def rmse(self, setting: Setting) -> float:
        return metrics.rmse(self.estimates(setting), self.truth)

    def confidence(self, setting: Setting) -> float:
        if "confidence" not in self._outputs:
            return 1.0
        return float(np.nanmean(self.estimates(setting, [self._outputs.index("confidence")])))


class Channels:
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

    def exchanged(self, a: int, b: int) -> "Channels":
        other = deepcopy(self)
        other.order[a], other.order[b] = b, a
        other.rest, other.rise = self.rest[other.order], self.rise[other.order]
        return other

    def matched(self) -> Series:
        """The steps that give each muscle its calibrated range."""
        gains = np.clip(self.old_rise / self.rise, 1 / MOST_CHANGE**2, MOST_CHANGE**2)
        return np.asarray(np.r_[np.log(gains) / GAIN_STEP, np.zeros((~self.raw).sum())])

    def amplified(self) -> Setting:
        """Gives each raw channel its calibrated noise, as if only its amplifier had changed."""
        gains = np.divide(*np.maximum([self.old_rest, self.rest], 1e-30))
        return self.scaled(np.clip(gains, 1 / MOST_CHANGE**2, MOST_CHANGE**2))

    def scaled(self, gains: Series) -> Setting:
        """An envelope is scaled about its calibrated rest, so gains of 1 change nothing."""
        return Setting(np.where(self.raw, 0.0, self.old_rest * (1 - 1 / gains)), gains, self.order)

    def setting(self, steps: Series) -> Setting:
        """With no shift, an envelope rests where it did."""
        order = self.order
        gains, shifts = np.exp(GAIN_STEP * steps[: len(order)]), np.zeros(len(order))
        shifts[~self.raw] = SHIFT_STEP * steps[len(order) :]
        zeros = self.rest - (self.old_rest + shifts * self.old_rise) / gains
        return Setting(np.where(self.raw, 0.0, zeros), gains, order)


def _reference(profile: Profile, recordings: Sequence[Recording]) -> Series:
    if (name := TASKS[profile.task].reference).endswith("_deg"):
        return plausible_deg(grid_angles(recordings, name, (), SHORTEST_S))
    return reference_nm(recordings)


def _later(values: Series, ahead_s: float) -> Series:
    rows = np.arange(len(values))
    return np.asarray(np.interp(rows + ahead_s * GRID_HZ, rows, values, right=np.nan))
