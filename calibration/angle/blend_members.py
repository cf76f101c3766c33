"""Fitting and running the members of an angle's blend on one calibration."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from myoexo.calibration.angle.blend_examples import Examples, Muscles
from myoexo.calibration.angle.markov import fit_markov
from myoexo.calibration.common.forest import fit_forest
from myoexo.calibration.common.grid import GRID_HZ, Series
from myoexo.calibration.common.held_out import Mask
from myoexo.controller.estimator import Names
from myoexo.controller.kernels import kernel
from myoexo.controller.models.angle_blend import (
    MARKOV_STAGE,
    Follower,
    effort,
    follow,
    follower_record,
)
from myoexo.controller.models.forest import Forest, forest_estimates
from myoexo.controller.models.markov import Markov, markov_estimates, markov_table
from myoexo.controller.signals.muscle_features import Floats, Records


class Members:
    """They aim `lead_s` ahead, which makes up for the follower's delay."""

    def __init__(
        self, muscles: Muscles, angle_deg: Series, lead_s: float, sharing: Names = ()
    ) -> None:
        self._sharing = sharing
        self.muscles, self.angle_deg, self.known = muscles, angle_deg, np.isfinite(angle_deg)
        self._lead_s, self._features = lead_s, muscles.features()
        self._effort = _efforts(muscles.records(), self._features)
        self._starts = np.cumsum([len(levels) for levels in muscles.levels])[:-1]

    def backwards(self) -> "Members":
        """The same angles, with each trial's EMG reversed in time."""
        levels = [trial[::-1] for trial in self.muscles.levels]
        muscles = Muscles(self.muscles.inputs, self.muscles.bands, levels)
        return Members(muscles, self.angle_deg, self._lead_s)

    def forest(self, rows: Mask) -> Forest:
        features, steps, paces = self._examples
        kept = rows[steps]
        target_deg = self._ahead(steps[kept], paces[kept], rows)
        return fit_forest(features[kept].reshape(len(target_deg), -1), target_deg)

    def markov(self, rows: Mask) -> Markov:
        target_deg = self._ahead(np.arange(len(rows)), 1.0, rows)
        return fit_markov(self._features[:, :, MARKOV_STAGE], self.angle_deg, target_deg, rows)

    def run(self, member: Forest | Markov) -> Series:
        if isinstance(member, Forest):
            return forest_estimates(member.nodes(), self._features.reshape(len(self._features), -1))
        trials = np.split(self._features[:, :, MARKOV_STAGE].copy(), self._starts)
        return np.concatenate(
            [markov_estimates(markov_table(member), member.evidence, seen) for seen in trials]
        )

    def worn(self, aim_deg: Series, follower: Follower) -> Series:
        """What the wearer would get."""
        aim_deg = np.interp(
            np.arange(len(aim_deg)), np.flatnonzero(self.known), aim_deg[self.known]
        )
        trials = zip(*(np.split(v, self._starts) for v in (aim_deg, self._effort)), strict=True)
        return np.concatenate([_worn(follower_record(follower), *trial) for trial in trials])

    def postures_deg(self, *, hangs: bool) -> tuple[float, float, float]:
        """Rest, which is where the limb keeps still with the least effort; lowest; highest."""
        angle_deg, working = self.angle_deg[self.known], self._effort[self.known]
        low, high = np.percentile(angle_deg, [0.5, 99.5], method="nearest").tolist()
        half_second = sliding_window_view(np.pad(angle_deg, 12, mode="edge"), 25)
        still = np.ptp(half_second, axis=1) < 0.1 * (high - low)
        # An elbow can also balance at the top of a curl, and a walking knee is never still.
        if hangs or still.mean() < 0.1:
            still = angle_deg <= low + 0.1 * (high - low)
        quiet = still & (working <= np.percentile(working[still], 25))
        rest = np.percentile(angle_deg[quiet], 50, method="nearest").clip(low, high)
        return float(rest), low, high

    @cached_property
    def _examples(self) -> Examples:
        return self.muscles.examples(self._sharing)

    def _ahead(self, now: NDArray[np.int64], paces: float | Floats, rows: Mask) -> Series:
        """The later angle; the present one where that is held out or in another trial."""
        lead = np.rint(self._lead_s * GRID_HZ * paces).astype(np.int64)
        later = np.minimum(now + lead, len(rows) - 1)
        trial_now, trial_later = np.searchsorted(self._starts, [now, later], "right")
        usable = rows[later] & (trial_now == trial_later)
        return np.asarray(self.angle_deg[np.where(usable, later, now)])


@kernel
def _efforts(bands: Records, features: Floats) -> Series:
    return np.array([effort(bands, step) for step in features])


@kernel
def _worn(states: Records, aim_deg: Series, working: Series) -> Series:
    """The live output's mean over each step, during which it glides to the last step's result."""
    state, worn = states[0], np.empty(len(aim_deg))
    for i in range(len(aim_deg)):
        worn[i] = (state["before_deg"] + state["angle_deg"]) / 2
        follow(state, aim_deg[i], working[i])
    return worn
