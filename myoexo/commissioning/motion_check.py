"""With nobody in the device: the watchdog, the stop button, and then direction and zero."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from myoexo.commissioning import operator_words as words
from myoexo.commissioning.device_check import has_button, no_button, ticks
from myoexo.commissioning.empty_device import EmptyDevice
from myoexo.commissioning.operator_words import BUTTON_S, Ask, Tell
from myoexo.commissioning.results import Result, judged
from myoexo.controller.device_settings import Ports
from myoexo.controller.interfaces import MS, SAFE, SECOND, Mode, Motor
from myoexo.controller.safety.drive_guard import ANGLE_MARGIN_DEG
from myoexo.controller.safety.faults import FINE, Fault, Finding
from myoexo.rig.rig_file import Rig
from myoexo.rig.sampler import Sampler
from myoexo.rig.wiring import advice

TRAVEL_DEG, WATCHDOG_MS = 10.0, 60.0
_VISIBLE_DEG = 2.0
_ARRIVES = 0.75  # of the way; friction holds a soft spring back by less
_SOONEST_MS = 5.0  # the shortest timer, less the age of a drive's report
_PATIENCE_S = 2  # for the drive's capacitors to empty
_SILENT_NS, _HELD_UP_NS = 100 * MS, 25 * MS
_BLOCKED = Fault.NONE, Fault.RESISTED, Fault.ANGLE_FROZEN, Fault.NOT_FOLLOWING, Fault.DRIVE_ERROR


class _Movement(NamedTuple):
    drive_deg: float
    sensor_deg: float  # NaN without a sensor on the joint
    fault: Finding


def check_motion(device: EmptyDevice, ports: Ports, tell: Tell, ask: Ask) -> Iterator[Result]:
    """What is not confirmed has failed. No question is asked while the motor has power."""
    rig, results, movement = device.rig, [], None
    with device.opened(ports) as (motor, sampler):
        tell(words.POWERING)
        if (refusal := device.arm()) == FINE:
            results.append(Result("arming", "ok", f"the {rig.drive.kind} holds the joint"))
            results.append(_watchdog(device, motor, sampler))
            device.disarm()
            refusal = device.arm()
        if refusal == FINE:
            results.append(_stop_button(device, tell))
            device.disarm()
        # Nothing moves unless it can be stopped.
        if stoppable := refusal == FINE and results[-1].level != "failure":
            tell(words.WATCH)
            refusal = device.arm()
        if stoppable and refusal == FINE:
            movement = _move(device)
        device.disarm()
    yield from results
    if movement:
        yield _direction(rig, movement, ask)
        yield _zero(device, ask)
        return
    if refusal == FINE:
        for name in "direction", "zero":
            yield Result(
                name, "failure", "not confirmed", "Check again once the stop button works."
            )
        return
    cause, remedy = advice(refusal, rig)
    yield Result("arming again" if results else "arming", "failure", cause, f"{remedy}.")
    for name in ("watchdog", "stop button", "direction", "zero")[max(0, len(results) - 1) :]:
        yield Result(name, "failure", "not confirmed", "Check again once the rig arms.")


def _watchdog(device: EmptyDevice, motor: Motor, sampler: Sampler) -> Result:
    """Only the power line goes unfed, so that the drive's own watchdog cannot stand in for it."""
    rig, fed_ns = device.rig, device.ticked_ns
    if not rig.has_watchdog:
        remedy = "Switch motor power by the bridge (source.power_line) or a timer (gpio.timer_ms)."
        text = "none: a frozen computer would leave the motor powered"
        return Result("watchdog", "failure" if rig.joint.worn else "warning", text, remedy)
    # In the same mode, since a change would make some drives switch off and on again.
    still = device.command._replace(speed_deg_s=0.0, torque_nm=0.0)
    line_ms = drive_ms = math.inf
    last_ns, held_up = fed_ns, False
    for now_ns in ticks(device.clock, _PATIENCE_S * SECOND):
        held_up, last_ns = held_up or now_ns - last_ns > _HELD_UP_NS, now_ns
        if not sampler.read(now_ns).powered:
            line_ms = min(line_ms, (now_ns - fed_ns) / MS)
        joint = motor.read(now_ns)
        motor.write(still, now_ns)
        if joint.error or not joint.enabled or now_ns - joint.stamp_ns > _SILENT_NS:
            drive_ms = min(drive_ms, (joint.stamp_ns - fed_ns) / MS)
        if drive_ms < math.inf and (line_ms < math.inf or not rig.bridge_switches_power):
            break
    motor.write(SAFE, last_ns)
    sampler.feed(False, last_ns)
    if drive_ms == math.inf:
        return Result(
            "watchdog",
            "failure",
            f"the drive still had power {_PATIENCE_S} s after the last heartbeat",
            "Check that the motor's supply goes through the relay, and that the relay opens.",
        )
    if held_up or drive_ms < _SOONEST_MS:
        text = "not confirmed: this computer was held up, or the drive stopped for another reason"
        return Result("watchdog", "failure", text, "Close other programs, and check again.")
    text = f"the drive lost power about {drive_ms:.0f} ms after the last heartbeat"
    if rig.bridge_switches_power:
        if line_ms > WATCHDOG_MS + 1000 / rig.source.rate_hz:
            text += f", but the bridge's line did not drop within {WATCHDOG_MS:g} ms"
            return Result("watchdog", "failure", text, "Flash the bridge again (`make flash`).")
        text += f"; the line dropped at {line_ms:.0f} ms"
    return judged(
        "watchdog",
        drive_ms <= WATCHDOG_MS + 3 * rig.drive.period_ms,  # the time that its report may take
        text,
        f"The relay must open within {WATCHDOG_MS:g} ms. Use a faster relay or a shorter timer, "
        "and less capacitance behind the relay.",
        "failure",
    )


def _stop_button(device: EmptyDevice, tell: Tell) -> Result:
    name = "stop button"
    if not has_button(device.rig):
        return no_button(device.rig, name)
    tell(words.PRESS)
    if not device.run(BUTTON_S, lambda: device.stop_pressed):
        remedy = "If it was pressed, it is dead: look for a short across it or its wires."
        return Result(name, "failure", f"not confirmed: no press came in {BUTTON_S:g} s", remedy)
    stopped = device.command.mode is Mode.SAFE
    device.disarm()
    tell(words.RELEASE)
    released = device.run(BUTTON_S, lambda: not device.stop_pressed)
    device.run(1.5)  # for the hand to leave
    text = "a press stopped the device" if released else "it opened, and did not close again"
    return judged(name, stopped and released, text, "Release it, or mend its wire.", "failure")


def _move(device: EmptyDevice) -> _Movement:
    """Towards the further end of the range, and back."""
    limits, from_deg, sensor_deg = device.rig.limits, device.angle_deg, device.sensor_deg
    way = 1 if from_deg < (limits.min_deg + limits.max_deg) / 2 else -1
    to_deg = min(max(from_deg + way * TRAVEL_DEG, limits.min_deg), limits.max_deg)
    fault = device.glide(to_deg)
    travel = device.angle_deg - from_deg, device.sensor_deg - sensor_deg
    if fault == FINE and abs(travel[0]) < _ARRIVES * abs(to_deg - from_deg):
        fault = Finding(Fault.RESISTED)
    return _Movement(*travel, device.glide(from_deg) if fault == FINE else fault)


def _direction(rig: Rig, movement: _Movement, ask: Ask) -> Result:
    drive_deg, sensor_deg, fault = movement
    name, text = "direction", f"the drive moved {drive_deg:+.1f}°"
    if sensed := math.isfinite(sensor_deg):
        text += f" and joint_deg {sensor_deg:+.1f}°"
    if drive_deg * sensor_deg < 0 and abs(sensor_deg) > _VISIBLE_DEG:
        remedy = "Reverse drive.direction, or the sensor's if it is the sensor that is wrong."
        return Result(name, "failure", text, remedy)
    if fault != FINE or abs(drive_deg) < _VISIBLE_DEG:
        cause, remedy = advice(fault, rig) if fault != FINE else ("too little", "Free the joint")
        if fault.fault in _BLOCKED:
            remedy += ". A wrong drive.direction can run it into its end stop"
        return Result(name, "failure", f"{text}; {cause}", f"{remedy}.")
    if abs(sensor_deg - drive_deg) > 1 + 0.2 * abs(drive_deg):
        return Result(name, "failure", text, "Check the drive's gear ratio and the sensor's scale.")
    answer = ask(words.WHICH_WAY).strip().lower()
    seen = next((way for way in ("bend", "straighten") if answer and way.startswith(answer)), None)
    if not seen and not sensed:
        remedy = "Check again on a terminal and answer, or fit a sensor joint_deg."
        return Result(name, "failure", f"not confirmed: {text}, and nobody said which way", remedy)
    right = not seen or (seen == "bend") == (drive_deg > 0)
    text += f", and was seen to {seen}" if seen else ""
    return judged(name, right, text, "Reverse drive.direction: bending is positive.", "failure")


def _zero(device: EmptyDevice, ask: Ask) -> Result:
    others = {"joint_deg": device.sensor_deg}
    others["the operator"] = (words.numbers(ask(words.WHAT_ANGLE)) or [math.nan])[0]
    others = {who: angle_deg for who, angle_deg in others.items() if math.isfinite(angle_deg)}
    text = f"the drive reads {device.angle_deg:.1f}°"
    if not others:
        remedy = "Check again on a terminal and give a number, or fit a sensor joint_deg."
        return Result("zero", "failure", f"not confirmed: {text}, and nobody measured it", remedy)
    return judged(
        "zero",
        all(abs(each - device.angle_deg) <= ANGLE_MARGIN_DEG for each in others.values()),
        text + "".join(f", {who} {angle_deg:.1f}°" for who, angle_deg in others.items()),
        "Correct the zero in [drive], after its direction; the template's comments say how.",
        "failure",
    )
