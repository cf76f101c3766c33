"""Everything on the far side of the wires."""

import math
import struct
from collections.abc import Callable
from itertools import cycle

import numpy as np

from myoexo.controller.interfaces import MS, SECOND
from myoexo.hil.devices.bridge import BridgeEmulator
from myoexo.hil.devices.catalogue import DRIVES, SENSORS, SOURCES
from myoexo.hil.devices.encoder import Encoder
from myoexo.hil.devices.gpio import Header
from myoexo.hil.devices.harness import SharedBus, Wire
from myoexo.hil.wearers.playback import FULL_SCALE, Signals
from myoexo.hil.wearers.strapped_limb import Mechanism, StrappedLimb
from myoexo.rig.rig_file import Rig
from myoexo.runtime.ring import Ring

STEP_NS = MS // 2
_STEP_S = STEP_NS / SECOND
_CUFF_GAIN, _CUFF_OFFSET_NM, _CUFF_NOISE_NM = 0.97, 0.1, 0.04  # a load cell in a strap

_COLUMNS = {
    "time_s": "d",
    "joint_deg": "d",
    "speed_deg_s": "d",
    "limb_deg": "d",
    "torque_nm": "d",  # of the device on the limb
    "motor_nm": "d",
    "weight_nm": "d",  # what would hold the relaxed limb still: gravity and passive tissue
    "effort": "d",
    "leading_deg": "d",  # the limb that is mirrored
    "resisting": "?",
    "powered": "?",
    "driving": "?",
    "encoder_deg": "d",  # what the drive takes the joint's angle to be
    "behind_s": "d",  # how long after its time this row was worked out
}
PLANT = np.dtype(list(_COLUMNS.items()))
_PACK = struct.Struct("=" + "".join(_COLUMNS.values())).pack


def slow_start_s(rig: Rig) -> float:
    """What a drive takes to start beyond the rest with which every exercise begins."""
    return max(0.0, rig.drive.boot_ms / 1000 - 0.6)


class World:
    """The wearer starts once the drive is up, and after `waits_ns` more."""

    encoder: Encoder

    def __init__(self, rig: Rig, signals: Signals, joint: Mechanism) -> None:
        self.rig, self.signals, self.joint, self.encoder = rig, signals, joint, Encoder(joint)
        self.now_ns = self.waits_ns = self._unpowered_ns = 0
        self._start_ns = round(slow_start_s(rig) * SECOND)
        self.motor_nm = 0.0
        self.plant: Ring | None = None
        # Each may change the counts on the analog inputs, given the time in seconds.
        self.spoilers: list[Callable[[list[int], float], None]] = []
        # Each is a field of `Joint` and its value, in the next report that the host takes.
        self.misreports: list[tuple[str, float]] = []
        self._due: list[tuple[float, Callable[[], object]]] = []
        self.wires: dict[str, Wire] = {}  # by section
        self.buses: dict[str, SharedBus] = {}  # by port
        self.source = SOURCES[rig.source.kind](self, rig.source)
        self.sensors = [SENSORS[sensor.kind](self, sensor) for sensor in rig.sensors]
        self.drive = DRIVES[rig.drive.kind](self, rig.drive)
        self.bridge = self.source if isinstance(self.source, BridgeEmulator) else None
        self.header = Header(rig.gpio) if rig.gpio else None
        if rig.gpio and self.header:
            self.bus(rig.gpio.port).chips.append(self.header)
        self._relay = self.bridge if rig.bridge_switches_power else None
        self._leading = rig.mirrors and rig.angle_name
        self._switched = rig.switches_power
        self._on_device = [each for each in rig.channels if each.on_device]
        self._damper = rig.falling_way * (rig.joint.damper_nms_deg or 0.0)
        self._noise = cycle(np.random.default_rng(0).standard_normal(10_007).tolist())

    def wire(self, section: str, baud: int, usb: bool = False) -> Wire:
        return self.wires.setdefault(section, Wire(baud, usb))

    def bus(self, port: str) -> SharedBus:
        return self.buses.setdefault(port, SharedBus())

    def analog(self, period_s: float) -> list[int]:
        """The next counts on the analog inputs, out of FULL_SCALE."""
        counts = list(self.signals.convert(period_s))
        for channel in self._on_device:
            if channel.name == "joint_deg":
                value = self.true_deg(channel.name)
            else:
                value = _CUFF_GAIN * self.joint.torque_nm + _CUFF_OFFSET_NM
                value += _CUFF_NOISE_NM * next(self._noise)
            volts = value / channel.per_volt + channel.zero_v
            count = round(volts / self.rig.source.full_scale_v * FULL_SCALE)
            counts[channel.input] = min(max(count, 0), FULL_SCALE - 1)
        for spoil in self.spoilers:
            spoil(counts, self.now_ns / SECOND)
        return counts

    def true_deg(self, name: str) -> float:
        if name != "joint_deg":
            return self.signals.true_deg(name)
        joint = self.joint
        return joint.brace_deg if isinstance(joint, StrappedLimb) else joint.angle_deg

    def press_stop(self, pressed: bool = True) -> None:
        if button := self.header or self.bridge:
            button.stop_pressed = pressed

    def mount(self, joint: Mechanism) -> None:
        self.joint = self.encoder.joint = joint

    def later(self, delay_ms: float, action: Callable[[], object]) -> None:
        self._due.append((self.now_ns + delay_ms * MS, action))
        self._due.sort(key=lambda due: due[0])

    def advance(self, until_ns: int) -> None:
        drive, plant = self.drive, self.plant
        if plant:
            plant.publish()
        while self.now_ns + STEP_NS <= until_ns:
            self.now_ns = now_ns = self.now_ns + STEP_NS
            while self._due and self._due[0][0] <= now_ns:
                self._due.pop(0)[1]()
            self.source.step(now_ns)
            powered = (not self._relay or self._relay.powered) and (
                not self.header or self.header.powered(now_ns)
            )
            if powered and (self._switched or drive.driving):
                if now_ns - self._unpowered_ns > self._start_ns + self.waits_ns:
                    self.signals.begin()
            else:
                self._unpowered_ns = now_ns
            self.encoder.update()
            joint = self.joint
            damper_nm = self._damper * joint.speed_deg_s
            damper_nm = math.copysign(damper_nm, self._damper) if damper_nm > 0 else 0.0
            self.motor_nm = motor_nm = drive.step(now_ns, _STEP_S, powered)
            joint.step(motor_nm - damper_nm, _STEP_S)
            if plant and now_ns % MS < STEP_NS:
                state = joint.angle_deg, joint.speed_deg_s, joint.limb_deg, joint.torque_nm
                motor, behind_s = (powered, drive.driving), (until_ns - now_ns) / SECOND
                encoder_deg = self.encoder.angle_deg
                leading_deg = self.signals.true_deg(self._leading) if self._leading else math.nan
                wearer = motor_nm, joint.weight_nm, joint.effort, leading_deg, joint.resisting
                plant.put(_PACK(now_ns / SECOND, *state, *wearer, *motor, encoder_deg, behind_s))
