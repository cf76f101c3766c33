"""Everything on the far side of the wires."""

import struct
from typing import Any

import numpy as np

from myoexo.controller.interfaces import MS, SECOND
from myoexo.hil.bridge import BridgeEmulator
from myoexo.hil.cubemars import CubeMarsEmulator
from myoexo.hil.epos4 import Epos4Emulator
from myoexo.hil.joints import Mechanism
from myoexo.hil.playback import Signals
from myoexo.hil.wire import Wire
from myoexo.session.rig import Rig
from myoexo.session.ring import Ring

STEP_NS = MS // 2
EMULATORS: dict[str, Any] = {"epos4-serial": Epos4Emulator, "cubemars-ak": CubeMarsEmulator}
_USB_BAUD = 2_000_000  # about what a small adapter sustains

_COLUMNS = {
    "time_s": "d",
    "joint_deg": "d",
    "speed_deg_s": "d",
    "limb_deg": "d",
    "torque_nm": "d",
    "effort": "d",
    "powered": "?",
    "driving": "?",
}
PLANT = np.dtype(list(_COLUMNS.items()))
_PACK = struct.Struct("=" + "".join(_COLUMNS.values())).pack


class World:
    """The wearer starts when the motor power first comes on."""

    def __init__(self, rig: Rig, signals: Signals, joint: Mechanism) -> None:
        self.rig, self.signals, self.joint = rig, signals, joint
        baud = getattr(rig.drive, "baud", None)
        self.wires = {"source": Wire(rig.source.baud), "drive": Wire(baud or _USB_BAUD, not baud)}
        self.bridge = BridgeEmulator(self.wires["source"], signals.convert)
        self.drive = EMULATORS[rig.drive.kind](self.wires["drive"], rig.drive, joint)
        self.plant: Ring | None = None
        self.now_ns = 0

    def advance(self, until_ns: int) -> None:
        joint, dt_s = self.joint, STEP_NS / SECOND
        if self.plant:
            self.plant.publish()
        while self.now_ns + STEP_NS <= until_ns:
            self.now_ns = now_ns = self.now_ns + STEP_NS
            self.bridge.step(now_ns)
            if self.bridge.powered:
                self.signals.begin()
            powered = self.bridge.powered or not self.rig.source.power_line
            joint.step(self.drive.step(now_ns, dt_s, powered), dt_s)
            if self.plant and now_ns % MS < STEP_NS:
                state = joint.angle_deg, joint.speed_deg_s, joint.limb_deg, joint.torque_nm
                self.plant.put(
                    _PACK(now_ns / SECOND, *state, joint.effort, powered, self.drive.driving)
                )
