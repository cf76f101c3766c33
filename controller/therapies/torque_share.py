"""Torque assistance: the device adds a share of what the wearer's muscles are about to give."""

import math

from myoexo.controller.kernels import Record, kernel, record
from myoexo.controller.safety.limits import MOST_DAMPING

DEAD_BAND_NM = 0.3
RESTING_NM, RESTING_S = 0.3, 0.2  # a bad signal is found out before it has raised the mean so far


def torque_share(share: float, catches: bool = False, dead_band_nm: float = DEAD_BAND_NM) -> Record:
    """If it `catches`, a resting leg that a bad signal has set moving is damped."""
    return record(
        full_share=share,
        wanted_share=share,
        share=share,
        catching=MOST_DAMPING * catches,
        dead_band_nm=dead_band_nm,
        fade_in_s=1.0,
        fade_back_s=0.25,
        fade_out_s=0.03,
        fade=0.0,
        begun=0.0,
        last_nm=0.0,
        usual_nm=0.0,
    )


@kernel
def start_share(law: Record) -> None:
    law.share, law.fade, law.begun, law.last_nm = law.wanted_share, 0.0, 0.0, 0.0


@kernel
def add_share(law: Record, own_nm: float, trust: float, dt_s: float) -> tuple[float, float]:
    """The torque and the damping. Estimates count extension as positive, and commands flexion."""
    law.share += min(max(law.wanted_share - law.share, -dt_s), dt_s)
    law.begun = min(1.0, law.begun + dt_s / law.fade_in_s)
    law.fade = min(max(trust, law.fade - dt_s / law.fade_out_s), law.fade + dt_s / law.fade_back_s)
    # Nothing inside the dead band, and the full share from twice as far, with no step between.
    size_nm = law.share * abs(own_nm)
    size_nm = min(size_nm, 2 * max(0.0, size_nm - law.dead_band_nm))
    if trust > 0:
        law.last_nm = math.copysign(size_nm, own_nm)
        law.usual_nm += (min(size_nm, 2 * RESTING_NM) - law.usual_nm) * dt_s / RESTING_S
    damping = law.catching if law.usual_nm < RESTING_NM and not trust else 0.0
    return -(min(law.begun, law.fade) * law.last_nm), damping
