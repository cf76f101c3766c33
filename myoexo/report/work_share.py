"""The wearer's share of the work, in a session."""

import numpy as np

from myoexo.rig.rig_file import Rig
from myoexo.session.folder import Piece

_STRIDE, _MOVING_DEG_S = 50, 4.0  # over so many ticks, an encoder's flicker is no movement
_LEAST_WORK = 10.0  # N·m·°, about a tenth of one lift


class WorkShare:
    """Where the device carries the limb, it is what the cuff was spared of lifting the stated
    weight. Where it adds a torque, it is the estimated own torque's part of the sum."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._own, self._whole = rig, 0.0, 0.0

    @property
    def share(self) -> float | None:
        return min(max(self._own / self._whole, 0), 1) if self._whole > _LEAST_WORK else None

    def add(self, piece: Piece) -> None:
        rig, limits = self._rig, self._rig.bounds
        ticks = {name: values[::_STRIDE] for name, values in piece.ticks.items()}
        time_s, active = ticks["time_s"], ticks["state"] == "active"
        rise_deg = -limits.falling_way * np.diff(ticks["joint_deg"])
        rising = active[1:] & active[:-1] & (rise_deg > _MOVING_DEG_S * np.diff(time_s))
        if not rig.carries:
            own_nm = ticks["estimate"].clip(0)
            whole_nm = own_nm + (-ticks["command_nm"]).clip(0)
        elif limits.cuff_sensor and len(piece.samples["time_s"]):
            cuff_nm = np.interp(time_s, piece.samples["time_s"], piece.samples["cuff_nm"])
            weight_nm = limits.limb_nm * np.sin(np.radians(ticks["joint_deg"] - limits.hanging_deg))
            whole_nm = (-limits.falling_way * weight_nm).clip(0)
            own_nm = whole_nm - (-limits.falling_way * cuff_nm).clip(0)
        else:
            return
        rising &= np.isfinite(own_nm[1:])
        self._own += float(own_nm[1:][rising] @ rise_deg[rising])
        self._whole += float(whole_nm[1:][rising] @ rise_deg[rising])
