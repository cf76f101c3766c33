"""From a rig and a profile to a controller and its devices."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from myoexo.calibration.prediction import stream
from myoexo.calibration.profile import Profile
from myoexo.controller.control import Controller, Intent
from myoexo.controller.faults import FINE, Fault, Finding
from myoexo.controller.interfaces import Clock, Link
from myoexo.controller.loop import Loop, Operator, Records
from myoexo.controller.quality import EmgChannel, Quality
from myoexo.drivers.epos4 import Epos4
from myoexo.errors import InputError
from myoexo.firmware_bridge.host import Bridge, Input
from myoexo.session.rig import Rig

LOWEST_ARMING_RATE_HZ = 30

DRIVES = {"epos4-serial": Epos4}

# Port, baud rate, and the rig's section to blame.
OpenLink = Callable[[str, int, str], AbstractContextManager[Link]]


def check_match(rig: Rig, profile: Profile) -> None:
    if missing := [name for name in profile.inputs if name not in rig.names]:
        raise InputError(
            f"The profile needs {', '.join(missing)}, but the rig's channels are "
            f"{', '.join(rig.names)}. Use a profile fitted on this rig's channels."
        )


def veto(rig: Rig, profile: Profile | None) -> Finding:
    """Why this pair may record but never arm, if there is a reason."""
    if profile is None:
        return Finding(Fault.NO_PROFILE)
    if profile.poor:
        return Finding(Fault.POOR_PROFILE)
    if rig.joint.worn and not rig.source.power_line:
        return Finding(Fault.NO_POWER_LINE)
    if rig.source.rate_hz < LOWEST_ARMING_RATE_HZ:
        return Finding(Fault.SLOW_INPUT)
    return FINE


def build_controller(rig: Rig, profile: Profile | None) -> Controller:
    intent = _intent(rig, profile) if profile else None
    source = rig.source
    return Controller(rig.bounds, source.rate_hz, intent, veto(rig, profile), source.power_line)


def _intent(rig: Rig, profile: Profile) -> Intent:
    check_match(rig, profile)
    channels = []
    for name, level in profile.levels.items():
        channel = rig.channels[place := rig.names.index(name)]
        ends = channel.value(0), channel.value(rig.source.full_scale_v)
        channels.append(EmgChannel(name, place, *ends, level.rest, level.peak))
    return Intent(
        stream(profile, rig.source.rate_hz),
        [rig.names.index(name) for name in profile.inputs],
        Quality(channels, profile.mains_hz, rig.source.rate_hz),
    )


def bridge_for(rig: Rig, link: Link, clock: Clock) -> Bridge:
    inputs = [Input(each.input, each.zero_v, each.per_volt) for each in rig.channels]
    return Bridge(link, clock, rig.source, inputs)


@contextmanager
def open_loop(
    rig: Rig,
    controller: Controller,
    clock: Clock,
    open_link: OpenLink,
    operator: Operator,
    records: Records,
) -> Iterator[Loop]:
    with ExitStack() as stack:
        source_link = stack.enter_context(open_link(rig.source.port, rig.source.baud, "source"))
        drive_link = stack.enter_context(open_link(rig.drive.port, rig.drive.baud, "drive"))
        # The drive first: samples would pile up while it is being set up.
        drive = DRIVES[rig.drive.kind](drive_link, clock, rig.drive, rig.bounds)
        motor = stack.enter_context(drive)
        bridge = stack.enter_context(bridge_for(rig, source_link, clock))
        yield Loop(clock, bridge, motor, bridge, operator, controller, records)


def advice(finding: Finding, rig: Rig) -> tuple[str, str]:
    """The cause and the remedy, in this rig's terms."""
    cause, remedy = finding.fault.value
    if "{channel}" in cause:
        return cause.format(channel=rig.names[finding.detail].split("_", 1)[1]), remedy
    return cause.format(error=DRIVES[rig.drive.kind].describe(finding.detail)), remedy


def fault_message(finding: Finding, rig: Rig) -> str:
    cause, remedy = advice(finding, rig)
    outcome = "joint held" if rig.joint.safe_state == "hold" else "motor released"
    return f"{cause}; {outcome}. {remedy}, then arm again."


def refusal_message(finding: Finding, rig: Rig) -> str:
    return "cannot arm: {}. {}.".format(*advice(finding, rig))
