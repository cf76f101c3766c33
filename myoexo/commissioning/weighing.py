"""What a rig file only asserts, measured: the empty brace crosses its range, and then again with a
known weight. Weight goes by the angle, friction by the direction, and the damper by the speed."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from myoexo.commissioning import operator_words as words
from myoexo.commissioning.empty_device import EmptyDevice, Reading
from myoexo.commissioning.operator_words import Ask, Tell
from myoexo.commissioning.results import Level, Result, correcting, judged
from myoexo.controller.device_settings import Ports
from myoexo.controller.limits import GEAR_LOSS
from myoexo.controller.safety.faults import FINE
from myoexo.errors import MyoexoError
from myoexo.rig.rig_file import LATEST_WITNESS_MS, Rig
from myoexo.rig.wiring import advice

_FAST_DEG_S, _SLOW_DEG_S, _SLOW_DEG, _MARGIN_DEG = 16.0, 5.0, 15.0, 8.0
_NARROWEST_DEG = 40.0  # over less, weight cannot be told from friction
_LOAD_SHARES = 0.08, 0.16, 0.22  # of the torque limit: the least, the advised and the most
_GRAVITY = 9.81
_SCALE_ERROR, _GEARED_SCALE_ERROR = 0.12, 0.25  # a gear's loss is known only roughly
_WILDEST_SCALE = 5.0  # no two firmwares differ by more
_HANGING_DEG, _TELLING_NM = 8.0, 0.3  # a lighter brace does not show where it hangs
_DAMPER_ERROR, _LEAST_DAMPER = 0.3, 0.005
_CUFF_ZERO_NM, _SLOW_LINK_MS = 0.4, 6.0
Floats = NDArray[np.float64]


class _Sweep(NamedTuple):
    """At steady speeds. Each torque is fitted by its terms, of which the first two are a weight."""

    drive_nm: Floats
    drive_terms: Floats
    cuff_nm: Floats
    cuff_terms: Floats


def weigh(rig: Rig, ports: Ports, tell: Tell, ask: Ask) -> Iterator[Result]:
    narrow = rig.limits.max_deg - rig.limits.min_deg < _NARROWEST_DEG + 2 * _MARGIN_DEG
    if narrow or rig.limits.speed_deg_s < 1.5 * _FAST_DEG_S:
        text, level = "the range or the speed is too small for it", _unmeasured(rig)
        if rig.joint.worn and not (rig.bounds.self_locking or rig.joint.weight_bearing):
            text, level = f"{text}, so the damper is not confirmed", "failure"
        remedy = "Check once with the widest limits that the brace allows."
        yield Result("weighing", level, text, remedy)
        return
    tell(words.SWEEPING)
    try:
        empty = _sweep(rig, ports)
        yield _link_delay(rig, empty)
        sweep = _steady(rig, empty)
        drive, cuff = _solve(*sweep[:2]), _solve(*sweep[2:])
        if known_nm := _known_nm(rig, tell, ask):
            try:
                sweep = _steady(rig, _sweep(rig, ports))
            finally:
                tell(words.UNLOAD)
    except _Stopped as stop:
        yield Result("weighing", "failure", *stop.args)
        return
    # A weight is its size when level, with the angle at which it hangs as its phase.
    heaviest_nm = brace_nm = complex(*drive[:2])
    if known_nm:
        heaviest_nm = _added_nm(*sweep[:2], drive)
    scale = known_nm / abs(heaviest_nm) if known_nm else 1.0
    yield _torque_scale(rig, scale, known_nm)
    if known_nm and rig.bounds.cuff_sensor:
        yield _cuff(rig, known_nm, (heaviest_nm, _added_nm(*sweep[2:], cuff)), cuff[-1])
    yield from _brace(rig, scale * abs(brace_nm), heaviest_nm)
    if not rig.bounds.self_locking:
        yield _damper(rig, scale * drive[-1])


class _Stopped(MyoexoError):
    """With its cause and its remedy."""


def _sweep(rig: Rig, ports: Ports) -> list[Reading]:
    """It ends where it began, since some drives can be armed only there."""
    device, limits = EmptyDevice(rig, ports.clock, None, 2 * _FAST_DEG_S), rig.limits
    with device.opened(ports):
        finding, start_deg = device.arm(), device.angle_deg
        ends_deg = limits.min_deg + _MARGIN_DEG, limits.max_deg - _MARGIN_DEG
        near_deg, far_deg = sorted(ends_deg, key=lambda end_deg: abs(end_deg - start_deg))
        middle_deg, way = (near_deg + far_deg) / 2, math.copysign(1, far_deg - near_deg)
        slow_from, slow_to = middle_deg - way * _SLOW_DEG / 2, middle_deg + way * _SLOW_DEG / 2
        fast, slow = _FAST_DEG_S, _SLOW_DEG_S
        for to_deg, deg_s in (
            *((near_deg, fast), (slow_from, fast), (slow_to, slow), (far_deg, fast)),
            *((slow_to, fast), (slow_from, slow), (near_deg, fast), (start_deg, fast)),
        ):
            finding = device.glide(to_deg, deg_s) if finding == FINE else finding
        device.disarm()
    if finding != FINE:
        cause, remedy = advice(finding, rig)
        raise _Stopped(cause, f"{remedy}.")
    return device.readings


def _known_nm(rig: Rig, tell: Tell, ask: Ask) -> float:
    least_nm, advised_nm, most_nm = (share * rig.limits.torque_nm for share in _LOAD_SHARES)
    while (answer := ask(words.WHAT_WEIGHT.format(kg=advised_nm / _GRAVITY / 0.3))).strip():
        given = words.numbers(answer)
        if len(given) == 2 and least_nm <= (nm := math.prod(given) * _GRAVITY / 100) <= most_nm:
            return nm
        tell(f"Give two numbers, such as 0.5 30, that make {least_nm:.1f} to {most_nm:.1f} N·m.")
    return 0.0


def _steady(rig: Rig, readings: list[Reading]) -> _Sweep:
    table, speeds = np.array(readings), np.array([_SLOW_DEG_S, _FAST_DEG_S])
    steady = (np.abs(np.abs(table[:, 1:2]) / speeds - 1) < 0.03).any(axis=1)
    angle_deg, deg_s, drive_nm, cuff_nm, *_ = table[steady].T
    # Against a weight that hangs at h, the torque goes as sin(angle − h).
    weight = np.sin(np.radians(angle_deg)), -np.cos(np.radians(angle_deg))
    falling = rig.falling_way * deg_s > 0
    terms = np.transpose([*weight, np.sign(deg_s), deg_s, deg_s * falling])
    if rig.bounds.self_locking:  # such a gear shows a weight only while it lifts it
        drive_nm, terms = drive_nm[~falling] / GEAR_LOSS, terms[~falling, :3]
    cuff_terms = np.transpose([*weight, np.ones(len(deg_s))])
    return _Sweep(drive_nm, terms, np.nan_to_num(cuff_nm), cuff_terms)


def _solve(values: Floats, terms: Floats) -> list[float]:
    return list(np.linalg.lstsq(terms, values)[0].tolist())


def _added_nm(values: Floats, terms: Floats, before: list[float]) -> complex:
    return complex(*_solve(values - terms @ before, terms[:, :2]))


def _link_delay(rig: Rig, readings: list[Reading]) -> Result:
    report_ms, sample_ms = np.median(np.array(readings)[:, -2:], axis=0)
    source = rig.source
    expected_ms = source.link_ms(len(rig.channels)) + source.flush_ms / 2 + 500 / source.rate_hz
    return judged(
        "link delay",
        report_ms <= _SLOW_LINK_MS and sample_ms <= expected_ms + _SLOW_LINK_MS / 3,
        f"the drive answers in {report_ms:.0f} ms, and samples come {sample_ms:.1f} ms old, "
        f"where the budget expects {expected_ms:.1f}",
        "Plug the adapters straight into the computer, and set any latency timer to 1 ms.",
        "failure"
        if rig.joint.worn and max(report_ms, sample_ms) > LATEST_WITNESS_MS
        else "warning",
    )


def _unmeasured(rig: Rig) -> Level:
    """A torque that nothing else bears out stays within its smaller limit."""
    return "limit" if rig.unweighed else "warning"


def _torque_scale(rig: Rig, scale: float, known_nm: float) -> Result:
    name, key = "torque scale", rig.drive.torque_key
    if not known_nm:
        text = "not measured"
        if rig.unweighed:
            text += f", so the drive is asked for no more than {rig.bounds.torque_nm:.2g} N·m"
        return Result(name, _unmeasured(rig), text, "Check again on a terminal, with a weight.")
    text = f"the drive took {known_nm:.2f} N·m for {known_nm / scale:.2f}"
    if abs(scale - 1) <= (_GEARED_SCALE_ERROR if rig.bounds.self_locking else _SCALE_ERROR):
        if rig.unweighed:
            text += ", so you may set drive.torque_checked = true"
            return Result(name, "ok", text, corrected=(("drive.torque_checked", True),))
        return Result(name, "ok", text)
    if rig.drive.torque_checked:
        text += ", so drive.torque_checked must be false until this passes"
    if not 1 / _WILDEST_SCALE < scale < _WILDEST_SCALE:
        return Result(name, "failure", text, "Check that the weight hangs from the cuff.")
    if key:
        return correcting(name, "failure", text, {f"drive.{key}": scale * getattr(rig.drive, key)})
    return Result(name, "failure", text, "Check drive.gear_ratio, and the drive's torque constant.")


def _cuff(rig: Rig, known_nm: float, load: tuple[complex, complex], zero_nm: float) -> Result:
    place, (drive_nm, cuff_nm) = rig.names.index("cuff_nm"), load
    read_nm = math.copysign(abs(cuff_nm), (cuff_nm * drive_nm.conjugate()).real)
    name, channel = "cuff sensor", rig.channels[place]
    text = f"it took {known_nm:.2f} N·m for {read_nm:.2f}, and no load for {zero_nm:.2f}"
    if abs(read_nm) < known_nm / 10:
        return Result(
            name, "failure", text, "Check its wires, and that the weight acts through it."
        )
    if abs(read_nm / known_nm - 1) <= _SCALE_ERROR and abs(zero_nm) <= _CUFF_ZERO_NM:
        return Result(name, "ok", text)
    values = {
        f"channels.{place}.per_volt": channel.per_volt * known_nm / read_nm,
        f"channels.{place}.zero_v": channel.zero_v + zero_nm / channel.per_volt,
    }
    return correcting(name, "failure", text, values)


def _brace(rig: Rig, brace_nm: float, heaviest_nm: complex) -> Iterator[Result]:
    yield Result("brace", "ok", f"it takes {brace_nm:.1f} N·m to hold level")
    # A knee that bears weight never hangs.
    if abs(heaviest_nm) > _TELLING_NM and not rig.joint.weight_bearing:
        hanging_deg = float(np.angle(heaviest_nm, deg=True))
        name, text = "hanging angle", f"it hangs at {hanging_deg:.0f}°"
        if abs(hanging_deg - rig.bounds.hanging_deg) <= _HANGING_DEG:
            yield Result(name, "ok", text)
        else:
            yield correcting(name, "failure", text, {"joint.hanging_deg": round(hanging_deg)})


def _damper(rig: Rig, found: float) -> Result:
    stated, found = rig.bounds.damper_nms_deg, max(found, 0.0)
    text = f"{found:.3f} N·m per °/s"
    if abs(found - stated) <= _DAMPER_ERROR * stated + _LEAST_DAMPER:
        return Result("damper", "ok", text)
    values = {"joint.damper_nms_deg": round(found, 3)}
    # A firmer damper than the rig states lets the limb down more slowly than it counts on.
    return correcting("damper", "failure" if found < stated else "warning", text, values)
