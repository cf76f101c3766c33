"""Everything on the far side of the wires."""

import struct
from collections.abc import Callable

import numpy as np

from myoexo.controller.interfaces import MS, SECOND
from myoexo.hil.devices.bridge import BridgeEmulator
from myoexo.hil.devices.catalogue import DRIVES, SENSORS, SOURCES
from myoexo.hil.devices.encoder import Encoder
from myoexo.hil.devices.gpio import Header
from myoexo.hil.devices.harness import SharedBus, Wire
from myoexo.hil.wearers.playback import FULL_SCALE, Signals
from myoexo.hil.wearers.strapped_limb import Mechanism
from myoexo.rig.rig_file import Rig
from myoexo.runtime.ring import Ring

STEP_NS = MS // 2
_STEP_S = STEP_NS / SECOND

_COLUMNS = {
    "time_s": "d",
    "joint_deg": "d",
    "speed_deg_s": "d",
    "limb_deg": "d",
    "torque_nm": "d",
    "effort": "d",
    "powered": "?",
    "driving": "?",
    "behind_s": "d",  # how long after its time this row was worked out
}
PLANT = np.dtype(list(_COLUMNS.items()))
_PACK = struct.Struct("=" + "".join(_COLUMNS.values())).pack


class World:
    """The wearer starts when the motor power first comes on."""

    encoder: Encoder

    def __init__(self, rig: Rig, signals: Signals, joint: Mechanism) -> None:
        self.rig, self.signals, self.joint, self.encoder = rig, signals, joint, Encoder(joint)
        self.now_ns = 0
        self.plant: Ring | None = None
        # Each may change the counts on the analog inputs, given the time in seconds.
        self.spoilers: list[Callable[[list[int], float], None]] = []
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
        self._switched = rig.switches_power
        self._potentiometers = [each for each in rig.channels if each.name == "joint_deg"]

    def wire(self, section: str, baud: int, usb: bool = False) -> Wire:
        return self.wires.setdefault(section, Wire(baud, usb))

    def bus(self, port: str) -> SharedBus:
        return self.buses.setdefault(port, SharedBus())

    def analog(self, period_s: float) -> list[int]:
        """The next counts on the analog inputs, out of FULL_SCALE."""
        counts = list(self.signals.convert(period_s))
        for channel in self._potentiometers:
            volts = self.joint.angle_deg / channel.per_volt + channel.zero_v
            count = round(volts / self.rig.source.full_scale_v * FULL_SCALE)
            counts[channel.input] = min(max(count, 0), FULL_SCALE - 1)
        for spoil in self.spoilers:
            spoil(counts, self.now_ns / SECOND)
        return counts

    def true_deg(self, name: str) -> float:
        return self.joint.angle_deg if name == "joint_deg" else self.signals.true_deg(name)

    def press_stop(self, pressed: bool = True) -> None:
        if button := self.header or self.bridge:
            button.stop_pressed = pressed

    def later(self, delay_ms: float, action: Callable[[], object]) -> None:
        self._due.append((self.now_ns + delay_ms * MS, action))
        self._due.sort(key=lambda due: due[0])

    def advance(self, until_ns: int) -> None:
        joint, drive, plant = self.joint, self.drive, self.plant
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
                self.signals.begin()
            self.encoder.update()
            joint.step(drive.step(now_ns, _STEP_S, powered), _STEP_S)
            if plant and now_ns % MS < STEP_NS:
                state = joint.angle_deg, joint.speed_deg_s, joint.limb_deg, joint.torque_nm
                motor, behind_s = (powered, drive.driving), (until_ns - now_ns) / SECOND
                plant.put(_PACK(now_ns / SECOND, *state, joint.effort, *motor, behind_s))
