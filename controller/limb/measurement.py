"""What a sweep found, in the form in which it is stored and handed to a later session."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from myoexo.controller.estimator import Stored
from myoexo.controller.limb.curve import KNOTS, Sinusoid
from myoexo.controller.limb.observer import MEASURED, Limb

_Torque = Annotated[float, Field(ge=-1000, le=1000)]


class Measurement(Stored):
    """`curve_nm` is every 5° from −10°. `brace_nm` is a constant, a sine and a cosine."""

    format: Literal[1] = 1
    curve_nm: tuple[_Torque, ...] = Field(
        default=(0.0,) * KNOTS, min_length=KNOTS, max_length=KNOTS
    )
    brace_nm: tuple[_Torque, _Torque, _Torque] = (0.0, 0.0, 0.0)
    amplitude_nm: float = Field(ge=0, le=1000)
    reach_min_deg: float | None = None
    reach_max_deg: float | None = None
    play_deg: float | None = Field(default=None, ge=0, le=90)

    @classmethod
    def of(cls, limb: Limb) -> Self | None:
        if limb.stage != MEASURED:
            return None
        angles_deg = limb.reach_min_deg, limb.reach_max_deg, limb.play_deg
        low, high, play = (float(deg) if math.isfinite(deg) else None for deg in angles_deg)
        return cls(
            curve_nm=tuple(limb.curve_nm.tolist()),
            brace_nm=tuple(limb.brace.weights.tolist()),
            amplitude_nm=float(limb.amplitude_nm),
            reach_min_deg=low,
            reach_max_deg=high,
            play_deg=play,
        )

    def limb(self) -> Limb:
        return Limb(
            stage=MEASURED,
            curve_nm=np.array(self.curve_nm),
            brace=Sinusoid(weights=np.array(self.brace_nm)),
            amplitude_nm=self.amplitude_nm,
            reach_min_deg=-math.inf if self.reach_min_deg is None else self.reach_min_deg,
            reach_max_deg=math.inf if self.reach_max_deg is None else self.reach_max_deg,
            play_deg=math.nan if self.play_deg is None else self.play_deg,
        )
