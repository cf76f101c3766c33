"""Torque assistance: the device adds a share of what the wearer's muscles are about to give."""

import math

from myoexo.controller.interfaces import Command, Mode
from myoexo.controller.kernels import Record, kernel, record
from myoexo.controller.safety.limits import MOST_DAMPING, Adjustment

DEAD_BAND_NM = 0.3
RESTING_NM, RESTING_S = 0.3, 0.2  # a bad signal is found out before it has raised the mean so far


class Share:
    """If it `catches`, a resting leg that a bad signal has set moving is damped."""

    def __init__(self, share: float, catches: bool = False) -> None:
        self._share, self._catching = share, MOST_DAMPING * catches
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
            usual_nm=0.0,
        )
        _share(self._law.copy(), 0.0, 1.0, 0.001)

    def start(self) -> None:
        self._law["share"] = self._law["wanted_share"]
        self._law["fade"] = self._law["begun"] = self._law["last_nm"] = 0.0

    def adjust(self, adjustment: Adjustment) -> None:
        self._law["wanted_share"] = self._share * adjustment.assistance

    def command(self, estimate: float, trust: float, last: Command, dt_s: float) -> Command:
        # Estimates count extension as positive, and commands flexion.
        help_nm, was_resting = _share(self._law, estimate, trust, dt_s)
        damping = self._catching if was_resting and not trust else 0.0
        return Command(Mode.TORQUE, True, torque_nm=-help_nm, damping=damping)


@kernel
def _share(laws: Record, own_nm: float, trust: float, dt_s: float) -> tuple[float, bool]:
    law = laws[0]
    law.share += min(max(law.wanted_share - law.share, -dt_s), dt_s)
    law.begun = min(1.0, law.begun + dt_s / law.fade_in_s)
    law.fade = min(max(trust, law.fade - dt_s / law.fade_out_s), law.fade + dt_s / law.fade_back_s)
    # Nothing inside the dead band, and the full share from twice as far, with no step between.
    size_nm = law.share * abs(own_nm)
    size_nm = min(size_nm, 2 * max(0.0, size_nm - law.dead_band_nm))
    if trust > 0:
        law.last_nm = math.copysign(size_nm, own_nm)
        law.usual_nm += (min(size_nm, 2 * RESTING_NM) - law.usual_nm) * dt_s / RESTING_S
    return float(min(law.begun, law.fade) * law.last_nm), law.usual_nm < RESTING_NM
