"""Torque assistance: the device adds a share of what the wearer's muscles are about to give."""

import math

from myoexo.controller.interfaces import Command, Mode
from myoexo.controller.kernels import Record, kernel, record
from myoexo.controller.safety.limits import MOST_DAMPING, Adjustment

DEAD_BAND_NM = 0.3


class Share:
    def __init__(self, share: float) -> None:
        self._share = share
        self._law = record(
            wanted_share=share,
            share=share,
            dead_band_nm=DEAD_BAND_NM,
            fade_in_s=1.0,
            fade_back_s=0.25,
            fade_out_s=0.03,
            fade=0.0,
            begun=0.0,
            last_nm=0.0,
        )
        _share(self._law.copy(), 0.0, 1.0, 0.001)

    def start(self) -> None:
        self._law["share"] = self._law["wanted_share"]
        self._law["fade"] = self._law["begun"] = self._law["last_nm"] = 0.0

    def adjust(self, adjustment: Adjustment) -> None:
        self._law["wanted_share"] = self._share * adjustment.assistance

    def command(self, estimate: float, trust: float, last: Command, dt_s: float) -> Command:
        # Estimates count extension as positive, and commands flexion.
        torque_nm = -_share(self._law, estimate, trust, dt_s)
        # What a bad signal has already set moving is caught.
        return Command(
            Mode.TORQUE, True, torque_nm=torque_nm, damping=0.0 if trust else MOST_DAMPING
        )


@kernel
def _share(laws: Record, own_nm: float, trust: float, dt_s: float) -> float:
    law = laws[0]
    law.share += min(max(law.wanted_share - law.share, -dt_s), dt_s)
    law.begun = min(1.0, law.begun + dt_s / law.fade_in_s)
    law.fade = min(max(trust, law.fade - dt_s / law.fade_out_s), law.fade + dt_s / law.fade_back_s)
    # Nothing inside the dead band, and the full share from twice as far, with no step between.
    size_nm = law.share * abs(own_nm)
    size_nm = min(size_nm, 2 * max(0.0, size_nm - law.dead_band_nm))
    if trust > 0:
        law.last_nm = math.copysign(size_nm, own_nm)
    return float(min(law.begun, law.fade) * law.last_nm)
