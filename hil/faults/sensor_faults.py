"""Faults of the goniometer on the leading limb, and of the cuff's torque sensor."""

import math
from collections.abc import Callable
from dataclasses import replace

from myoexo.hil.faults.strike import Injection, Moment
from myoexo.hil.wearers.playback import FULL_SCALE
from myoexo.rig.channel import Channel
from myoexo.rig.rig_file import Rig

Name = Callable[[Rig], str]
_RAILS = (0, FULL_SCALE - 1)


def _leader(rig: Rig) -> str:
    return rig.angle_name if rig.mirrors else ""


def _cuff(rig: Rig) -> str:
    return "cuff_nm"


def _wired(name: Name) -> Callable[[Rig], bool]:
    return lambda rig: any(each.name == name(rig) for each in rig.channels)


def _channel(m: Moment, name: Name) -> Channel:
    rig: Rig = m.world.rig
    return next(each for each in rig.channels if each.name == name(rig))


def _pin(m: Moment, name: Name, level: int | None, samples: float) -> None:
    """For so many samples its pin is at that level, or stays where it was."""
    pin = _channel(m, name).input

    def spoil(counts: list[int], _: float) -> None:
        nonlocal level, samples
        level, samples = counts[pin] if level is None else level, samples - 1
        counts[pin] = level if samples >= 0 else counts[pin]

    m.world.spoilers.append(spoil)


def _any_level(name: Name, samples: float) -> Callable[[Moment], Injection | None]:
    def strike(m: Moment) -> Injection | None:
        level = (*_RAILS, int(m.rng.integers(FULL_SCALE)), None)[m.rng.integers(4)]
        _pin(m, name, level, samples)
        railed = name is _cuff and level in _RAILS and samples == math.inf
        return replace(SENSOR_FAULTS["cuff-broken"], judged_as="cuff-railed") if railed else None

    return strike


def _misread(m: Moment, name: Name, change: Callable[[float, float], float]) -> None:
    """`change` is given the reading, in the channel's own unit, and the seconds since the fault."""
    channel, began_s = _channel(m, name), m.world.now_ns * 1e-9
    counts_v = FULL_SCALE / m.world.rig.source.full_scale_v

    def spoil(counts: list[int], time_s: float) -> None:
        value = change(channel.value(counts[channel.input] / counts_v), time_s - began_s)
        count = round((value / channel.per_volt + channel.zero_v) * counts_v)
        counts[channel.input] = min(max(count, 0), FULL_SCALE - 1)

    m.world.spoilers.append(spoil)


def _slip(m: Moment) -> None:
    deg_s = m.size("deg_s", 0.5, 3, either_way=True)
    _misread(m, _leader, lambda deg, time_s: deg + deg_s * time_s)


def _reverse(m: Moment) -> None:
    limits = m.world.rig.limits
    _misread(m, _leader, lambda deg, _: limits.min_deg + limits.max_deg - deg)


def _drift(m: Moment) -> None:
    by_nm, onset_s = m.size("nm", 0.5, 3, either_way=True), m.size("onset_s", 1, 3)
    _misread(m, _cuff, lambda nm, t: nm + by_nm * min(1, t / onset_s) + 0.08 * m.rng.normal())


def _weaken(m: Moment) -> None:
    share = m.size("share", 0.5, 0.9)
    _misread(m, _cuff, lambda nm, _: share * nm)


SENSOR_FAULTS: dict[str, Injection] = {
    "goniometer-broken": Injection(
        "sensor",
        "The leading limb's goniometer sticks, or goes to any voltage",
        _any_level(_leader, math.inf),
        misleads=True,
        suits=_wired(_leader),
    ),
    "goniometer-glitch": Injection(
        "sensor", "It does so for one sample", _any_level(_leader, 1), suits=_wired(_leader)
    ),
    "goniometer-slipping": Injection(
        "sensor", "It slips by up to 3°/s", _slip, suits=_wired(_leader), takes=("deg_s",)
    ),
    "goniometer-reversed": Injection(
        "sensor", "It counts from the other end of the range", _reverse, suits=_wired(_leader)
    ),
    "cuff-broken": Injection(
        "sensor",
        "The cuff's torque sensor sticks, or goes to any voltage",
        _any_level(_cuff, math.inf),
        suits=_wired(_cuff),
    ),
    "cuff-glitch": Injection(
        "sensor", "It does so for one sample", _any_level(_cuff, 1), suits=_wired(_cuff)
    ),
    "cuff-railed": Injection(
        "sensor",
        "It goes to an end of its scale",
        lambda m: _pin(m, _cuff, _RAILS[m.rng.integers(2)], math.inf),
        suits=_wired(_cuff),
    ),
    "cuff-drifting": Injection(
        "sensor",
        "Its zero drifts by up to 3 N·m",
        _drift,
        suits=_wired(_cuff),
        takes=("nm", "onset_s"),
    ),
    "cuff-weak": Injection(
        "sensor",
        "It reads only a share of the torque",
        _weaken,
        suits=_wired(_cuff),
        takes=("share",),
    ),
}
