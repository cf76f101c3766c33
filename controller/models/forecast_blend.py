"""`auto`: the sum of a regression and a network, each already scaled by its share."""

from typing import Literal

from myoexo.controller.models.forecast import Forecaster
from myoexo.controller.models.forecast_regressors import Network, Regression


class Forecast(Forecaster):
    kind: Literal["forecast"] = "forecast"
    regression: Regression
    network: Network | None

    def parts(self) -> tuple[Network | None, Regression]:
        return self.network, self.regression
