"""Telling a drive where its joint is, with nobody in the device."""

from myoexo.commissioning import operator_words as words
from myoexo.commissioning.device_check import ticks
from myoexo.commissioning.operator_words import Ask, Tell
from myoexo.controller.device_settings import Ports
from myoexo.controller.interfaces import MS, SAFE, SECOND, Command, Mode
from myoexo.controller.safety.supervisor import ARMING_TIMEOUT_NS
from myoexo.drivers.drives.epos4.homing import Homing
from myoexo.drivers.drives.epos4.settings import Epos4Base
from myoexo.errors import InputError, MyoexoError
from myoexo.rig.rig_file import Rig
from myoexo.rig.sampler import open_sampler

_LONGEST_NS = 60 * SECOND  # three times across any range
_BY_EYE_DEG = 10.0
_SILENT_NS = 100 * MS
_POWERED = Command(Mode.PREPARE, power=True)


def homed_drive(rig: Rig, at_deg: float | None) -> Epos4Base:
    """Raises InputError unless this rig can be homed in this way."""
    drive, limits = rig.drive, rig.limits
    if not isinstance(drive, Epos4Base):
        raise InputError(f"A {drive.kind} needs no homing. `myoexo check --move` tests its zero.")
    low_deg, high_deg = drive.straight_stop_deg, drive.bent_stop_deg
    if at_deg is None and (low_deg is None or high_deg is None or low_deg > limits.min_deg):
        raise InputError(
            "Homing needs drive.straight_stop_deg and drive.bent_stop_deg, the end stops around "
            "the rig's range. Set them, or measure the joint's angle and give that with --at."
        )
    if at_deg is not None and not -20 <= at_deg <= 160:
        raise InputError(f"No joint is at {at_deg:g}°. Give --at in degrees, with straight as 0.")
    return drive


def home(rig: Rig, ports: Ports, at_deg: float | None, tell: Tell, ask: Ask) -> float:
    """Returns the joint's angle. Only an eye can tell the straight stop from the bent one."""
    if at_deg is None:
        at_deg, seen_deg = _run(rig, ports, None, tell), words.numbers(ask(words.WHAT_ANGLE))
        if len(seen_deg) != 1 or abs(seen_deg[0] - at_deg) > _BY_EYE_DEG:
            raise MyoexoError(
                f"The joint should stand at {at_deg:.0f}°, and that was not confirmed, so the "
                "drive is not homed. If it is at its other end, reverse drive.direction. If it is "
                f"right, home it with --at {at_deg:.1f}."
            )
    return _run(rig, ports, at_deg, tell)


def _run(rig: Rig, ports: Ports, at_deg: float | None, tell: Tell) -> float:
    drive, clock = homed_drive(rig, at_deg), ports.clock
    with (
        drive.access(ports) as access,
        Homing(access, clock, drive, rig.bounds, at_deg) as motor,
        open_sampler(rig, ports) as sampler,
    ):
        tell(words.POWERING)
        start_ns = sampled_ns = clock.now_ns()
        problem = "took too long. Check that nothing drags on it"
        try:
            for now_ns in ticks(clock, _LONGEST_NS):
                samples, joint = sampler.read(now_ns), motor.read(now_ns)
                sampled_ns = now_ns if len(samples.rows) else sampled_ns
                if motor.done and motor.at_deg is not None:
                    return motor.at_deg
                if samples.stop_pressed:
                    problem = "was stopped by the stop button. Release it"
                elif now_ns - sampled_ns > _SILENT_NS + SECOND / rig.source.rate_hz:
                    problem = "was stopped, since the source fell silent. Check its cable"
                elif motor.started and now_ns - joint.stamp_ns > _SILENT_NS:
                    problem = "was stopped, since the drive fell silent. Check its cable"
                elif not motor.started and now_ns - start_ns > ARMING_TIMEOUT_NS:
                    cause = f", and reports {drive.describe(joint.error)}" if joint.error else ""
                    problem = f"has a drive that did not start{cause}. Check the motor's supply"
                elif motor.problem:
                    problem = motor.problem
                else:
                    motor.write(_POWERED, now_ns)
                    sampler.feed(True, now_ns)
                    continue
                break
        finally:
            try:
                motor.write(SAFE, clock.now_ns())
            finally:
                sampler.feed(False, clock.now_ns())
    raise MyoexoError(f"The joint {problem}, and home it again.")
