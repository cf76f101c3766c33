"""F0, A and the delay against a reference torque: Sartori et al. 2009, §IV-B."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, nnls

from myoexo.calibration.common.grid import GRID_HZ, Series
from myoexo.calibration.torque.knee_trials import Trials
from myoexo.controller.models.torque.knee_geometry import MUSCLES, USUAL_WIDTH
from myoexo.controller.models.torque.knee_hill import (
    LARGEST_OFFSET_NM,
    LONGEST_DELAY_MS,
    WIDTH_RANGE,
)

USUAL_SHAPE = -0.5
USUAL_DELAY_MS = 50.0
STRAIGHTEST_SHAPE = -1e-3
# Muscles that work together cannot be told apart by their sum. So each value is pulled towards its
# start: moving it by its spread must be worth an error of this share of the baseline's.
PULL = 0.02
SPREAD = {
    "log_force": 1.0,
    "shape": 1.5,
    "passive": 1.0,
    "log_width": 1.0,
    "offset": 0.5,
    "delay_ms": 100.0,
}


@dataclass(frozen=True)
class Parameters:
    """Each array has a value for each muscle."""

    max_force_n: Series
    shape: Series
    tendon_scale: Series
    passive: Series
    width: float = USUAL_WIDTH
    offset_nm: float = 0.0
    delay_ms: float = USUAL_DELAY_MS

    def excitation(self, trials: Trials) -> Series:
        return trials.delayed(self.delay_ms / 1000 * GRID_HZ)

    def torques_nm(self, trials: Trials) -> Series:
        """A column for each muscle."""
        at = trials.posture(self.tendon_scale, self.width)
        share = at.active * activation(self.excitation(trials), self.shape)
        return np.asarray(at.arm_m * self.max_force_n * (share + self.passive * at.passive))

    def knee_nm(self, trials: Trials) -> Series:
        return np.asarray(self.torques_nm(trials).sum(axis=1) + self.offset_nm)


def activation(excitation: Series, shape: Series | float) -> Series:
    return np.asarray(np.expm1(shape * excitation) / np.expm1(shape))


def usual(trials: Trials, tendon_scale: Series, width: float = USUAL_WIDTH) -> Parameters:
    """The published strengths, scaled group by group, at the delay that fits best."""
    count, rows = len(trials.muscles), np.isfinite(trials.knee_nm)
    strength_n = np.array([MUSCLES[muscle].max_force_n for muscle in trials.muscles])
    at = trials.posture(tendon_scale, width)
    groups = np.column_stack([trials.extends, ~trials.extends]) * strength_n[:, None]

    def attempt(delay_ms: float) -> tuple[float, Series, float]:
        active = activation(trials.delayed(delay_ms / 1000 * GRID_HZ), USUAL_SHAPE)
        gains, error = nnls((at.arm_m * at.active * active)[rows] @ groups, trials.knee_nm[rows])
        return error, gains, delay_ms

    _, gains, delay_ms = min(map(attempt, np.arange(10, LONGEST_DELAY_MS, 20)), key=lambda a: a[0])
    force_n = np.clip(groups @ gains, *trials.force_range_n)
    shape = np.full(count, USUAL_SHAPE)
    return Parameters(force_n, shape, tendon_scale, np.zeros(count), width, 0.0, float(delay_ms))


def fit_torque(
    trials: Trials, start: Parameters, firmness: float = 1.0, width_firmness: float = 1.0
) -> Parameters:
    """Tendon scales stay. A firmness multiplies the pull: on F0 and A, or on the width."""
    count, rows = len(trials.muscles), np.isfinite(trials.knee_nm)
    at, reference_nm = trials.posture(start.tendon_scale, start.width), trials.knee_nm[rows]
    arm_m, passive_m = at.arm_m[rows], (at.arm_m * at.passive)[rows]
    off_peak = at.stretch[rows] ** 2
    groups = np.column_stack([trials.extends, ~trials.extends]).astype(float)
    baseline_nm = max(float(np.std(reference_nm)), 0.1)

    def packed(*parts: Series | float) -> Series:
        sizes = (count, count, 2, 1, 1, 1)
        return np.concatenate([np.broadcast_to(p, n) for p, n in zip(parts, sizes, strict=True)])

    def unpacked(values: Series) -> Parameters:
        log_force, shape, passive, shared = np.split(values, [count, 2 * count, -3])
        width = float(np.clip(np.exp(shared[0]), *WIDTH_RANGE))
        force_n = np.clip(np.exp(log_force), *trials.force_range_n)
        return Parameters(force_n, shape, start.tendon_scale, groups @ passive, width, *shared[1:])

    lowest = packed(
        np.log(trials.force_range_n[0]),
        trials.lowest_shape,
        0,
        np.log(WIDTH_RANGE[0]),
        -LARGEST_OFFSET_NM,
        0,
    )
    highest = packed(
        np.log(trials.force_range_n[1]),
        STRAIGHTEST_SHAPE,
        1,
        np.log(WIDTH_RANGE[1]),
        LARGEST_OFFSET_NM,
        LONGEST_DELAY_MS,
    )
    centre = packed(
        np.log(start.max_force_n), start.shape, 0, np.log(start.width), 0, start.delay_ms
    )
    spread = packed(*SPREAD.values()) * packed(1, 1, 1, 1, baseline_nm, 1)
    firm = packed(firmness, firmness, 1, width_firmness, 1, 1)
    pull = PULL * np.sqrt(len(reference_nm)) * firm / spread

    def evaluate(values: Series) -> tuple[Parameters, Series, Series, Series, Series, Series]:
        p = unpacked(values)
        excitation = p.excitation(trials)[rows]
        active = activation(excitation, p.shape)
        lever = p.max_force_n * arm_m * np.exp(-off_peak / p.width)
        torques_nm = lever * active + p.max_force_n * passive_m * p.passive
        errors = (torques_nm.sum(axis=1) + p.offset_nm - reference_nm) / baseline_nm
        return p, excitation, active, lever, torques_nm, errors

    def residuals(values: Series) -> Series:
        # arcsinh keeps a spike in the reference from steering the fit.
        return np.concatenate([np.arcsinh(evaluate(values)[-1]), pull * (values - centre)])

    def jacobian(values: Series) -> Series:
        p, excitation, active, lever, torques_nm, errors = evaluate(values)
        whole = np.expm1(p.shape)
        steepness = active + 1 / whole
        row = int(p.delay_ms / 1000 * GRID_HZ)
        change = (trials.delayed(row + 1) - trials.delayed(row))[rows] * GRID_HZ / 1000
        columns = [
            torques_nm,
            lever * (excitation * steepness - active * (1 + 1 / whole)),
            (p.max_force_n * passive_m) @ groups,
            (lever * active * off_peak).sum(axis=1) / p.width,
            np.ones(len(errors)),
            (lever * p.shape * steepness * change).sum(axis=1),
        ]
        weights = 1 / (baseline_nm * np.hypot(1, errors))
        return np.vstack([np.column_stack(columns) * weights[:, None], np.diag(pull)])

    margin = 0.02 * (highest - lowest)
    found = least_squares(
        residuals,
        np.clip(centre, lowest + margin, highest - margin),
        jacobian,
        bounds=(lowest, highest),
        x_scale=spread,
        ftol=1e-4,
        max_nfev=40,
    )
    return unpacked(found.x)
