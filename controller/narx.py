"""The forecast of Coker et al. 2021: one small network."""

from typing import Literal

from myoexo.controller.forecast import Forecaster
from myoexo.controller.forecasters import Network


class Narx(Forecaster):
    kind: Literal["narx"] = "narx"
    network: Network

    def parts(self) -> tuple[Network, None]:
        return self.network, None
