"""Finding a rig's devices and listening to them, with the motor power off.

It imports no kernel, so that a missing device is reported without waiting for numba.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from myoexo.commissioning.capture import Capture
from myoexo.commissioning.results import Level, Result, correcting, judged
from myoexo.controller.device_settings import Ports
from myoexo.controller.interfaces import MS, NEVER_NS, SAFE, SECOND, TICK_NS, Clock, Joint
from myoexo.drivers.inputs.lsl import LslSettings
from myoexo.errors import InputError
from myoexo.firmware_bridge.settings import BridgeSettings
from myoexo.rig.rig_file import LATEST_WITNESS_MS, Rig
from myoexo.rig.sampler import open_sampler

LISTENING_S = 3.0
_SETTLING_NS = 400 * MS  # for what piled up at opening to pass, and for a drive to answer
_FOLLOWED_PPM = 6000
_NEARLY_ALL, _ENOUGH = 0.99, 0.95
_OUTSIDE_DEG = 5.0
_DELAY_SLACK_MS = 1.0


@dataclass
class Heard:
    blocks: list[NDArray[np.float64]] = field(default_factory=list)
    # For each block, when it came and how many samples had been taken by then.
    arrivals: list[tuple[float, int]] = field(default_factory=list)
    ticks_ns: list[int] = field(default_factory=list)
    samples: int = 0
    waited_s: float = 0.0  # by all the samples together, from being taken to being read
    lost_frames: int = 0
    stop_pressed: bool = False
    joint: Joint = field(default_factory=Joint)


def ticks(clock: Clock, length_ns: float) -> Iterator[int]:
    """The time of each tick, on the loop's grid."""
    start_ns = clock.now_ns()
    while (elapsed_ns := clock.now_ns() - start_ns) < length_ns:
        clock.sleep_until(start_ns + (elapsed_ns // TICK_NS + 1) * TICK_NS)
        yield clock.now_ns()


def listen(rig: Rig, ports: Ports, capture: Capture | None = None) -> Heard:
    drive = (capture or Capture()).drive(rig.drive, ports, rig.bounds)
    with drive as motor, open_sampler(rig, ports) as sampler:

        def hear(length_ns: float) -> Heard:
            heard, lost_before = Heard(), sampler.lost_frames
            for now_ns in ticks(ports.clock, length_ns):
                rows, stop_pressed, _ = sampler.read(now_ns)
                heard.joint = motor.read(now_ns)
                motor.write(SAFE, now_ns)
                sampler.feed(False, now_ns)
                heard.ticks_ns.append(now_ns)
                heard.stop_pressed |= stop_pressed
                heard.lost_frames = sampler.lost_frames - lost_before
                if len(rows):
                    heard.blocks.append(rows)
                    heard.samples += len(rows)
                    heard.waited_s += len(rows) * now_ns / SECOND - float(rows[:, 0].sum())
                    taken = heard.samples + heard.lost_frames
                    heard.arrivals.append((ports.clock.now_ns() / SECOND, taken))
            return heard

        may_be_silent = rig.switches_power or rig.drive.mute_while_off
        if hear(_SETTLING_NS).joint.stamp_ns == NEVER_NS and not may_be_silent:
            raise InputError(
                f"The drive on {rig.drive.port} does not answer. This rig does not switch motor "
                "power, so switch it on, and check the drive's cable and ID."
            )
        return hear(LISTENING_S * SECOND)


def check_devices(rig: Rig, heard: Heard) -> Iterator[Result]:
    source = rig.source
    share = heard.samples / LISTENING_S / source.rate_hz
    remedy = "Check the source's cable, keep it away from the motor's, and close other programs."
    # The window's ends may each cut off a sample.
    slack = 2 / LISTENING_S / source.rate_hz
    yield judged(
        "sample rate",
        abs(share - 1) <= 1 - _NEARLY_ALL + slack,
        f"{share * source.rate_hz:.0f} of {source.rate_hz:g} Hz from the {source.kind}",
        remedy,
        "warning" if abs(share - 1) <= 1 - _ENOUGH + slack else "failure",
    )
    taken = heard.samples + heard.lost_frames
    yield judged(
        "lost frames",
        not heard.lost_frames,
        f"{heard.lost_frames} of {taken}",
        remedy,
        "warning" if heard.samples >= _ENOUGH * taken else "failure",
    )
    # The other sources are paced by this computer's clock, or resampled to it.
    if isinstance(source, BridgeSettings) and share > 0.5:
        drift_ppm = _drift_ppm(heard, source.period_us * 1e-6)
        yield judged(
            "clock drift",
            abs(drift_ppm) <= _FOLLOWED_PPM,
            f"{round(drift_ppm, -2):+.0f} ± 500 ppm, and up to {_FOLLOWED_PPM} are followed",
            "Use a 16 MHz board with a sound resonator or a crystal.",
            "failure",
        )
    if isinstance(source, LslSettings) and heard.samples:
        yield _stream_delay(rig, source, 1000 * heard.waited_s / heard.samples)
    gaps_ms = np.diff(heard.ticks_ns, prepend=heard.ticks_ns[0] - TICK_NS) / MS
    kept = min(1.0, len(gaps_ms) * TICK_NS / (LISTENING_S * SECOND))
    yield judged(
        "loop timing",
        kept >= _NEARLY_ALL and gaps_ms.max() < 10,
        f"{1 - kept:.1%} of ticks missed; the longest took {gaps_ms.max():.1f} ms",
        "Close other programs, and follow the remedies for this computer.",
        "warning" if kept > 0.7 and gaps_ms.max() < 50 else "failure",  # a session would fault
    )
    yield _button(rig, heard)
    yield _drive(rig, heard)


def has_button(rig: Rig) -> bool:
    return isinstance(rig.source, BridgeSettings) or rig.gpio is not None


def no_button(rig: Rig, name: str) -> Result:
    """Such a rig has no motor-power line either, so a worn one does not arm."""
    level: Level = "failure" if rig.joint.worn else "warning"
    return Result(name, level, "this rig has no stop button", "Wire one to gpio.stop_pin.")


def _drift_ppm(heard: Heard, period_s: float) -> float:
    """Between the least delayed samples of the first and the last quarter."""
    times_s, counts = np.array(heard.arrivals).T
    delays_s, quarter = times_s - counts * period_s, max(1, len(counts) // 4)
    first, last = delays_s[:quarter].argmin(), delays_s[-quarter:].argmin() - quarter
    return float(1e6 * (delays_s[first] - delays_s[last]) / (times_s[last] - times_s[first]))


def _stream_delay(rig: Rig, source: LslSettings, waited_ms: float) -> Result:
    name, delay_ms = "stream delay", waited_ms - TICK_NS / MS / 2  # the budget counts that apart
    text = f"{delay_ms:.1f} ms by its stamps, and source.delay_ms is {source.delay_ms:g}"
    late = [each.name for each in rig.channels if each.on_device and delay_ms > LATEST_WITNESS_MS]
    if late:
        text += f"; {late[0]} guards the wearer, and must come within {LATEST_WITNESS_MS} ms"
        return Result(name, "failure", text, "Use smaller chunks, or a quicker source.")
    if delay_ms <= source.delay_ms + _DELAY_SLACK_MS:
        return Result(name, "ok", text)
    return correcting(name, "warning", text, {"source.delay_ms": delay_ms})


def _button(rig: Rig, heard: Heard) -> Result:
    if not has_button(rig):
        return no_button(rig, "stop circuit")
    return judged(
        "stop circuit",
        not heard.stop_pressed,
        "open" if heard.stop_pressed else "closed, as it is with the button released",
        "Release the button, and check that it is normally closed and wired to ground.",
        "failure",
    )


def _drive(rig: Rig, heard: Heard) -> Result:
    joint, limits, kind = heard.joint, rig.limits, rig.drive.kind
    if joint.stamp_ns == NEVER_NS:
        return Result(
            "drive",
            "warning",
            f"not seen: the {kind} is silent while its motor is off",
            "With nobody in the device, `myoexo check RIG --move` powers it and looks for it.",
        )
    if heard.ticks_ns[-1] - joint.stamp_ns > _SETTLING_NS:
        return Result("drive", "failure", f"the {kind} fell silent", "Check its cable and supply.")
    if math.isnan(joint.angle_deg):
        if joint.error:
            cause, _, remedy = rig.drive.errors.get(joint.error, "").partition(": ")
            if remedy:
                remedy = f"{remedy[0].upper()}{remedy[1:]}."
                return Result("drive", "failure", f"the {kind} reports {cause}", remedy)
        text = f"the {kind} answers, but tells its angle only once it has been enabled"
        return Result("drive", "warning", text, "`myoexo check RIG --move` enables it.")
    text = f"the {kind} answers, at {joint.angle_deg:.1f}°"
    if joint.error:
        text += f", and reports {rig.drive.describe(joint.error)}"
        if not rig.switches_power:
            return Result("drive", "failure", text, "Remove the cause.")
        text += " with motor power off"
    return judged(
        "drive",
        limits.min_deg - _OUTSIDE_DEG <= joint.angle_deg <= limits.max_deg + _OUTSIDE_DEG,
        text,
        "That is outside the rig's range. Check the drive's zero and direction.",
        "failure",
    )
