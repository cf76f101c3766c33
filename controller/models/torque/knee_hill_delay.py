"""How long a knee model's filters take to answer a step in the EMG."""

import math

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.estimator import Names
from myoexo.controller.kernels import kernel
from myoexo.controller.models.torque.knee_geometry import MUSCLES
from myoexo.controller.models.torque.knee_hill import TORQUES, KneeModel
from myoexo.controller.signals import filters
from myoexo.controller.signals.activation import cleaning_filter, is_raw
from myoexo.controller.signals.filters import Sections, advance

_STEPS, _STEP_S = 101, 0.4
_STEP_EXCITATION = 0.2
_EMG_BAND_HZ = (40.0, 140.0)


def half_time_ms(model: KneeModel, inputs: Names, mains_hz: float | None, rate_hz: float) -> float:
    """The median time that `knee_nm_active` takes to reach half of a step, on the live kernels.

    The extensors (or, without any, the flexors) step from rest to a fifth of `mvc`. A raw channel
    gets seeded noise in the band of EMG. An envelope gets a clean step: add its sensor's own lag.
    """
    rows, rng = math.ceil(_STEP_S * rate_hz), np.random.default_rng(0)
    step = model.step(inputs, mains_hz, rate_hz)
    extend = any(MUSCLES[name].extends for name in model.muscles)
    on = np.tile(np.repeat([0.0, 1.0], rows), _STEPS)
    samples = np.full((len(on), len(inputs)), 60.0)
    for m, (name, muscle) in enumerate(model.muscles.items()):
        rise = _STEP_EXCITATION * (muscle.mvc - muscle.rest) * (MUSCLES[name].extends == extend)
        samples[:, m] = muscle.rest + on * rise
        if is_raw(inputs[m]):
            low_hz, high_hz = np.multiply(_EMG_BAND_HZ, min(1, rate_hz / 400))
            band = [filters.high_pass(2, low_hz, rate_hz), filters.low_pass(2, high_hz, rate_hz)]
            noise = _filtered(np.concatenate(band), rng.standard_normal(len(on)))
            cleaning = cleaning_filter(inputs[m], mains_hz, rate_hz, muscle.whitening_hz)
            samples[:, m] -= (1 - on) * muscle.rest / 4  # `rest` lies above a relaxed muscle's mean
            samples[:, m] *= noise / np.abs(_filtered(cleaning, noise)).mean()
    out = np.empty((len(on), len(model.outputs)))
    step(samples, out)
    steps = out[:, TORQUES.index("knee_nm_active")].reshape(_STEPS, 2, rows)[:, 1]
    reached = steps / steps[:, rows // 2 :].mean() >= 0.5
    waited = np.where(reached.any(axis=1), reached.argmax(axis=1), rows)
    return 1000 * float(np.median(waited)) / rate_hz


@kernel
def _filtered(sections: Sections, values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.array([advance(sections, value) for value in values])
