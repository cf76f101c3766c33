"""The forecast of Coker et al. 2021: one small network."""

from typing import Literal

from myoexo.controller.models.forecast import Forecaster
from myoexo.controller.models.forecast_regressors import Network


class Narx(Forecaster):
    kind: Literal["narx"] = "narx"
    network: Network

    def parts(self) -> tuple[Network, None]:
        return self.network, None
