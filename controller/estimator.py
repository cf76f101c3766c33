"""What every estimator's stored parameters have in common."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

Block = NDArray[np.float64]
# Fills its second argument from its first, and keeps the state in between.
Step = Callable[[Block, Block], None]
Names = tuple[str, ...]
LOWEST_DEG, HIGHEST_DEG = -30.0, 180.0
PLAUSIBLE_DEG = (2 * LOWEST_DEG, HIGHEST_DEG + 30)  # beyond these an angle is a sensor's glitch
LARGEST_LEVEL = 1e12


def is_muscle(channel: str) -> bool:
    return channel.startswith(("emg_", "env_"))


class Stored(BaseModel):
    """A part of a profile."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class Model(Stored):
    """Kernels do not check bounds, so validation must leave no way to overrun an array."""

    @abstractmethod
    def check(self, inputs: Names, outputs: Names) -> None:
        """Raises ValueError unless this model turns these inputs into these outputs."""

    @abstractmethod
    def step(self, inputs: Names, mains_hz: float | None, rate_hz: float) -> Step:
        """A fresh estimator, at rest: a `partial` of one kernel, which allocates nothing."""


class Level(Stored):
    """A channel's mean amplitude, in the recording's units: relaxed, and the most sustained."""

    rest: float = Field(ge=-LARGEST_LEVEL)
    peak: float = Field(le=LARGEST_LEVEL)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.peak <= self.rest:
            raise ValueError("peak must exceed rest")
        return self


class Signature(Stored):
    """What a channel's signal is like while its muscle works: `mean_hz` if it is raw, and for an
    envelope the `ripple` that nine in ten stretches of 0.2 s exceed, as a share of its rise.

    `quietest` is its lowest level, which is below `rest` if the wearer never let go.
    """

    quietest: float | None = Field(default=None, ge=-LARGEST_LEVEL, le=LARGEST_LEVEL)
    mean_hz: float | None = Field(default=None, ge=0, le=1e5)
    ripple: float | None = Field(default=None, ge=0, le=100)
