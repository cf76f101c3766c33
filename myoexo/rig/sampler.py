"""A rig's source, angle sensors and pins, as the one EMG source and power line of the loop."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import cast

import numpy as np

from myoexo.controller.device_settings import AngleSensor, Input, Ports, SourceSettings
from myoexo.controller.interfaces import EmgSource, PowerLine, Samples
from myoexo.drivers.inputs.gpio import Pins
from myoexo.drivers.links.failing_buses import WaryPorts
from myoexo.rig.rig_file import Rig


class Sampler:
    """Each sample gets the sensors' latest angles as further columns."""

    def __init__(
        self,
        rig: Rig,
        source: EmgSource,
        sensors: Sequence[AngleSensor],
        pins: Pins | None,
        ports: WaryPorts,
    ) -> None:
        self._ports = ports
        self._source, self._sensors, self._pins = source, sensors, pins
        self._line = cast(PowerLine, source) if rig.source.kind == "bridge" else None
        self._no_rows = np.empty((0, 1 + len(rig.names)))
        self._pin_power = bool(rig.gpio and rig.gpio.power_pin is not None)
        self._bridge_power = rig.bridge_switches_power
        self.lost_frames = 0

    def read(self, now_ns: int) -> Samples:
        samples = self._source.read(now_ns)
        self.lost_frames = self._source.lost_frames
        if self._bridge_power and not (self._sensors or self._pins):
            return samples
        rows, stop_pressed, powered = samples
        if self._sensors:
            angles_deg = [sensor.read(now_ns) for sensor in self._sensors]
            rows = (
                np.array([row + angles_deg for row in rows.tolist()])
                if len(rows)
                else self._no_rows
            )
        powered = powered or not self._bridge_power
        if self._pins:
            stop_pressed = self._pins.stop_pressed() or stop_pressed
            powered = powered and (self._pins.powered or not self._pin_power)
        return tuple.__new__(Samples, (rows, stop_pressed, powered))

    def feed(self, power: bool, now_ns: int) -> None:
        if self._line:
            self._line.feed(power, now_ns)
        if self._pins:
            self._pins.feed(power, now_ns)
        self._ports.end_tick(power)


@contextmanager
def open_sampler(rig: Rig, ports: Ports) -> Iterator[Sampler]:
    inputs = [Input(each.input, each.zero_v, each.per_volt) for each in rig.channels]
    ports = WaryPorts(ports)
    with ExitStack() as stack:
        pins = stack.enter_context(rig.gpio.open(ports)) if rig.gpio else None
        sensors = [stack.enter_context(sensor.open(ports)) for sensor in rig.sensors]
        # Last, so that samples do not pile up while something else is being set up.
        settings: SourceSettings = rig.source
        yield Sampler(rig, stack.enter_context(settings.open(ports, inputs)), sensors, pins, ports)
