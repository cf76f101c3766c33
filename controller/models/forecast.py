"""A joint's angle 50 to 200 ms ahead, and how far to trust it.

See docs/researcher/forecast.md.
"""

import math
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from myoexo.controller.estimator import PLAUSIBLE_DEG, Model, Names, is_muscle
from myoexo.controller.kernels import kernel
from myoexo.controller.models.forecast_regressors import (
    HORIZONS,
    HORIZONS_MS,
    Network,
    Regression,
    Weights,
    change_deg,
    weights,
)
from myoexo.controller.signals.filters import squared
from myoexo.controller.signals.forecast_history import (
    ANGLE_DELAYS_S,
    ANGLE_FEATURES,
    Amplitude,
    History,
    delayed,
    feature_count,
    history,
    recall,
    remember,
)
from myoexo.controller.stream import Block, Step

ANGLES = ("elbow_deg", "knee_deg")

MARGIN_DEG, SPEED_MARGIN = 5.0, 1.5
# Where each effect begins, and where it is complete.
MOVING_DEG = (0.5, 2.0)  # the furthest that the angle has been from its present value
OUTSIDE_DEG = (15.0, 35.0)  # beyond the calibrated range
TOO_FAST = (2.0, 5.0)  # over the calibration's fastest
TOO_LOUD = (2.5, 5.0)  # the muscles' mean RMS over their peaks
MISSING = (0.8, 1.6)  # the recent error, over that of holding the angle
LEADING = (0.5, 1.0)  # the confidence: the lead is gone before the assistance fades

CHECKED = 1  # the horizon whose error is watched
CHECKED_S = HORIZONS_MS[CHECKED] / 1000
HARMLESS_DEG = 2.0
ERROR_MEMORY_S, PROMPT_S, RECOVERY_S = 1.0, 0.02, 0.3

_LIMITS = ("low_deg", "high_deg", "fastest_deg_s")
_GAINS = ("memory", "prompt", "recovery")
_STATE = ("missed", "moved", "moving", "confidence")
WATCH = np.dtype([(name, np.float64) for name in _LIMITS + _GAINS + _STATE])


def forecasts(angle: str) -> Names:
    return tuple(f"{angle}_{ms}ms" for ms in HORIZONS_MS)


def outputs_for(angle: str) -> Names:
    return (*forecasts(angle), "confidence")


class Forecaster(Model):
    """What both methods store. `angle_only` is the baseline, and takes no part in the forecast."""

    amplitudes: tuple[Amplitude, ...] = Field(min_length=1)
    low_deg: float = Field(ge=PLAUSIBLE_DEG[0])
    high_deg: float = Field(le=PLAUSIBLE_DEG[1])
    fastest_deg_s: float = Field(gt=0)
    angle_only: Regression

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high_deg <= self.low_deg:
            raise ValueError("high_deg must exceed low_deg")
        return self

    def parts(self) -> tuple[Network | None, Regression | None]:
        return None, self.angle_only

    def check(self, inputs: Names, outputs: Names) -> None:
        muscles = set(filter(is_muscle, inputs[:-1]))
        if not len(muscles) == len(inputs) - 1 == len(self.amplitudes) or inputs[-1] not in ANGLES:
            angles = " or ".join(ANGLES)
            raise ValueError(f"inputs must be a muscle for each of amplitudes, then {angles}")
        if outputs != outputs_for(inputs[-1]):
            raise ValueError(f"outputs must be {', '.join(outputs_for(inputs[-1]))}")
        self.angle_only.check(ANGLE_FEATURES)
        for part in self.parts():
            if part:
                part.check(feature_count(len(muscles)))

    def step(
        self, inputs: Names, mains_hz: float | None, rate_hz: float, cancels_mains: bool = False
    ) -> Step:
        past = history(inputs[:-1], self.amplitudes, mains_hz, rate_hz, 1.0, cancels_mains)
        return self._step(past, weights(*self.parts()), rate_hz, len(self.amplitudes))

    def angle_only_step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        """Takes the same rows, but no output depends on the muscles."""
        past = history(inputs[:-1], self.amplitudes, mains_hz, rate_hz)
        return self._step(past, weights(None, self.angle_only), rate_hz, 0)

    def _step(self, past: History, model: Weights, rate_hz: float, muscles: int) -> Step:
        gains = (-math.expm1(-1 / (s * rate_hz)) for s in (ERROR_MEMORY_S, PROMPT_S, RECOVERY_S))
        limits = (getattr(self, name) for name in _LIMITS)
        watch = np.array([(*limits, *gains, 0.0, 0.0, 0.0, 1.0)], WATCH)
        promised = np.zeros(int(CHECKED_S * rate_hz) + 2)
        features = np.zeros(feature_count(len(self.amplitudes)))
        return partial(_forecast, past, model, watch, muscles, promised, features)


@kernel
def _ramp(value: float, ends: tuple[float, float]) -> float:
    share = min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)
    return share * share * (3 - 2 * share)


@kernel
def _moving(features: Block) -> float:
    away_deg = furthest_deg = 0.0
    for n in range(1, ANGLE_FEATURES):
        away_deg += features[n] * (ANGLE_DELAYS_S[n] - ANGLE_DELAYS_S[n - 1])
        furthest_deg = max(furthest_deg, abs(away_deg))
    return _ramp(furthest_deg, MOVING_DEG)


@kernel
def _confidence(
    watch: np.void, past: History, muscles: int, promised: Block, features: Block
) -> float:
    joint, now_deg = past.channels[-1], features[0]
    moved_deg = now_deg - delayed(joint, past.ring[-1], CHECKED_S)
    missed_deg = moved_deg - delayed(joint, promised, CHECKED_S)
    watch["moved"] += watch["memory"] * (squared(moved_deg) - watch["moved"])
    watch["missed"] += watch["memory"] * (squared(missed_deg) - watch["missed"])
    loudness = 0.0
    for n in range(muscles):
        loudness += math.sqrt(past.channels[n]["second"]) / muscles
    familiar = 1 - max(
        _ramp(max(watch["low_deg"] - now_deg, now_deg - watch["high_deg"]), OUTSIDE_DEG),
        _ramp(max(abs(features[1]), abs(features[2])) / watch["fastest_deg_s"], TOO_FAST),
        _ramp(loudness, TOO_LOUD),
        _ramp(math.sqrt(watch["missed"] / (watch["moved"] + HARMLESS_DEG**2)), MISSING),
    )
    gain = watch["prompt"] if familiar < watch["confidence"] else watch["recovery"]
    watch["confidence"] += gain * (familiar - watch["confidence"])
    confidence: float = watch["confidence"]
    return confidence


@kernel
def _forecast(
    past: History,
    model: Weights,
    watches: NDArray[np.void],
    muscles: int,
    promised: Block,
    features: Block,
    samples: Block,
    out: Block,
) -> None:
    watch = watches[0]
    for i in range(len(samples)):
        if not remember(past, samples[i]):
            out[i] = math.nan
            continue
        recall(past, features)
        change_deg(model, features, out[i])
        watch["moving"] += watch["prompt"] * (_moving(features) - watch["moving"])
        now_deg = features[0]
        low_deg = min(watch["low_deg"] - MARGIN_DEG, now_deg)
        high_deg = max(watch["high_deg"] + MARGIN_DEG, now_deg)
        for h in range(HORIZONS):
            reach_deg = SPEED_MARGIN * watch["fastest_deg_s"] * HORIZONS_MS[h] / 1000
            down_deg, up_deg = min(now_deg - low_deg, reach_deg), min(high_deg - now_deg, reach_deg)
            out[i, h] = watch["moving"] * min(max(out[i, h], -down_deg), up_deg)
        promised[(past.channels[-1]["count"] - 1) % len(promised)] = out[i, CHECKED]
        out[i, HORIZONS] = confidence = _confidence(watch, past, muscles, promised, features)
        for h in range(HORIZONS):
            out[i, h] = now_deg + _ramp(confidence, LEADING) * out[i, h]
