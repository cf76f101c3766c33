"""Tendon scales, F0 and A from pushes at held angles: Sartori et al. 2009, §IV-A."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from myoexo.calibration.common.grid import GRID_HZ, Series
from myoexo.calibration.torque.dynamic_fit import (
    STRAIGHTEST_SHAPE,
    Parameters,
    activation,
    fit_torque,
    usual,
)
from myoexo.calibration.torque.knee_trials import Trials
from myoexo.controller.models.torque.knee_geometry import MUSCLES, USUAL_WIDTH, Posture, posture
from myoexo.controller.models.torque.knee_hill import TENDON_SCALE_RANGE

# A brace gives a little under a push.
HOLD_WITHIN_DEG, SHORTEST_HOLD_S = 6.0, 2.0
LEAST_PUSH = 0.15  # of the span of all torque
FEWEST_ANGLES, ANGLES_APART_DEG = 3, 7.0
BINS, FEWEST_UPDATES, SMOOTHING_S = 12, 3, 0.3
SCALES = np.linspace(*TENDON_SCALE_RANGE, 41).round(2)
LARGEST_SCALE_ERROR = 0.02
# Between people. A doubtful scale is weighed against the earlier one by this.
SCALE_SPREAD = 0.1
PASSES = 3
FIRMNESS, RIGID = 3.0, 1000.0


@dataclass(frozen=True)
class Table:
    """One muscle's entries: the mean of all rows that share a hold and a bin of excitation."""

    hold: NDArray[np.int64]
    bin: NDArray[np.int64]
    excitation: Series
    force_n: Series
    knee_deg: Series
    hip_deg: Series

    def posture(self, muscle: str, scales: Series) -> Posture:
        return posture(
            [muscle] * len(scales), scales.tolist(), USUAL_WIDTH, self.knee_deg, self.hip_deg
        )


def find_holds(trials: Trials) -> list[slice]:
    """Stretches in which the posture stays while the torque changes."""
    angles = median_filter(np.column_stack([trials.knee_deg, trials.hip_deg]), (5, 1))
    least_nm = LEAST_PUSH * np.ptp(np.nanpercentile(trials.knee_nm, [1, 99]))
    holds, start = [], 0
    while start < len(angles):
        ahead = angles[start : np.searchsorted(trials.first_row, start, "right")]
        moved = (np.maximum.accumulate(ahead) - np.minimum.accumulate(ahead)).max(axis=1)
        rows = int(np.searchsorted(moved, HOLD_WITHIN_DEG))
        if rows < SHORTEST_HOLD_S * GRID_HZ:
            start += min(5, len(ahead))
            continue
        torque_nm = trials.knee_nm[start : start + rows]
        torque_nm = torque_nm[np.isfinite(torque_nm)]
        if len(torque_nm) and np.ptp(np.percentile(torque_nm, [5, 95])) > least_nm:
            holds.append(slice(start, start + rows))
        start += rows
    return holds


def distinct_deg(angles_deg: ArrayLike) -> list[float]:
    kept: list[float] = []
    for angle in np.sort(angles_deg):
        if not kept or angle - kept[-1] >= ANGLES_APART_DEG:
            kept.append(float(angle))
    return kept


def share_forces_n(torque_nm: Series, arm_m: Series, area: Series) -> Series:
    """Eq. 4 within one group: the forces of least cubed stress (Crowninshield and Brand 1981)."""
    pulls = np.maximum(arm_m * np.sign(torque_nm)[:, None], 0.0)
    weights = np.sqrt(pulls) * area**1.5
    total_m = np.maximum((pulls * weights).sum(axis=1), 1e-12)
    return np.asarray(weights * (np.abs(torque_nm) / total_m)[:, None])


def fit_isometric(
    trials: Trials, holds: list[slice], earlier_scales: Series
) -> tuple[Parameters, dict[str, str]]:
    """Also says why a muscle is undetermined. Such a muscle stays near its earlier scale."""
    # A change of width could stand in for a change of tendon scale, so the width is freed last.
    found = shared = fit_torque(trials, usual(trials, earlier_scales), width_firmness=RIGID)
    shapes = np.linspace(trials.lowest_shape, STRAIGHTEST_SHAPE, 101)
    doubts: dict[str, str] = {}
    for _ in range(PASSES):
        scales, force_n, shape = (
            v.copy() for v in (earlier_scales, found.max_force_n, found.shape)
        )
        doubts = {}
        for m, table in enumerate(_tables(trials, holds, found)):
            muscle = trials.muscles[m]
            if len(distinct_deg(table.knee_deg)) < FEWEST_ANGLES:
                doubts[muscle] = "pushed at too few angles"
                continue
            scale, error = _tendon_scale(table, muscle, force_n[m] * found.passive[m])
            if scale in TENDON_SCALE_RANGE:
                doubts[muscle] = f"at its bound of {scale:g}"
            elif error <= LARGEST_SCALE_ERROR:
                scales[m] = scale
            else:
                doubts[muscle] = "the angles disagree"
                if np.isfinite(error):
                    scales[m] += (scale - scales[m]) / (1 + (error / SCALE_SPREAD) ** 2)
            force_n[m], shape[m] = _force_curve(
                table, muscle, scales[m], found.passive[m], shapes, trials.force_range_n
            )
        shared = replace(found, tendon_scale=scales, max_force_n=force_n, shape=shape)
        found = fit_torque(trials, shared, FIRMNESS, RIGID)
    return fit_torque(trials, shared, FIRMNESS), doubts


def _tables(trials: Trials, holds: list[slice], found: Parameters) -> list[Table]:
    def smooth(values: Series) -> Series:
        return np.asarray(uniform_filter1d(values, round(SMOOTHING_S * GRID_HZ), axis=0))

    hold = np.full(len(trials.knee_nm), -1)
    for number, rows in enumerate(holds):
        hold[rows] = number
    known = np.isfinite(trials.knee_nm)
    hold[smooth(known.astype(float)) < 0.999] = -1
    torque_nm = smooth(np.where(known, trials.knee_nm, 0.0)) - found.offset_nm
    excitation, modelled_nm = smooth(found.excitation(trials)), smooth(found.torques_nm(trials))
    arm_m = trials.posture(found.tendon_scale, found.width).arm_m
    # Cross-sections are in proportion to the published strengths.
    area = np.array([MUSCLES[muscle].max_force_n for muscle in trials.muscles])
    relaxed_nm = replace(found, offset_nm=0.0).knee_nm(replace(trials, excitation=0 * excitation))
    tables = []
    for m, extends in enumerate(trials.extends):
        group = trials.extends == extends
        # The group also has to overcome its antagonists, which the paper leaves out.
        own_nm = torque_nm - modelled_nm[:, ~group].sum(axis=1)
        force_n = share_forces_n(own_nm, arm_m, area * group)[:, m]
        push_nm = (torque_nm - relaxed_nm) * (1 if extends else -1)
        pushing = (hold >= 0) & (push_nm > 0.05 * np.abs(torque_nm).max()) & (force_n > 0)
        top = np.percentile(excitation[pushing, m], 95) if pushing.any() else 0.0
        bins = (excitation[:, m] * BINS / max(top, 1e-9)).astype(np.int64)
        used = pushing & (bins > 0) & (bins < BINS)
        keys, entry, updates = np.unique(
            (hold * BINS + bins)[used], return_inverse=True, return_counts=True
        )
        kept = updates >= FEWEST_UPDATES
        columns = excitation[:, m], force_n, trials.knee_deg, trials.hip_deg
        means = ((np.bincount(entry, column[used]) / updates)[kept] for column in columns)
        tables.append(Table(keys[kept] // BINS, keys[kept] % BINS, *means))
    return tables


def _tendon_scale(table: Table, muscle: str, passive_n: float) -> tuple[float, float]:
    """Eqs. 5 and 6, and the result's standard error."""
    at = table.posture(muscle, SCALES)
    # Eq. 5 but for the factor F0, and per excitation, since a bin's entries differ a little in it.
    active = (table.force_n[:, None] - passive_n * at.passive) / at.active
    active /= table.excitation[:, None]

    def best(entries: NDArray[np.bool_]) -> float:
        bins = [active[entries & (table.bin == h)] for h in range(BINS)]
        # Relative to the mean: the plain deviation favours whichever scale makes activations small.
        deviations = [
            h * (len(a) - 1) * a.std(axis=0) / np.maximum(a.mean(axis=0), 1e-9)
            for h, a in enumerate(bins)
            if len(a) > 1
        ]
        return float(SCALES[np.argmin(np.sum(deviations, axis=0))]) if deviations else np.nan

    scale, holds = best(table.hold >= 0), np.unique(table.hold)
    # The jackknife's standard error, leaving out one hold at a time.
    error = np.std([best(table.hold != hold) for hold in holds]) * np.sqrt(len(holds) - 1)
    return scale, float(error)


def _force_curve(
    table: Table,
    muscle: str,
    scale: float,
    passive: float,
    shapes: Series,
    range_n: tuple[float, float],
) -> tuple[float, float]:
    """Eq. 7. For each A, the best F0 has a closed form."""
    at = table.posture(muscle, np.array([scale]))
    shares = at.active * activation(table.excitation[:, None], shapes) + passive * at.passive
    force_n = np.clip(table.force_n @ shares / (shares**2).sum(axis=0), *range_n)
    best = np.argmin(((shares * force_n - table.force_n[:, None]) ** 2).sum(axis=0))
    return float(force_n[best]), float(shapes[best])
