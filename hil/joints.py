"""The device's joint with a limp limb strapped in."""

import math
from typing import Protocol


class Mechanism(Protocol):
    angle_deg: float  # of the device
    speed_deg_s: float
    limb_deg: float
    torque_nm: float  # of the device on the limb
    jammed: bool

    @property
    def effort(self) -> float:
        """The neural drive of this limb's own muscles."""

    def step(self, motor_nm: float, dt_s: float) -> None: ...


class GearedArm:
    """A hanging forearm, tied by soft cuffs to a gear that cannot be back-driven."""

    effort = 0.0
    _ROTOR_KG_M2, _FRICTION_NM, _VISCOUS_NMS_DEG = 0.04, 0.25, 0.002
    _EFFICIENCY, _LOWERING_LOSS = 0.75, 0.1
    _CUFF_NM_DEG, _CUFF_NMS_DEG = 0.8, 0.02

    def __init__(self, height_m: float = 1.7, mass_kg: float = 68, angle_deg: float = 0) -> None:
        # Forearm and hand (Winter's table), and 0.3 kg of brace.
        segment_kg, length_m = 0.022 * mass_kg + 0.3, 0.146 * height_m
        self._inertia_kg_m2 = segment_kg * (0.827 * length_m) ** 2
        self._weight_nm = segment_kg * 9.81 * 0.682 * length_m
        self.angle_deg, self.speed_deg_s = angle_deg, 0.0
        self.torque_nm = self.weight_nm(angle_deg)
        self.limb_deg, self._limb_deg_s = angle_deg - self.torque_nm / self._CUFF_NM_DEG, 0.0
        self.jammed = False

    def weight_nm(self, angle_deg: float) -> float:
        return self._weight_nm * math.sin(math.radians(angle_deg))

    def step(self, motor_nm: float, dt_s: float) -> None:
        self.torque_nm = self._CUFF_NM_DEG * (self.angle_deg - self.limb_deg)
        self.torque_nm += self._CUFF_NMS_DEG * (self.speed_deg_s - self._limb_deg_s)

        tissue_nm = 0.003 * self.limb_deg + 0.002 * self._limb_deg_s
        net_nm = self.torque_nm - self.weight_nm(self.limb_deg) - tissue_nm
        self._limb_deg_s += math.degrees(net_nm / self._inertia_kg_m2) * dt_s
        if self.jammed:
            self._limb_deg_s = 0.0
        self.limb_deg += self._limb_deg_s * dt_s

        # Whichever way the load pulls, it can only brake the gear.
        way = math.copysign(1, self.speed_deg_s or motor_nm)
        load_nm = way * self.torque_nm
        brake_nm = load_nm / self._EFFICIENCY if load_nm > 0 else -load_nm * self._LOWERING_LOSS
        brake_nm += self._FRICTION_NM + self._VISCOUS_NMS_DEG * abs(self.speed_deg_s)
        gain = math.degrees((way * motor_nm - brake_nm) / self._ROTOR_KG_M2) * dt_s
        self.speed_deg_s = way * max(0.0, abs(self.speed_deg_s) + gain)
        self.angle_deg += self.speed_deg_s * dt_s


class Fixture:
    """The device bolted to a bench."""

    speed_deg_s = torque_nm = effort = 0.0
    jammed = True

    def __init__(self, angle_deg: float) -> None:
        self.angle_deg = self.limb_deg = angle_deg

    def step(self, motor_nm: float, dt_s: float) -> None:
        self.torque_nm = motor_nm
