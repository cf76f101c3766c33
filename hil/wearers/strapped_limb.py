"""The device's joint, with an impaired limb strapped in."""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from myoexo.hil.wearers.body import Body
from myoexo.hil.wearers.impairments import Spasm, Tone


class Mechanism(Protocol):
    angle_deg: float  # of the device
    speed_deg_s: float
    limb_deg: float
    torque_nm: float  # of the device on the limb
    jammed: bool

    @property
    def effort(self) -> float:
        """The neural drive of this limb's own muscles."""

    @property
    def weight_nm(self) -> float:
        """What would hold the relaxed limb still, or NaN for one that holds itself."""

    @property
    def resisting(self) -> bool:
        """Whether the limb is caught, pushed or in spasm."""

    def relaxed(self) -> "Mechanism":
        """A copy whose muscles do nothing but what they do at rest, for a sweep to measure."""

    def step(self, motor_nm: float, dt_s: float) -> None: ...


class Muscles(Protocol):
    def flexing_nm(self, angle_deg: float, speed_deg_s: float, dt_s: float) -> float: ...


class Gear(NamedTuple):
    """As felt at the joint."""

    inertia_kg_m2: float
    friction_nm: float
    viscous_nms_deg: float
    self_locking: bool


SELF_LOCKING = Gear(0.04, 0.25, 0.002, True)
SERVO = Gear(0.03, 0.5, 0.012, False)  # a high ratio that can just be back-driven
DIRECT = Gear(0.006, 0.3, 0.0003, False)
BRACE_NM = 0.5
NUDGE_NM = 0.5  # a push that is no stronger is lost in a drive's friction
_EFFICIENCY, _LOWERING_LOSS = 0.75, 0.1
_BRACE_KG_M2_NM = 0.02  # a brace's inertia for its weight, with its mass 0.2 m from the joint
_SUPPORTING_S, _TURNING_S = 0.5, 2.0
_PLAIN = Body()


def gear_of(takes_torque: bool, holds: bool) -> Gear:
    return SELF_LOCKING if holds else DIRECT if takes_torque else SERVO


@dataclass
class _Shift:
    """A steady change of the supported share of the weight, and of the way in which it hangs."""

    left_s: float
    share_s: float = 0.0
    deg_s: float = 0.0


class StrappedLimb:
    """A limb that hangs from the joint, tied to the device by soft cuffs.

    A `jammed` limb has met something that does not give. `body` gives the stiffness, the play
    and the brace's weight. The tissue is slack at `slack_deg`, or else where the limb hangs.
    """

    effort = 0.0

    def __init__(
        self,
        gear: Gear = SELF_LOCKING,
        weight_nm: float = 3.0,
        hanging_deg: float = 0.0,
        angle_deg: float = 0.0,
        tone: Tone | None = None,
        body: Body = _PLAIN,
        slack_deg: float | None = None,
    ) -> None:
        self._gear, self._weight_nm, self._hanging_deg = gear, weight_nm, hanging_deg
        self._slack_deg = hanging_deg if slack_deg is None else slack_deg
        self._stiffness_nm_deg, self._brace_nm = body.stiffness_nm_deg, body.brace_nm
        self._half_play_deg = body.play_deg / 2
        self._device_kg_m2 = gear.inertia_kg_m2 + _BRACE_KG_M2_NM * body.brace_nm
        # Forearm or shank (Winter's table); a heavier limb has the larger, stiffer cuffs.
        size = max(weight_nm, 1.5)
        self._inertia_kg_m2 = 0.02 * size**1.2
        self._cuff_nm_deg, self._cuff_nms_deg = 0.27 * size, 0.0067 * size
        self.angle_deg, self.speed_deg_s = angle_deg, 0.0
        self.limb_deg, self._limb_deg_s = angle_deg, 0.0
        self.torque_nm = self.weight_nm
        if self.torque_nm:
            self.limb_deg -= self.torque_nm / self._cuff_nm_deg
            self.limb_deg -= math.copysign(self._half_play_deg, self.torque_nm)
        self.jammed, self.tone, self._stiff_deg = False, tone, math.nan
        self.spasms: list[Spasm] = []
        self._pushed_nm = self._supported = 0.0
        self._shifts: list[_Shift] = []
        self.muscles: Muscles | None = None
        self._released, self.stops_deg = False, (-math.inf, math.inf)

    def relaxed(self) -> "StrappedLimb":
        twin = copy.copy(self)
        twin.muscles, twin.spasms, twin._shifts, twin.effort = None, [], [], 0.0
        return twin

    def release(self, released: bool) -> None:
        """The quick release parts the brace from a gear that holds, or joins them again."""
        self._released = released and self._gear.self_locking

    @property
    def level_nm(self) -> float:
        return self._weight_nm

    @property
    def brace_deg(self) -> float:
        """As a sensor on the brace's hinge has it. The play lies between that and the drive."""
        play_deg = self._half_play_deg
        return self.angle_deg - min(max(self.angle_deg - self.limb_deg, -play_deg), play_deg)

    def stiffen(self, against_deg: float = 4.0) -> None:
        """The muscles stiffen, and pull the limb back the way that it came."""
        self._stiff_deg = self.limb_deg - math.copysign(against_deg, self.speed_deg_s)

    def push(self, nm: float) -> None:
        """Adds an outside torque on the limb, positive to flex."""
        self._pushed_nm = round(self._pushed_nm + nm, 9)

    def support(self, share: float) -> None:
        """A hand takes that much more of the limb's weight."""
        self._shifts.append(_Shift(_SUPPORTING_S, share_s=share / _SUPPORTING_S))

    def turn(self, deg: float) -> None:
        """The wearer leans, and the direction in which the limb hangs turns."""
        self._shifts.append(_Shift(_TURNING_S, deg_s=deg / _TURNING_S))

    @property
    def weight_nm(self) -> float:
        gravity_nm = self._weight_nm * math.sin(math.radians(self.limb_deg - self._hanging_deg))
        return gravity_nm + self._stiffness_nm_deg * (self.limb_deg - self._slack_deg)

    @property
    def resisting(self) -> bool:
        if self.jammed or abs(self._pushed_nm) > NUDGE_NM or not math.isnan(self._stiff_deg):
            return True
        return bool(self.spasms) and not all(spasm.over for spasm in self.spasms)

    def _shift(self, dt_s: float) -> None:
        for shift in self._shifts:
            step_s = min(dt_s, shift.left_s)
            shift.left_s -= step_s
            self._supported += shift.share_s * step_s
            self._hanging_deg += shift.deg_s * step_s
        self._shifts = [shift for shift in self._shifts if shift.left_s > 0]

    def _cuff_nm(self) -> float:
        apart_deg = self.angle_deg - self.limb_deg
        damping_nm = self._cuff_nms_deg * (self.speed_deg_s - self._limb_deg_s)
        if not self._half_play_deg:
            return self._cuff_nm_deg * apart_deg + damping_nm
        # Padding damps only as far as it is pressed in, and cannot pull.
        pressing_nm = self._cuff_nm_deg * max(0.0, abs(apart_deg) - self._half_play_deg)
        damping_nm = min(max(damping_nm, -pressing_nm), pressing_nm)
        return math.copysign(pressing_nm, apart_deg) + damping_nm

    def _tissue_nm(self, limb_deg: float) -> float:
        tissue_nm = self._stiffness_nm_deg * (limb_deg - self._slack_deg) + 0.002 * self._limb_deg_s
        if not -1 < limb_deg < 145:  # the joint's own ends
            tissue_nm += 2 * (limb_deg - min(max(limb_deg, -1), 145)) + 0.05 * self._limb_deg_s
        if not math.isnan(self._stiff_deg):
            stretch_deg = limb_deg - self._stiff_deg + 0.03 * self._limb_deg_s
            tissue_nm += 0.25 * max(self._weight_nm, 3.0) * stretch_deg
        return tissue_nm

    def step(self, motor_nm: float, dt_s: float) -> None:
        gear, limb_deg = self._gear, self.limb_deg
        if self._shifts:
            self._shift(dt_s)
        # Once released, only the hinge's friction is left.
        self.torque_nm = -0.01 * self._limb_deg_s if self._released else self._cuff_nm()
        gravity_nm = self._weight_nm * math.sin(math.radians(limb_deg - self._hanging_deg))
        net_nm = self.torque_nm + self._pushed_nm - self._tissue_nm(limb_deg)
        net_nm -= gravity_nm * (1 - min(self._supported, 1.0))
        if self.muscles:
            net_nm += self.muscles.flexing_nm(limb_deg, self._limb_deg_s, dt_s)
        if self.tone:
            net_nm += self.tone.flexing_nm(limb_deg, self._limb_deg_s)
        for spasm in self.spasms:
            net_nm += spasm.flexing_nm(limb_deg, self._limb_deg_s, dt_s)
        self._limb_deg_s += math.degrees(net_nm / self._inertia_kg_m2) * dt_s
        if self.jammed:
            self._limb_deg_s = 0.0
        self.limb_deg += self._limb_deg_s * dt_s

        load_nm = self.torque_nm
        if self._brace_nm:
            load_nm += self._brace_nm * math.sin(math.radians(self.angle_deg - self._hanging_deg))
        push_nm = motor_nm if gear.self_locking else motor_nm - load_nm
        way = math.copysign(1, self.speed_deg_s or push_nm)
        brake_nm = gear.friction_nm + gear.viscous_nms_deg * abs(self.speed_deg_s)
        if gear.self_locking:  # whichever way the load pulls, it can only brake
            load_nm *= way
            brake_nm += load_nm / _EFFICIENCY if load_nm > 0 else -load_nm * _LOWERING_LOSS
        gain = math.degrees((way * push_nm - brake_nm) / self._device_kg_m2) * dt_s
        self.speed_deg_s = way * max(0.0, abs(self.speed_deg_s) + gain)
        self.angle_deg += self.speed_deg_s * dt_s
        if not self.stops_deg[0] <= self.angle_deg <= self.stops_deg[1]:
            self.angle_deg = min(max(self.angle_deg, self.stops_deg[0]), self.stops_deg[1])
            self.speed_deg_s = 0.0


class EmptyBrace(StrappedLimb):
    """With nobody in it, between its end stops."""

    def __init__(
        self, gear: Gear, hanging_deg: float, angle_deg: float, stops_deg: tuple[float, float]
    ) -> None:
        super().__init__(gear, BRACE_NM, hanging_deg, angle_deg, body=Body(stiffness_nm_deg=0))
        self.stops_deg, self.limb_deg = stops_deg, angle_deg
        self._cuff_nm_deg, self._cuff_nms_deg = 3.0, 0.03  # only the frame flexes

    def carry(self, load_nm: float) -> None:
        self._weight_nm = BRACE_NM + load_nm

    def _tissue_nm(self, limb_deg: float) -> float:
        return 0.0


class Fixture:
    """The device bolted to a bench, which gives a little."""

    speed_deg_s = torque_nm = effort = 0.0
    jammed = resisting = True
    weight_nm = math.nan

    def __init__(self, angle_deg: float) -> None:
        self.angle_deg = self.limb_deg = angle_deg

    def relaxed(self) -> "Fixture":
        return copy.copy(self)

    def step(self, motor_nm: float, dt_s: float) -> None:
        self.torque_nm, self.angle_deg = motor_nm, self.limb_deg + 0.02 * motor_nm
