"""How quiet and how loud a muscle's channel is."""

from typing import Self

from pydantic import Field, model_validator

from myoexo.controller.model import LARGEST_LEVEL, Stored


class Level(Stored):
    """A channel's mean amplitude, in the recording's units: relaxed, and the most sustained."""

    rest: float = Field(ge=-LARGEST_LEVEL)
    peak: float = Field(le=LARGEST_LEVEL)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.peak <= self.rest:
            raise ValueError("peak must exceed rest")
        return self
