"""The faults that can be injected, at the wire and in the plant."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from myoexo.controller.interfaces import MS, Request
from myoexo.hil.faults.electrode_faults import ELECTRODE_FAULTS
from myoexo.hil.faults.sensor_faults import SENSOR_FAULTS
from myoexo.hil.faults.strike import Injection, Moment
from myoexo.hil.faults.wearer_faults import WEARER_FAULTS
from myoexo.rig.rig_file import Rig


def _bridge(rig: Rig) -> bool:
    return rig.source.kind == "bridge"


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


def _lose_magnets(m: Moment) -> Injection | None:
    """Passive therapy reads no sensor on the leading limb, so it need not notice."""
    for sensor in m.world.sensors:
        sensor.magnet = False
    rig = m.world.rig
    unread = not rig.needs_profile and all(each.name != "joint_deg" for each in rig.sensors)
    return replace(INJECTIONS["magnet-lost"], judged_as="goniometer-broken") if unread else None


def _float_direction(m: Moment) -> None:
    for sensor in m.world.sensors:
        for after_ms in np.cumsum(m.rng.exponential(200, 8)):
            m.world.later(after_ms, lambda s=sensor: setattr(s, "dir_high", not s.dir_high))


def _i2c_ports(rig: Rig) -> list[str]:
    on_i2c = [rig.source] if rig.source.kind.startswith("ads") else []
    return [each.port for each in (*on_i2c, *rig.sensors)]


def _slip(m: Moment, by_deg: float) -> None:
    m.world.encoder.angle_deg += by_deg


def _misreport(repeated: bool) -> Callable[[Moment], None]:
    """Past every checksum, as from a fault in the drive's own measuring."""

    def strike(m: Moment) -> None:
        wrong = {
            "torque_nm": m.rng.uniform(-12, 12),
            "angle_deg": m.rng.uniform(-200, 200),
            "speed_deg_s": m.rng.uniform(-1000, 1000),
            "temperature_c": m.rng.uniform(80, 200),
        }
        name = str(m.rng.choice(list(wrong)))
        gaps_ms = m.rng.uniform(60, 300, 8 * repeated)
        for after_ms in 0, *np.cumsum(gaps_ms):
            m.world.later(after_ms, lambda: m.world.misreports.append((name, wrong[name])))

    return strike


def _stall(low_ms: float, high_ms: float) -> Callable[[Moment], None]:
    return lambda m: m.clock.sleep_until(
        m.clock.now_ns() + round(m.rng.uniform(low_ms, high_ms)) * MS
    )


def _stall_in_tick(m: Moment) -> None:
    """After the tick has read its inputs, as it hands the drive's link a command."""
    lane = m.world.wires["drive"].to_device
    meddler = lane.meddler

    def hold_up(data: bytes, now_ns: int) -> list[tuple[bytes, int]]:
        lane.meddler = meddler
        _stall(30, 60)(m)
        return [(data, m.clock.now_ns() - now_ns)]

    lane.meddler = hold_up


def _overheat(m: Moment) -> Injection | None:
    """A drive that cannot tell its heat is set to switch itself off, with its own fault."""
    m.world.drive.temperature_c = 90.0
    drive = m.world.rig.drive
    trips = drive.kind == "epos4-serial" or getattr(drive, "firmware", None) == "0.5"
    return replace(INJECTIONS["motor-hot"], judged_as="drive-fault") if trips else None


INJECTIONS = {
    **ELECTRODE_FAULTS,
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
    "source-unplugged": Injection("link", "The EMG source's cable is pulled", _unplug("source")),
    "source-replugged": Injection("link", "It is pulled and put back", _unplug("source", 300)),
    "drive-unplugged": Injection("link", "The drive's cable is pulled", _unplug("drive")),
    "drive-replugged": Injection("link", "It is pulled and put back", _unplug("drive", 300)),
    "bridge-reset": Injection(
        "link", "The bridge resets", lambda m: m.world.bridge.reset(), suits=_bridge
    ),
    "counters-wrap": Injection(
        "link",
        "The bridge's frame counter and clock wrap",
        lambda m: None,
        prepare=_wrap,
        suits=_bridge,
    ),
    "can-buffer-full": Injection(
        "link",
        "Nothing acknowledges CAN frames, and the adapter fills up",
        lambda m: setattr(m.world.drive.adapter, "connected", False),
        suits=lambda rig: hasattr(rig.drive, "adapter"),
    ),
    "drive-fault": Injection(
        "drive",
        "The drive reports an error",
        lambda m: m.world.drive.fail(next(iter(m.world.rig.drive.errors))),
    ),
    "drive-silent": Injection(
        "drive",
        "The drive obeys but no longer answers",
        lambda m: setattr(m.world.wires["drive"].to_host, "cut", True),
    ),
    "drive-reboot": Injection("drive", "The drive reboots", lambda m: m.world.drive.reboot()),
    "report-bad": Injection("drive", "One of the drive's reports is wrong", _misreport(False)),
    "reports-bad": Injection(
        "drive", "Nine of its reports are wrong, one at a time", _misreport(True)
    ),
    **SENSOR_FAULTS,
    "motor-hot": Injection("drive", "The motor reaches 90 °C", _overheat),
    "encoder-jump": Injection(
        "drive",
        "The encoder slips by 20° to 60°",
        lambda m: _slip(m, m.rng.choice((-1, 1)) * m.rng.uniform(20, 60)),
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
    "direction-floating": Injection(
        "drive",
        "An AS5600's DIR pin floats, and mirrors its angle now and then",
        _float_direction,
        suits=lambda rig: any(sensor.kind == "as5600" for sensor in rig.sensors),
    ),
    "i2c-held-low": Injection(
        "link",
        "A loose wire holds the I2C bus low, so that every transfer times out",
        lambda m: setattr(m.world.buses[_i2c_ports(m.world.rig)[0]], "stuck", True),
        suits=lambda rig: bool(_i2c_ports(rig)),
    ),
    **WEARER_FAULTS,
    "stall-short": Injection("host", "The loop is held up for 5 to 15 ms", _stall(5, 15)),
    "stall-medium": Injection("host", "The loop is held up for 15 to 60 ms", _stall(15, 60)),
    "stall-in-tick": Injection(
        "host", "It is held up for 30 to 60 ms inside a tick", _stall_in_tick
    ),
    "stall-long": Injection(
        "host", "The computer freezes for up to 500 ms, then resumes", _stall(60, 500)
    ),
    "stop-button": Injection("operator", "The stop button opens", lambda m: m.world.press_stop()),
    "stop-key": Injection("operator", "The operator presses a key", Request.STOP, takes=("for_s",)),
    "arm-key": Injection("operator", "The operator presses Start", Request.ARM, takes=("for_s",)),
}
