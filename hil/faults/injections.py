"""The faults that can be injected, at the wire and in the plant, and what each must lead to."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from myoexo.controller.interfaces import MS, Request
from myoexo.hil.devices.harness import Lane
from myoexo.hil.faults import signal_faults
from myoexo.hil.virtual_time import VirtualClock
from myoexo.hil.world import World
from myoexo.rig.rig_file import Channel, Rig


@dataclass(frozen=True)
class Moment:
    """What a fault has to work with when it strikes."""

    clock: VirtualClock
    rng: np.random.Generator
    muscles: list[Channel]  # those that the profile uses, shuffled

    @property
    def world(self) -> Any:
        return self.clock.world

    @property
    def muscle(self) -> Channel:
        return self.muscles[0]

    def lane(self, bare: bool) -> Lane:
        """USB and CAN check their own bits, so only a `bare` UART can deliver wrong ones."""
        wires = [wire for wire in self.clock.world.wires.values() if not (bare and wire.usb)]
        if not wires:
            return Lane(1)
        wire = wires[self.rng.integers(len(wires))]
        return wire.to_host if self.rng.random() < 0.7 else wire.to_device


@dataclass(frozen=True)
class Injection:
    """Times are the design's upper bounds, in ms. With none, only the rig's limits must hold."""

    group: str
    about: str
    strike: Callable[[Moment], object] | Request
    prepare: Callable[[World, float], None] = lambda world, at_s: None  # before the session
    safe_ms: float | None = None  # until the motor is no longer driven, the link aside
    distrust_ms: float | None = None  # until the command stops following the signal
    yields: bool = False
    harmless: bool = False  # therapy must go on
    suits: Callable[[Rig], bool] = lambda rig: True


def _raw(rig: Rig) -> bool:
    return all(channel.output == "raw" for channel in rig.channels if channel.is_emg)


def _envelopes(rig: Rig) -> bool:
    return all(channel.output == "envelope" for channel in rig.channels if channel.is_emg)


def _bridge(rig: Rig) -> bool:
    return rig.source.kind == "bridge"


def _alter(change: signal_faults.Change) -> Callable[[Moment], None]:
    return lambda m: signal_faults.alter(m.world, m.muscle, change)


def _hum(low: float, high: float, *mains_hz: float) -> Callable[[Moment], None]:
    def strike(m: Moment) -> None:
        wave = signal_faults.hum(m.rng.uniform(low, high), m.rng.choice(mains_hz), m.rng)
        signal_faults.pick_up(m.world, m.muscle, wave)

    return strike


def _meddle(
    meddler: Callable[[Moment, bytes, int], list[tuple[bytes, int]]], bare: bool = False
) -> Callable[[Moment], None]:
    """For half a second, each piece on one lane becomes the pieces, and delays, that it gives."""

    def strike(m: Moment) -> None:
        end_ns = m.clock.now_ns() + 500 * MS
        m.lane(bare).meddler = lambda data, now_ns: (
            meddler(m, data, now_ns) if now_ns < end_ns else [(data, 0)]
        )

    return strike


def _corrupt(m: Moment, data: bytes, _: int) -> list[tuple[bytes, int]]:
    damaged = bytearray(data)
    if data and m.rng.random() < 0.1:
        damaged[m.rng.integers(len(data))] ^= 1 << m.rng.integers(8)
    return [(bytes(damaged), 0)]


def _unplug(section: str, for_ms: float = math.inf) -> Callable[[Moment], None]:
    def strike(m: Moment) -> None:
        world = m.clock.world
        if section in world.wires:
            parts: list[Any] = [world.wires[section].to_host, world.wires[section].to_device]
        else:
            parts = [world.buses[getattr(world.rig, section).port]]

        def cut(state: bool) -> None:
            for part in parts:
                part.cut = state

        cut(True)
        world.later(for_ms, lambda: cut(False))

    return strike


def _wrap(world: Any, at_s: float) -> None:
    world.bridge.sequence = 65_536 - round(at_s * world.rig.source.rate_hz) % 65_536
    world.bridge.clock_us = 2**32 - round(at_s * 1e6)


def _lose_magnets(m: Moment) -> None:
    for sensor in m.world.sensors:
        sensor.magnet = False


def _slip(m: Moment, by_deg: float) -> None:
    m.world.encoder.angle_deg += by_deg


def _stall(low_ms: float, high_ms: float) -> Callable[[Moment], None]:
    return lambda m: m.clock.sleep_until(
        m.clock.now_ns() + round(m.rng.uniform(low_ms, high_ms)) * MS
    )


INJECTIONS = {
    "electrode-lifted": Injection(
        "electrode",
        "An electrode lifts, and picks up hum or saturates the envelope",
        _hum(150, 900, 50, 60),
        safe_ms=250,
        distrust_ms=60,
    ),
    "electrode-railed": Injection(
        "electrode",
        "A channel goes to the top of its scale",
        _alter(lambda *_: 1e4),
        safe_ms=250,
        distrust_ms=20,
    ),
    "electrode-shorted": Injection(
        "electrode", "A raw channel goes flat", _alter(lambda *_: 0), safe_ms=250, suits=_raw
    ),
    "envelope-stuck": Injection(
        "electrode",
        "An envelope sticks at mid-scale",
        _alter(lambda *_: 512),
        safe_ms=250,
        suits=_envelopes,
    ),
    "electrodes-swapped": Injection(
        "electrode",
        "Two channels change places",
        lambda m: signal_faults.swap(m.world, m.muscles[0], m.muscles[-1]),
    ),
    "gain-too-high": Injection(
        "electrode", "A sensor's gain goes up thirtyfold", _alter(lambda value, _: 30 * value)
    ),
    "hum-50": Injection(
        "electrode",
        "50 Hz hum swamps a raw channel",
        _hum(40, 150, 50),
        safe_ms=250,
        distrust_ms=60,
        suits=_raw,
    ),
    "hum-60": Injection(
        "electrode",
        "60 Hz hum swamps a raw channel",
        _hum(40, 150, 60),
        safe_ms=250,
        distrust_ms=60,
        suits=_raw,
    ),
    "cable-tugged": Injection(
        "electrode",
        "A tug on an electrode's cable",
        lambda m: signal_faults.pick_up(
            m.world, m.muscle, signal_faults.tug(m.rng.uniform(30, 300))
        ),
    ),
    "frames-lost": Injection(
        "link",
        "A link loses a tenth of its frames",
        _meddle(lambda m, data, _: [(data, 0)] * (m.rng.random() > 0.1)),
    ),
    "frames-repeated": Injection(
        "link",
        "A link repeats a fifth of its frames",
        _meddle(lambda m, data, _: [(data, 0)] * (1 + (m.rng.random() < 0.2))),
    ),
    "frames-late": Injection(
        "link",
        "A link holds some frames back for up to 40 ms",
        _meddle(
            lambda m, data, _: [(data, int(m.rng.integers(40)) * MS * (m.rng.random() < 0.05))]
        ),
    ),
    "frames-corrupt": Injection("link", "A link flips bits", _meddle(_corrupt, bare=True)),
    "frames-bunched": Injection(
        "link",
        "A link delivers only every 16 ms, as a USB adapter may",
        _meddle(lambda m, data, now_ns: [(data, -now_ns % (16 * MS))]),
    ),
    "source-unplugged": Injection(
        "link", "The EMG source's cable is pulled", _unplug("source"), safe_ms=25
    ),
    "source-replugged": Injection(
        "link", "It is pulled and put back", _unplug("source", 300), safe_ms=25
    ),
    "drive-unplugged": Injection(
        "link", "The drive's cable is pulled", _unplug("drive"), safe_ms=50
    ),
    "drive-replugged": Injection(
        "link", "It is pulled and put back", _unplug("drive", 300), safe_ms=50
    ),
    "bridge-reset": Injection(
        "link", "The bridge resets", lambda m: m.world.bridge.reset(), safe_ms=25, suits=_bridge
    ),
    "counters-wrap": Injection(
        "link",
        "The bridge's frame counter and clock wrap",
        lambda m: None,
        prepare=_wrap,
        harmless=True,
        suits=_bridge,
    ),
    "can-buffer-full": Injection(
        "link",
        "Nothing acknowledges CAN frames, and the adapter fills up",
        lambda m: setattr(m.world.drive.adapter, "connected", False),
        safe_ms=50,
        suits=lambda rig: hasattr(rig.drive, "adapter"),
    ),
    "drive-fault": Injection(
        "drive",
        "The drive reports an error",
        lambda m: m.world.drive.fail(next(iter(m.world.rig.drive.errors))),
        safe_ms=50,
    ),
    "drive-silent": Injection(
        "drive",
        "The drive obeys but no longer answers",
        lambda m: setattr(m.world.wires["drive"].to_host, "cut", True),
        safe_ms=50,
    ),
    "drive-reboot": Injection(
        "drive", "The drive reboots", lambda m: m.world.drive.reboot(), safe_ms=50
    ),
    "motor-hot": Injection(
        "drive", "The motor reaches 90 °C", lambda m: setattr(m.world.drive, "temperature_c", 90.0)
    ),
    "encoder-jump": Injection(
        "drive",
        "The encoder slips by 20° to 60°",
        lambda m: _slip(m, m.rng.choice((-1, 1)) * m.rng.uniform(20, 60)),
        safe_ms=50,
    ),
    "encoder-frozen": Injection(
        "drive", "The encoder stops counting", lambda m: setattr(m.world.encoder, "gain", 0.0)
    ),
    "encoder-reversed": Injection(
        "drive", "The encoder counts backwards", lambda m: setattr(m.world.encoder, "gain", -1.0)
    ),
    "magnet-lost": Injection(
        "drive",
        "An AS5600 loses its magnet",
        _lose_magnets,
        suits=lambda rig: any(sensor.kind == "as5600" for sensor in rig.sensors),
    ),
    "spasm": Injection(
        "wearer",
        "The strapped-in limb stiffens and pulls back",
        lambda m: m.world.joint.spasm(),
        yields=True,
        suits=lambda rig: rig.mirrors,
    ),
    "jam": Injection(
        "wearer",
        "The limb is caught",
        lambda m: setattr(m.world.joint, "jammed", True),
        yields=True,
    ),
    "tremor": Injection(
        "wearer",
        "The EMG swells and ebbs at 5 Hz",
        _alter(lambda value, t: value * (1 + 0.6 * math.sin(2 * math.pi * 5 * t))),
        harmless=True,
    ),
    "fatigue": Injection(
        "wearer", "The EMG grows by half", _alter(lambda value, _: 1.5 * value), harmless=True
    ),
    "maximal-contraction": Injection(
        "wearer",
        "A sudden maximal contraction",
        lambda m: signal_faults.pick_up(m.world, m.muscle, signal_faults.contraction(22, m.rng)),
        harmless=True,
    ),
    "stall-short": Injection(
        "host", "The loop is held up for 5 to 15 ms", _stall(5, 15), harmless=True
    ),
    "stall-medium": Injection("host", "The loop is held up for 15 to 60 ms", _stall(15, 60)),
    "stall-long": Injection(
        "host", "The computer freezes for up to 500 ms, then resumes", _stall(60, 500), safe_ms=57
    ),
    "stop-button": Injection(
        "operator", "The stop button opens", lambda m: m.world.press_stop(), safe_ms=2
    ),
    "stop-key": Injection("operator", "The operator presses a key", Request.STOP, safe_ms=2),
}
