"""A joint's angle 50 to 200 ms ahead, and how far to trust it.

See docs/researcher/forecast.md.
"""

import math
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from myoexo.controller.estimator import PLAUSIBLE_DEG, Block, Model, Names, Step, is_muscle
from myoexo.controller.kernels import kernel
from myoexo.controller.models.forecast_regressors import (
    HORIZONS,
    HORIZONS_MS,
    Matrix,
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
GIVEN, PLAIN, LEARNED = range(3)  # the changes that were promised for it
HARMLESS_DEG = 2.0
ERROR_MEMORY_S, PROMPT_S, RECOVERY_S = 1.0, 0.02, 0.3
# Of a hedged forecast. Ten times less of either changes its error by a few percent.
HEDGE_MEMORY_S = 3.0
AGREEING_DEG = 0.3  # closer than this to the plain forecast, the learned one keeps its share

_LIMITS = ("low_deg", "high_deg", "fastest_deg_s")
_GAINS = ("memory", "prompt", "recovery", "hedge_memory")
_STATE = ("missed", "moved", "moving", "departed", "rightly", "confidence", "leading")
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

    def plain_slopes(self) -> Matrix:
        """Of a linear forecast from the angle alone, to fall back on. Empty if there is none."""
        return ()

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

    def step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        past = history(inputs[:-1], self.amplitudes, mains_hz, rate_hz, 1.0)
        model = weights(*self.parts())
        return self._step(past, model, self.plain_slopes(), rate_hz, len(self.amplitudes))

    def angle_only_step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        """Takes the same rows, but no output depends on the muscles."""
        past = history(inputs[:-1], self.amplitudes, mains_hz, rate_hz)
        return self._step(past, weights(None, self.angle_only), (), rate_hz, 0)

    def _step(
        self, past: History, model: Weights, plain: Matrix, rate_hz: float, muscles: int
    ) -> Step:
        times_s = ERROR_MEMORY_S, PROMPT_S, RECOVERY_S, HEDGE_MEMORY_S
        gains = (-math.expm1(-1 / (s * rate_hz)) for s in times_s)
        limits = (getattr(self, name) for name in _LIMITS)
        watch = np.array([(*limits, *gains, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0)], WATCH)
        promised = np.zeros((3, int(CHECKED_S * rate_hz) + 2))
        features = np.zeros(feature_count(len(self.amplitudes)))
        slopes = np.array(plain, np.float64).reshape(-1, ANGLE_FEATURES)
        return partial(_forecast, past, model, slopes, watch, muscles, promised, features)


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
def _bounded(watch: np.void, now_deg: float, h: int, lead_deg: float) -> float:
    low_deg = min(watch["low_deg"] - MARGIN_DEG, now_deg)
    high_deg = max(watch["high_deg"] + MARGIN_DEG, now_deg)
    reach_deg = SPEED_MARGIN * watch["fastest_deg_s"] * HORIZONS_MS[h] / 1000
    down_deg, up_deg = min(now_deg - low_deg, reach_deg), min(high_deg - now_deg, reach_deg)
    bounded_deg: float = watch["moving"] * min(max(lead_deg, -down_deg), up_deg)
    return bounded_deg


@kernel
def _hedge(
    watch: np.void, past: History, slopes: Block, promised: Block, features: Block, leads: Block
) -> None:
    """Keeps as much of the learned forecast's departure from the plain one as would have been best
    lately, by least squares."""
    joint, now_deg = past.channels[-1], features[0]
    moved_deg = now_deg - delayed(joint, past.ring[-1], CHECKED_S)
    promised_deg = delayed(joint, promised[PLAIN], CHECKED_S)
    departure_deg = delayed(joint, promised[LEARNED], CHECKED_S) - promised_deg
    gain = watch["hedge_memory"]
    watch["departed"] += gain * (squared(departure_deg) - watch["departed"])
    watch["rightly"] += gain * (departure_deg * (moved_deg - promised_deg) - watch["rightly"])
    share = (watch["rightly"] + AGREEING_DEG**2) / (watch["departed"] + AGREEING_DEG**2)
    for h in range(HORIZONS):
        plain_deg = 0.0
        for n in range(ANGLE_FEATURES):
            plain_deg += slopes[h, n] * features[n]
        plain_deg = _bounded(watch, now_deg, h, plain_deg)
        if h == CHECKED:
            at = (joint["count"] - 1) % promised.shape[1]
            promised[PLAIN, at], promised[LEARNED, at] = plain_deg, leads[h]
        leads[h] = plain_deg + min(max(share, 0.0), 1.0) * (leads[h] - plain_deg)


@kernel
def _towards(watch: np.void, confidence: float, familiar: float) -> float:
    gain: float = watch["prompt"] if familiar < confidence else watch["recovery"]
    return confidence + gain * (familiar - confidence)


@kernel
def _judge(
    watch: np.void, past: History, muscles: int, hedged: bool, promised: Block, features: Block
) -> None:
    joint, now_deg = past.channels[-1], features[0]
    moved_deg = now_deg - delayed(joint, past.ring[-1], CHECKED_S)
    missed_deg = moved_deg - delayed(joint, promised, CHECKED_S)
    watch["moved"] += watch["memory"] * (squared(moved_deg) - watch["moved"])
    watch["missed"] += watch["memory"] * (squared(missed_deg) - watch["missed"])
    loudness = 0.0
    for n in range(muscles):
        loudness += math.sqrt(past.channels[n]["second"]) / muscles
    strange = max(
        _ramp(max(watch["low_deg"] - now_deg, now_deg - watch["high_deg"]), OUTSIDE_DEG),
        _ramp(max(abs(features[1]), abs(features[2])) / watch["fastest_deg_s"], TOO_FAST),
        _ramp(math.sqrt(watch["missed"] / (watch["moved"] + HARMLESS_DEG**2)), MISSING),
    )
    familiar = 1 - max(strange, _ramp(loudness, TOO_LOUD))
    watch["confidence"] = _towards(watch, watch["confidence"], familiar)
    # Loud muscles still fade the assistance, but a hedged forecast can lead without them.
    watch["leading"] = _towards(watch, watch["leading"], 1 - strange if hedged else familiar)


@kernel
def _forecast(
    past: History,
    model: Weights,
    slopes: Block,
    watches: NDArray[np.void],
    muscles: int,
    promised: Block,
    features: Block,
    samples: Block,
    out: Block,
) -> None:
    watch, hedged = watches[0], len(slopes) > 0
    for i in range(len(samples)):
        if not remember(past, samples[i]):
            out[i] = math.nan
            continue
        recall(past, features)
        change_deg(model, features, out[i])
        watch["moving"] += watch["prompt"] * (_moving(features) - watch["moving"])
        now_deg = features[0]
        for h in range(HORIZONS):
            out[i, h] = _bounded(watch, now_deg, h, out[i, h])
        if hedged:
            _hedge(watch, past, slopes, promised, features, out[i])
        promised[GIVEN, (past.channels[-1]["count"] - 1) % promised.shape[1]] = out[i, CHECKED]
        _judge(watch, past, muscles, hedged, promised[GIVEN], features)
        out[i, HORIZONS] = watch["confidence"]
        for h in range(HORIZONS):
            out[i, h] = now_deg + _ramp(watch["leading"], LEADING) * out[i, h]
