"""Torque assistance: the device adds a share of what the wearer's muscles are about to give."""

import math

from myoexo.controller.kernels import kernel

DEAD_BAND_NM = 0.3


@kernel
def help_nm(share: float, own_nm: float) -> float:
    """Estimates count extension as positive, and commands flexion."""
    # Nothing inside the dead band, and the full share from twice as far, with no step between.
    size_nm = share * abs(own_nm)
    return -math.copysign(min(size_nm, 2 * max(0.0, size_nm - DEAD_BAND_NM)), own_nm)
