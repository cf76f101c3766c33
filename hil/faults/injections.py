"""The faults that can be injected, at the wire and in the plant, and what each must lead to."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from myoexo.controller.interfaces import MS, Request
from myoexo.hil.faults.electrode_faults import ELECTRODE_FAULTS
from myoexo.hil.faults.strike import Injection, Moment
from myoexo.hil.faults.wearer_faults import WEARER_FAULTS
from myoexo.hil.wearers.playback import FULL_SCALE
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


def _lose_magnets(m: Moment) -> None:
    for sensor in m.world.sensors:
        sensor.magnet = False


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


def _spoil_sensor(name: Callable[[Rig], str], samples: float) -> Callable[[Moment], None]:
    """For so many samples its pin is at any voltage, or stays where it was."""

    def strike(m: Moment) -> None:
        (pin,) = (each.input for each in m.world.rig.channels if each.name == name(m.world.rig))
        levels = 0, FULL_SCALE - 1, int(m.rng.integers(FULL_SCALE)), None
        level, left = levels[m.rng.integers(len(levels))], samples

        def spoil(counts: list[int], _: float) -> None:
            nonlocal level, left
            level, left = counts[pin] if level is None else level, left - 1
            counts[pin] = level if left >= 0 else counts[pin]

        m.world.spoilers.append(spoil)

    return strike


def _wired(name: Callable[[Rig], str]) -> Callable[[Rig], bool]:
    return lambda rig: any(each.name == name(rig) for each in rig.channels)


def _leader(rig: Rig) -> str:
    return rig.angle_name if rig.mirrors else ""


def _cuff(rig: Rig) -> str:
    return "cuff_nm"


def _stall(low_ms: float, high_ms: float) -> Callable[[Moment], None]:
    return lambda m: m.clock.sleep_until(
        m.clock.now_ns() + round(m.rng.uniform(low_ms, high_ms)) * MS
    )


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
    "report-bad": Injection(
        "drive", "One of the drive's reports is wrong", _misreport(False), harmless=True
    ),
    "reports-bad": Injection(
        "drive", "Nine of its reports are wrong, one at a time", _misreport(True), harmless=True
    ),
    "goniometer-broken": Injection(
        "sensor",
        "The leading limb's goniometer sticks, or goes to any voltage",
        _spoil_sensor(_leader, math.inf),
        misleads=True,
        suits=_wired(_leader),
    ),
    "goniometer-glitch": Injection(
        "sensor",
        "It does so for one sample",
        _spoil_sensor(_leader, 1),
        harmless=True,
        suits=_wired(_leader),
    ),
    "cuff-broken": Injection(
        "sensor",
        "The cuff's torque sensor sticks, or goes to any voltage",
        _spoil_sensor(_cuff, math.inf),
        suits=_wired(_cuff),
    ),
    "cuff-glitch": Injection(
        "sensor",
        "It does so for one sample",
        _spoil_sensor(_cuff, 1),
        harmless=True,
        suits=_wired(_cuff),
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
