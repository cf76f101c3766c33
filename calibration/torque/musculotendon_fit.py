"""The musculotendon model's parameters against a reference torque, by bounded least squares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from myoexo.calibration.common.grid import GRID_HZ, Series, bridged
from myoexo.calibration.torque import dynamic_fit
from myoexo.calibration.torque.knee_trials import Mask, Trials
from myoexo.controller.kernels import kernel
from myoexo.controller.models.torque import knee_musculotendon as model
from myoexo.controller.models.torque.knee_geometry import Anatomy, along, path_records
from myoexo.controller.models.torque.knee_hill import (
    FORCE_RANGE_N,
    LARGEST_OFFSET_NM,
    LONGEST_DELAY_MS,
    SHAPE_RANGE,
    TENDON_SCALE_RANGE,
    WIDTH_RANGE,
    KneeModel,
)
from myoexo.controller.models.torque.knee_musculotendon import (
    KneeMusculotendon,
    Muscle,
    MuscleTendon,
)

# Moving a parameter by its spread must be worth an error of this share of the torque.
PULL = 0.003
# The command leads the muscle, and so knows only the present posture. Its error counts this much,
# or a fit would lean on postures that the motor is never told of.
COMMAND = 0.15
NEARBY_S, QUIET = 4.0, 0.1  # a rest counts as if its torque were this share of the usual one
UNDETERMINED = 0.7  # the share of a parameter's spread that the data leave
FIRM = 5.0  # times the pull, on such a parameter
# An envelope's resting level is uncertain, but a raw channel's is its noise. A threshold above that
# would delay the help, and much tone would let the posture stand in for a weak signal.
_RAW_TONE = (0.0, 0.012)
_NUDGE = 1e-3  # of a spread, for the slopes


class Prior(NamedTuple):
    """One that has a `ratio` is fitted as its logarithm, in which its `spread` is given too."""

    words: str
    usual: float
    spread: float
    bounds: tuple[float, float]
    ratio: bool = False


# Each muscle has its own of these. A strength is relative to the muscle's group.
OWN = {
    "strength": Prior("strength", 1.0, 0.5, (0.05, 20.0), ratio=True),
    "tendon_scale": Prior("tendon length", 1.0, 0.07, TENDON_SCALE_RANGE),
    "fibre_scale": Prior("fibre length", 1.0, 0.2, model.FIBRE_SCALE_RANGE, ratio=True),
    "tone": Prior("tone", 0.01, 0.03, model.TONE_RANGE),
}
# The usual times and speed are Thelen's (2003). The strain takes in the aponeurosis too.
SHARED = {
    "extensors": Prior("the extensors' strength", 1.0, 2.0, (0.01, 100.0), ratio=True),
    "flexors": Prior("the flexors' strength", 1.0, 2.0, (0.01, 100.0), ratio=True),
    "shape": Prior(
        "the nonlinearity",
        dynamic_fit.USUAL_SHAPE,
        1.5,
        (SHAPE_RANGE[0], dynamic_fit.STRAIGHTEST_SHAPE),
    ),
    "passive": Prior("the passive share", 0.3, 1.0, (0.0, 1.0)),
    "width": Prior("the force–length width", 0.2, 0.7, WIDTH_RANGE, ratio=True),
    "delay_ms": Prior("the delay", 30.0, 30.0, (0.0, LONGEST_DELAY_MS)),
    "offset_nm": Prior("the offset", 0.0, 10.0, (-LARGEST_OFFSET_NM, LARGEST_OFFSET_NM)),
    "rise_ms": Prior("the rise time", 15.0, 0.4, model.RISE_RANGE_MS, ratio=True),
    "fall_ms": Prior("the fall time", 50.0, 0.4, model.FALL_RANGE_MS, ratio=True),
    "fastest_lengths_s": Prior("the top speed", 10.0, 0.7, model.FASTEST_RANGE, ratio=True),
    "tendon_strain": Prior("the tendons' strain", 0.07, 0.7, model.STRAIN_RANGE, ratio=True),
    "speed_share": Prior("the command's share of the speed", 0.7, 1.0, (0.0, 1.0)),
}


class Problem:
    """A parameter vector holds each of `OWN` for every muscle, and then `SHARED`. Each entry counts
    spreads from its usual value. `levels` has the muscles' filters and levels."""

    def __init__(
        self,
        trials: Trials,
        levels: KneeModel,
        raw: Mask,
        anatomies: Sequence[Anatomy],
        scales: Series,
    ) -> None:
        self._trials, self._levels, self._anatomies = trials, levels, anatomies
        self._count = count = len(anatomies)
        shapes = trials.lowest_shape, dynamic_fit.STRAIGHTEST_SHAPE
        shared = SHARED | {"shape": SHARED["shape"]._replace(bounds=shapes)}
        self.priors = [*(each for each in OWN.values() for _ in anatomies), *shared.values()]
        usual, self._spread, bounds, self._ratio = map(
            np.array, [*zip(*self.priors, strict=True)][1:]
        )
        own = {name: slice(n * count, (n + 1) * count) for n, name in enumerate(OWN)}
        usual[own["tendon_scale"]] = scales
        bounds[own["tone"]][raw] = _RAW_TONE
        # The groups' strengths start from the stiff model's.
        stiff_n = np.array([muscle.max_force_n for muscle in levels.muscles.values()])
        published_n = np.array([each.max_force_n for each in anatomies])
        for place, group in enumerate((trials.extends, ~trials.extends), len(OWN) * count):
            usual[place] = stiff_n[group].sum() / published_n[group].sum() if group.any() else 1
        self._usual, self._bounds = usual, bounds.T
        self._limits = [self._steps(each) for each in self._bounds]
        paths = path_records(anatomies, scales.tolist(), 1.0)
        self._at = along(paths, trials.knee_deg, trials.hip_deg)

    def _steps(self, values: Series) -> Series:
        steps, ratio = values - self._usual, self._ratio
        steps[ratio] = np.log(values[ratio] / self._usual[ratio])
        return np.asarray(steps / self._spread)

    def values(self, steps: Series) -> Series:
        change = steps * self._spread
        values = np.where(
            self._ratio, self._usual * np.exp(change * self._ratio), self._usual + change
        )
        return np.asarray(np.clip(values, *self._bounds))

    def model(self, steps: Series) -> KneeMusculotendon:
        values, own_count = self.values(steps).tolist(), len(OWN) * self._count
        shared = dict(zip(SHARED, values[own_count:], strict=True))
        groups = {True: shared.pop("extensors"), False: shared.pop("flexors")}
        alike, muscles = {name: shared.pop(name) for name in ("shape", "passive")}, {}
        for m, (name, stiff) in enumerate(self._levels.muscles.items()):
            own, anatomy = (
                dict(zip(OWN, values[m : own_count : self._count], strict=True)),
                self._anatomies[m],
            )
            force_n = own.pop("strength") * groups[anatomy.extends] * anatomy.max_force_n
            own["max_force_n"] = float(np.clip(force_n, *FORCE_RANGE_N))
            muscles[name] = MuscleTendon.model_validate(
                dict(stiff) | alike | own | {"geometry": model.Geometry.of(anatomy)}
            )
        return KneeMusculotendon.model_validate(
            {"envelope": self._levels.envelope, "muscles": muscles} | shared
        )

    def knee_nm(self, steps: Series) -> Series:
        return np.asarray(self._torques_nm(steps)[0].sum(axis=1))

    def _torques_nm(self, steps: Series) -> Series:
        """The muscles' torques, and then the command as it was one lead earlier. Each has a column
        for every muscle."""
        it, trials = self.model(steps), self._trials
        shapes, forces_n = np.array([(m.shape, m.max_force_n) for m in it.muscles.values()]).T
        excitations = np.array([trials.delayed(it.delay_ms / 1000 * GRID_HZ), trials.excitation])
        drives = dynamic_fit.activation(excitations, shapes)
        pulls = _pulls(it.relaxed(GRID_HZ), drives, self._at.length_m, trials.first_row)
        torques_nm = self._at.arm_m * forces_n * pulls
        torques_nm[0] += it.offset_nm / self._count
        torques_nm[1] = trials.delayed((it.delay_ms + it.rise_ms) / 1000 * GRID_HZ, torques_nm[1])
        return np.asarray(torques_nm)

    def solve(self, knee_nm: Series, firmness: Series, start: Series) -> tuple[Series, Series]:
        """The parameters, and the share of each one's spread that the data leave. Rows where
        `knee_nm` is NaN are not fitted."""
        rows = np.isfinite(knee_nm)
        scale_nm = _scale_nm(knee_nm)[rows]
        pull = PULL * np.sqrt(rows.sum()) * firmness

        def softened(torques_nm: Series) -> tuple[Series, Series]:
            """Errors whose squares add up to Cauchy's loss, and their slopes. A step across two
            force plates then steers nothing."""
            errors = (torques_nm.sum(axis=2) - knee_nm)[:, rows] / scale_nm
            squares = errors**2 + 1e-12
            weights = np.sqrt(np.log1p(squares) / squares)
            counts = np.array([[1.0], [COMMAND]])
            return counts * errors * weights, counts / ((1 + squares) * weights * scale_nm)

        def residuals(steps: Series) -> Series:
            return np.concatenate([softened(self._torques_nm(steps))[0].ravel(), pull * steps])

        def jacobian(steps: Series) -> Series:
            now_nm = self._torques_nm(steps)
            nudges = np.where(steps + _NUDGE < self._limits[1], _NUDGE, -_NUDGE)
            # A muscle's own parameter changes no other muscle, so all are nudged in one run.
            sizes = [self._count] * len(OWN) + [1] * len(SHARED)
            columns, kinds = [], np.repeat(np.arange(len(sizes)), sizes)
            for kind in range(len(sizes)):
                change_nm = self._torques_nm(steps + nudges * (kinds == kind)) - now_nm
                columns.append(change_nm if kind < len(OWN) else change_nm.sum(axis=2))
            slopes = np.dstack(columns)[:, rows] / nudges * softened(now_nm)[1][..., None]
            return np.vstack([*slopes, np.diag(pull)])

        found = least_squares(
            residuals,
            np.clip(start, self._limits[0] + 0.03, self._limits[1] - 0.03),
            jacobian,
            bounds=self._limits,
            ftol=1e-3,
            max_nfev=25,
        )
        return found.x, pull * np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))


def _scale_nm(knee_nm: Series) -> Series:
    """EMG errs in proportion to the effort, so each error counts against the torques about it.
    Otherwise a run would outweigh any walk."""
    squares = bridged(knee_nm) ** 2
    nearby = uniform_filter1d(squares, round(NEARBY_S * GRID_HZ))
    return np.asarray(np.sqrt(nearby + QUIET**2 * squares.mean()).clip(0.1))


@kernel
def _pulls(
    muscles: Sequence[Muscle], drives: Series, lengths_m: Series, first_row: NDArray[np.int64]
) -> Series:
    out = np.empty(drives.shape)
    for i in range(len(lengths_m)):
        for m in range(len(muscles)):
            if first_row[i] == i:
                muscles[m].fibre.length_m, muscles[m].fibre.along = np.nan, np.inf
            out[0, i, m] = model.pull(muscles[m], drives[0, i, m], lengths_m[i, m])
            out[1, i, m] = model.coming(muscles[m], drives[1, i, m])[0]
    return out
