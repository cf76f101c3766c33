"""`auto`: the sum of a regression and a network, each already scaled by its share."""

from typing import Annotated, Literal

from pydantic import Field

from myoexo.controller.models.forecast import Forecaster
from myoexo.controller.models.forecast_regressors import (
    HORIZONS,
    Matrix,
    Network,
    Regression,
    Vector,
)
from myoexo.controller.signals.forecast_history import ANGLE_FEATURES


class _Blend(Forecaster):
    regression: Regression
    network: Network | None

    def parts(self) -> tuple[Network | None, Regression]:
        return self.network, self.regression


class Forecast(_Blend):
    kind: Literal["forecast"] = "forecast"


class HedgedForecast(_Blend):
    """Gives way to a plain linear forecast while that does better, as under a new load."""

    kind: Literal["hedged-forecast"] = "hedged-forecast"
    plain: tuple[
        Annotated[Vector, Field(min_length=ANGLE_FEATURES, max_length=ANGLE_FEATURES)], ...
    ] = Field(min_length=HORIZONS, max_length=HORIZONS)

    def plain_slopes(self) -> Matrix:
        return self.plain
