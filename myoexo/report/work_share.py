"""The wearer's share of the work, in a session."""

import numpy as np

from myoexo.calibration.common.grid import Series
from myoexo.rig.rig_file import Rig
from myoexo.session.folder import Columns, Piece

_STRIDE, _MOVING_DEG_S = 50, 4.0  # over so many ticks, an encoder's flicker is no movement
_MOST_ZERO_NM = 0.3  # more is no offset of a sensor
_LEAST_WORK = 10.0  # N·m·°, about a tenth of one lift


class WorkShare:
    """Where the device carries the limb, it is what the cuff was spared of lifting the measured
    weight. Where it adds a torque, it is the estimated own torque's part of the sum.

    A session from before 0.3.0 measured nothing, so its rig's stated weight stands in.
    """

    def __init__(self, rig: Rig) -> None:
        self._rig, self._own, self._whole, self._rise_deg = rig, 0.0, 0.0, 0.0
        self._zeros_nm: list[float] = []  # what the cuff adds to a limb that is relaxed for arming
        self._skip, self._cuff_nm, self._last = 0, np.full(1, np.nan), np.full((2, 1), np.nan)

    @property
    def share(self) -> float | None:
        zero_nm = np.clip(np.mean(self._zeros_nm or [0.0]), -_MOST_ZERO_NM, _MOST_ZERO_NM)
        own = float(self._own + zero_nm * self._rise_deg)
        return min(max(own / self._whole, 0), 1) if self._whole > _LEAST_WORK else None

    def add(self, piece: Piece) -> None:
        rig, limits = self._rig, self._rig.bounds
        rows = slice(self._skip, None, _STRIDE)
        self._skip = (self._skip - len(piece.ticks["time_s"])) % _STRIDE
        ticks = {name: values[rows] for name, values in piece.ticks.items()}
        assisted_deg = np.where(ticks["state"] == "active", ticks["joint_deg"], np.nan)
        course = np.hstack([self._last, [ticks["time_s"], -limits.falling_way * assisted_deg]])
        (lasted_s, rise_deg), self._last = np.diff(course), course[:, -1:]
        if not rig.carries:
            own_nm = ticks["estimate"].clip(0)
            whole_nm = own_nm + (-ticks["command_nm"]).clip(0)
        elif limits.cuff_sensor:
            self._cuff_nm = np.concatenate([self._cuff_nm[-1:], piece.samples["cuff_nm"]])
            cuff_nm = self._cuff_nm[np.cumsum(piece.sample_counts)[rows]]
            if (weight_nm := ticks.get("weight_nm")) is None:
                weight_nm = self._stated_nm(ticks, cuff_nm)
            whole_nm = (-limits.falling_way * weight_nm).clip(0)
            own_nm = whole_nm - (-limits.falling_way * cuff_nm).clip(0)
        else:
            return
        rising = (rise_deg > _MOVING_DEG_S * lasted_s) & np.isfinite(own_nm)
        self._rise_deg += float(rise_deg[rising].sum())
        self._own += float(own_nm[rising] @ rise_deg[rising])
        self._whole += float(whole_nm[rising] @ rise_deg[rising])

    def _stated_nm(self, ticks: Columns, cuff_nm: Series) -> Series:
        """Unlike a measured weight, it lacks the sensor's offset, which is noted here."""
        limits, limb_nm = self._rig.bounds, self._rig.joint.limb_nm or 0.0
        weight_nm: Series = limb_nm * np.sin(np.radians(ticks["joint_deg"] - limits.hanging_deg))
        zeros_nm = (limits.falling_way * (weight_nm - cuff_nm))[ticks["state"] == "arming"]
        self._zeros_nm += zeros_nm[np.isfinite(zeros_nm)].tolist()
        return weight_nm
