"""Locally weighted projection regression, a sample at a time.

Vijayakumar, D'Souza and Schaal 2005. The `a_` sums are its sufficient statistics. Inputs and target
should span about 1.
"""

import math
from typing import NamedTuple

import numpy as np

from myoexo.controller.kernels import kernel
from myoexo.controller.models.effort_map import Records, Vector
from myoexo.controller.models.lwpr import MOST_FIELDS, MOST_INPUTS, ReceptiveField

_SCALARS = ("weight", "seen", "mean_y", "a_e", "a_fit")
_PER_INPUT = ("centre", "root", "mean_x", "gradient_power")  # the metric is root²
_PER_PROJECTION = ("z", "beta", "a_zz", "a_zres", "a_h", "a_g", "a_error", "a_weight")
LEARNING_FIELD = np.dtype(
    [("projections", np.int64), ("steps", np.int64)]
    + [(name, np.float64) for name in _SCALARS]
    + [(name, np.float64, MOST_INPUTS) for name in _PER_INPUT + _PER_PROJECTION]
    + [(name, np.float64, (MOST_INPUTS, MOST_INPUTS)) for name in ("u", "a_xz")]
)


class Settings(NamedTuple):
    first_metric: float = 30.0
    rate: float = 0.01  # the usual step of a metric's root, as a share of it
    penalty: float = 1e-7  # γ, against ever smaller fields
    least_root: float = 0.3  # at 0 the gradient vanishes, and the input is lost for good
    add_below: float = 0.2  # w_gen
    prune_above: float = 0.9  # w_prune
    prune_worse: float = 3.0  # times a neighbour's squared error
    mature: float = 500.0  # the weight of samples after which that error counts
    ignore_below: float = 0.001
    forgetting: float = 0.999  # λ
    projection_gain: float = 0.9  # φ
    settled: float = 10.0  # the weight of samples after which a field's metric may move


class Learner:
    """Keeps no samples. `update` may be called again as more arrive."""

    def __init__(self, inputs: int, settings: Settings) -> None:
        if not 1 <= inputs <= MOST_INPUTS:
            raise ValueError(f"LWPR takes 1 to {MOST_INPUTS} inputs, not {inputs}")
        self._inputs, self._settings = inputs, settings
        self._fields, self._count = np.zeros(MOST_FIELDS, LEARNING_FIELD), 0

    def update(self, x: Vector, y: Vector) -> None:
        if x.shape != (len(y), self._inputs):
            raise ValueError(f"x must have shape {(len(y), self._inputs)}, not {x.shape}")
        x, y = (np.ascontiguousarray(values, np.float64) for values in (x, y))
        self._count = _learn(self._fields, self._count, self._settings, x, y)

    def fields(self) -> tuple[ReceptiveField, ...]:
        """Without those that have seen too little to hold a plane, unless all have."""
        fields = self._fields[: self._count]
        trusted = fields["seen"] >= min(2 * self._inputs, fields["seen"].max(initial=0))
        return tuple(_frozen(field, self._inputs) for field in fields[trusted])


def _frozen(field: np.void, inputs: int) -> ReceptiveField:
    """The projections are linear, so they fold into one slope."""
    slope, left = np.zeros(inputs), np.eye(inputs)
    for r in range(field["projections"]):
        u = field["u"][r, :inputs]
        z = left @ u / math.sqrt(u @ u + 1e-30)
        slope += field["beta"][r] * z
        left -= np.outer(z, field["a_xz"][r, :inputs] / field["a_zz"][r])
    centre = field["centre"][:inputs]
    return ReceptiveField(
        centre=tuple(centre.tolist()),
        metric=tuple((field["root"][:inputs] ** 2).tolist()),
        slope=tuple(slope.tolist()),
        offset=float(field["mean_y"] + slope @ (centre - field["mean_x"][:inputs])),
        variance=float(field["a_e"] / field["weight"]),
    )


@kernel
def _regress(
    field: np.void, settings: Settings, x: Vector, y: float, w: float, left: Vector
) -> tuple[float, float]:
    """Incremental partial least squares. Gives the errors before and after this sample's update."""
    keep, inputs = settings.forgetting, len(x)
    field["weight"] = keep * field["weight"] + w
    field["seen"] += w
    field["mean_y"] += w / field["weight"] * (y - field["mean_y"])
    for j in range(inputs):
        field["mean_x"][j] += w / field["weight"] * (x[j] - field["mean_x"][j])
        left[j] = x[j] - field["mean_x"][j]
    unseen = residual = y - field["mean_y"]
    for r in range(field["projections"]):
        u, a_xz = field["u"][r], field["a_xz"][r]
        z, length = 0.0, 1e-30
        for j in range(inputs):
            z += u[j] * left[j]
            length += u[j] * u[j]
        z /= math.sqrt(length)
        field["z"][r] = z
        unseen -= field["beta"][r] * z
        field["a_error"][r] = keep * field["a_error"][r] + w * unseen * unseen
        field["a_weight"][r] = keep * field["a_weight"][r] + w
        a_zz = field["a_zz"][r]
        # The constant is a ridge: a direction without spread gets no slope.
        field["a_zz"][r] = keep * a_zz + w * (z * z + 1e-6)
        field["a_zres"][r] = keep * field["a_zres"][r] + w * z * residual
        field["beta"][r] = field["a_zres"][r] / field["a_zz"][r]
        for j in range(inputs):
            loading = a_xz[j] / a_zz
            a_xz[j] = keep * a_xz[j] + w * left[j] * z
            u[j] = keep * u[j] + w * left[j] * residual
            left[j] -= z * loading
        residual -= field["beta"][r] * z
    field["a_e"] = keep * field["a_e"] + w * unseen * unseen
    field["a_fit"] = keep * field["a_fit"] + w * residual * residual
    return unseen, residual


@kernel
def _reshape(
    field: np.void, settings: Settings, x: Vector, w: float, unseen: float, residual: float
) -> None:
    """A step of the metric down the gradient of the penalised leave-one-out error."""
    keep, total = settings.forgetting, field["weight"]
    by_weight, leverage = unseen * unseen - field["a_e"] / total, 0.0
    for r in range(field["projections"]):
        q = field["z"][r] / field["a_zz"][r]
        by_weight -= 2 * residual * q * field["a_h"][r] + 2 * q * q * field["a_g"][r]
        leverage += w * field["z"][r] * q
    # While the regression is still moving, its errors say little about the field's shape.
    calm = min(field["a_fit"] / (field["a_e"] + 1e-30), 1.0) ** 4
    for r in range(field["projections"]):
        term = w * unseen * field["z"][r]
        field["a_h"][r] = keep * field["a_h"][r] + calm * term / max(1 - leverage, 0.1)
        field["a_g"][r] = keep * field["a_g"][r] + calm * term * term / max(1 - leverage, 0.1)
    field["steps"] += 1
    memory, trace = max(1 / field["steps"], 1 - keep), 0.0
    for j in range(len(x)):
        root, gap = field["root"][j], x[j] - field["centre"][j]
        gradient = w * root * (4 * settings.penalty / len(x) * root * root - by_weight * gap * gap)
        # Scaling by the gradient's usual size frees the rate from the target's noise.
        field["gradient_power"][j] += memory * (gradient * gradient - field["gradient_power"][j])
        step = settings.rate * calm * gradient / math.sqrt(field["gradient_power"][j] + 1e-30)
        field["root"][j] = max(root * (1 - min(max(step, -0.1), 0.1)), settings.least_root)
        trace += field["root"][j] ** 2
    # A field that widened in every direction would cover all inputs, and none could be added again.
    least = settings.first_metric * len(x)
    if trace < least:
        for j in range(len(x)):
            field["root"][j] *= math.sqrt(least / trace)


@kernel
def _grow(field: np.void, settings: Settings, inputs: int) -> None:
    """Adds a projection once the newest has proved to be worth having."""
    last = field["projections"] - 1
    if last + 1 < inputs and field["a_weight"][last] > max(0.9 * field["weight"], 2 * inputs):
        newest = field["a_error"][last] / field["a_weight"][last]
        before = field["a_error"][last - 1] / field["a_weight"][last - 1]
        if newest < settings.projection_gain * before:
            field["projections"] += 1


@kernel
def _outdone(field: np.void, neighbour: np.void, settings: Settings) -> bool:
    """A field centred on a ridge lowers its mean error by widening. It must make way instead."""
    error, other = field["a_e"] / field["weight"], neighbour["a_e"] / neighbour["weight"]
    mature = min(field["seen"], neighbour["seen"]) > settings.mature
    return bool(mature and error > settings.prune_worse * other)


@kernel
def _learn(fields: Records, count: int, settings: Settings, xs: Vector, ys: Vector) -> int:
    """The last of `fields` stays blank, as the pattern for a new one."""
    inputs = xs.shape[1]
    left = np.empty(inputs)
    for i in range(len(ys)):
        x, y = xs[i], ys[i]
        best, second, best_w, second_w = -1, -1, 0.0, 0.0
        for k in range(count):
            field, distance = fields[k], 0.0
            for j in range(inputs):
                distance += (field["root"][j] * (x[j] - field["centre"][j])) ** 2
            w = math.exp(-0.5 * distance)
            if w > best_w:
                best, second, best_w, second_w = k, best, w, best_w
            elif w > second_w:
                second, second_w = k, w
            if w > settings.ignore_below:
                unseen, residual = _regress(field, settings, x, y, w, left)
                if field["seen"] > settings.settled + 2 * inputs:
                    _reshape(field, settings, x, w, unseen, residual)
                    _grow(field, settings, inputs)
        if best_w < settings.add_below and count < len(fields) - 1:
            fields[count] = fields[-1]
            new = fields[count]
            new["projections"], new["mean_y"] = min(2, inputs), y
            new["weight"] = new["seen"] = 1.0
            near = best_w > 0.1 * settings.add_below
            for j in range(inputs):
                new["centre"][j] = new["mean_x"][j] = x[j]
                new["root"][j] = fields[best]["root"][j] if near else settings.first_metric**0.5
                new["a_zz"][j] = 1e-6
            count += 1
        elif second_w > settings.prune_above:
            # Of two fields that say the same, the narrower goes.
            excess = 0.0
            for j in range(inputs):
                excess += fields[best]["root"][j] ** 2 - fields[second]["root"][j] ** 2
            count -= 1
            fields[best if excess > 0 else second] = fields[count]
        elif second_w > settings.add_below and _outdone(fields[best], fields[second], settings):
            count -= 1
            fields[best] = fields[count]
    return count
