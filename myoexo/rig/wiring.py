"""From a rig and a profile to a controller and its devices."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from myoexo.calibration.prediction import stream
from myoexo.calibration.profile import Profile
from myoexo.controller.anatomy import REACH_DEG
from myoexo.controller.device_settings import Ports
from myoexo.controller.estimator import Signature
from myoexo.controller.intent import ABSENT, JOINT, PRESCRIBED, Intent, estimated, unestimated
from myoexo.controller.joint import JointState, Witnesses, joint_state
from myoexo.controller.limb.measurement import Measurement
from myoexo.controller.limits import Limits
from myoexo.controller.loop import Loop, Operator, Records
from myoexo.controller.models.torque.knee_geometry import MUSCLES
from myoexo.controller.models.torque.knee_residual import KneeLearned
from myoexo.controller.safety import rig_rules
from myoexo.controller.safety.cuff_guard import CuffChannel
from myoexo.controller.safety.faults import Fault, Finding
from myoexo.controller.safety.signal_guard import SignalGuard, signal_guard
from myoexo.controller.safety.signal_levels import AngleChannel, EmgChannel, nominal_channel
from myoexo.controller.signals.effort import Effort, pull
from myoexo.controller.signals.reading import FOR_ANGLES, FOR_EFFORT, FOR_TORQUE, UNCALIBRATED
from myoexo.controller.therapies.descriptors import HELD, OWN, PASSIVE
from myoexo.controller.therapies.effort_gate import EffortGate
from myoexo.controller.therapies.own_law import Law
from myoexo.controller.therapies.therapy import Therapy, therapy
from myoexo.controller.tick import Controller
from myoexo.errors import InputError
from myoexo.rig.hazards import drops_limb
from myoexo.rig.rig_file import Rig
from myoexo.rig.sampler import open_sampler

_HOLDING_DEG_S = 40.0
_STREAM_REMEDY = (
    "Check that the LSL stream runs and holds no NaN (one that was restarted needs a new session)"
)


def check_match(rig: Rig, profile: Profile) -> None:
    if profile.task != rig.task:
        raise InputError(
            f"The profile is for {profile.task}, but this rig's therapy needs {rig.task}. "
            "Use the profile that was fitted for this rig."
        )
    offered = [each.name for each in rig.muscles] if rig.effort_led else rig.names
    known = offered if rig.carries else [*offered, "knee_deg", "hip_deg"]
    if missing := [name for name in profile.inputs if name not in known]:
        raise InputError(
            f"The profile needs {', '.join(missing)}, but the rig's channels are "
            f"{', '.join(offered)}. Use a profile fitted on this rig's channels."
        )
    if rig.effort_led and isinstance(profile.model, Effort) and not profile.poor:
        for way, word in (1, "flexion"), (-1, "extension"):
            if rig.way != -way and not profile.model.shows(way):
                raise InputError(
                    f"The profile shows no attempt at {word}, which this therapy needs. Calibrate "
                    "again, or choose another therapy.movement, or the passive mode."
                )


def veto(
    rig: Rig, profile: Profile | None, holding: bool = False, own_law: bool = False
) -> Finding:
    # Any law's torque on a knee that bears weight is bounded by the wearer's own (S11).
    needed = (rig.joint.weight_bearing or bool(profile)) if own_law else rig.needs_profile
    needed &= not holding
    missing, poor = needed and profile is None, needed and bool(profile and profile.poor)
    return rig_rules.veto(
        rig.facts, no_profile=missing, poor_profile=poor, drops_limb=drops_limb(rig)
    )


def build_controller(
    rig: Rig,
    profile: Profile | None,
    holding: bool = False,
    law: Law | None = None,
    limb: Measurement | None = None,
) -> Controller:
    """A lab's own `law` takes the place of the rig's therapy. Unless an earlier sweep has measured
    the `limb`, the first arming begins with one."""
    if holding and law:
        raise InputError("A calibration runs no law of your own. Calibrate first, without it.")
    limits = _holding_limits(rig) if holding else rig.bounds
    kind = HELD if holding else OWN if law else rig.descriptor.law
    if profile and kind not in (HELD, PASSIVE):
        intent = _intent(rig, profile)
    else:
        intent = unestimated(PRESCRIBED if kind in (HELD, PASSIVE, OWN) else ABSENT)
    if holding or limits.bears_weight:
        limb = unweighed(limits)
    gate = None if law else _gate(rig)
    if law:
        read = rig.uncalibrated(profile.levels if profile else ())
    else:
        read = [] if gate is None else [rig.names[gate.column - 1]]
    wishes = therapy(kind, rig.therapy.share or 0.0, rig.prescription, gate)
    return Controller(
        intent,
        build_joint(rig, limits, wishes, limb, rig.has_reference and bool(profile or law)),
        limits,
        rig.source.rate_hz,
        veto(rig, profile, holding, law is not None).fault,
        rig.column(rig.angle_name) if rig.has_reference else None,
        law,
        _gross_guard(rig, read),
    )


def build_sweeper(rig: Rig) -> Controller:
    """It measures the limb, and needs no profile. Stop it once `state.joint.limb` is measured."""
    limits, refusal = rig.bounds, veto(rig, None, holding=True).fault
    joint = build_joint(rig, limits, therapy(PASSIVE, prescription=rig.prescription), None)
    return Controller(unestimated(PRESCRIBED), joint, limits, rig.source.rate_hz, refusal)


def unweighed(limits: Limits) -> Measurement:
    """For a joint that is never swept. No weight is carried for it, so its spring is firm."""
    return Measurement(amplitude_nm=2 * limits.torque_nm)


def build_joint(
    rig: Rig, limits: Limits, wishes: Therapy, limb: Measurement | None, leads: bool = False
) -> JointState:
    """`leads` says that the measured limb bounds the movement."""
    leader, cuff = _angle_channel(rig, rig.angle_name) if leads else None, None
    if limits.cuff_sensor:
        place = rig.names.index("cuff_nm")
        cuff = CuffChannel(place, *_ends(rig, place))
    witnesses = Witnesses(
        rig.column("joint_deg"), leader, cuff, rig.therapy.forecast_ms is not None
    )
    return joint_state(limits, wishes, limb, rig.source.rate_hz, rig.drive.period_ms, witnesses)


def _gate(rig: Rig) -> EffortGate | None:
    if not (times := rig.therapy.effort_over_rest):
        return None
    lifter = next(c for c in rig.impaired_muscles if pull(rig.joint.name, c.name) == rig.way)
    return EffortGate(
        column=1 + rig.names.index(lifter.name),
        raw=lifter.output == "raw",
        times=times,
        noise=rig.source.full_scale_v * lifter.per_volt / 2000,  # half a count of an Uno
        period_s=1 / rig.source.rate_hz,
    )


def _ends(rig: Rig, place: int) -> tuple[float, float]:
    """What an analog channel reads just inside the ends of its scale."""
    if place >= len(rig.channels):
        return -math.inf, math.inf
    one, other = (rig.channels[place].value(v * rig.source.full_scale_v) for v in (0.005, 0.995))
    return min(one, other), max(one, other)


def _angle_channel(rig: Rig, name: str) -> AngleChannel:
    (low, high), reach = _ends(rig, place := rig.names.index(name)), REACH_DEG[name]
    return AngleChannel(place, max(low, reach[0]), min(high, reach[1]))


def _holding_limits(rig: Rig) -> Limits:
    """The orthosis moves slowly, and the wearer is meant to push: only the torque limit yields."""
    if not rig_rules.may_hold_angles(rig.facts):
        raise InputError(
            "Only a seated rig for torque assistance can hold the knee for a calibration. "
            "Calibrate with a copy of the rig that bears no weight, or with a load cell."
        )
    limits = rig.bounds
    deg_s = min(limits.therapy_deg_s, _HOLDING_DEG_S)
    return replace(limits, therapy_deg_s=deg_s, yield_nm=math.inf, cuff_sensor=False)


def _gross_guard(rig: Rig, names: list[str]) -> SignalGuard | None:
    channels = [
        nominal_channel(each.name, place, each.value(0), each.value(rig.source.full_scale_v))
        for place, each in enumerate(rig.channels)
        if each.name in names
    ]
    return signal_guard(channels, None, rig.source.rate_hz, UNCALIBRATED) if channels else None


def _intent(rig: Rig, profile: Profile) -> Intent:
    check_match(rig, profile)
    channels = []
    for name, level in profile.levels.items():
        channel = rig.channels[place := rig.names.index(name)]
        ends = channel.value(0), channel.value(rig.source.full_scale_v)
        signature = profile.signatures.get(name, Signature())
        pulls = 0 if rig.carries else 1 if MUSCLES[channel.muscle].extends else -1
        channels.append(EmgChannel(name, place, *ends, level.rest, level.peak, signature, pulls))
    used = [each for each in rig.channels if each.name in profile.inputs and not each.is_emg]
    angles = [_angle_channel(rig, channel.name) for channel in used]
    for_angles = FOR_ANGLES._replace(
        bounded=rig.has_reference, reads_angle=rig.angle_name in profile.inputs
    )
    reading = for_angles if rig.mirrors else FOR_EFFORT if rig.carries else FOR_TORQUE
    rate_hz = rig.source.rate_hz
    others = {"knee_deg": JOINT, "hip_deg": float(rig.therapy.hip_deg or 0)}
    if isinstance(profile.model, KneeLearned):  # nothing that it learned drives the motor
        profile = profile.model_copy(update={"model": profile.model.hill})
    return estimated(
        stream(profile, rate_hz),
        [rig.names.index(name) if name in rig.names else others[name] for name in profile.inputs],
        rig.output,
        signal_guard(channels, profile.mains_hz, rate_hz, reading, angles),
    )


@contextmanager
def open_loop(
    rig: Rig, controller: Controller, ports: Ports, operator: Operator, records: Records
) -> Iterator[Loop]:
    # The drive first: samples would pile up while it is being set up.
    with rig.drive.open(ports, rig.bounds) as motor, open_sampler(rig, ports) as sampler:
        yield Loop(ports.clock, sampler, motor, sampler, operator, controller, records)


def advice(finding: Finding, rig: Rig, law: str | None = None) -> tuple[str, str]:
    """The cause and the remedy, in this rig's terms. `law` is the name of a lab's own."""
    cause, remedy = finding.fault.words
    if rig.source.kind == "lsl" and finding.fault in (Fault.STALE_EMG, Fault.LOSSY_EMG):
        return cause, _STREAM_REMEDY
    if "{law}" in cause:
        return cause.format(law=f"the law {law}" if law else "the lab's own law"), remedy
    if "{channel}" in cause:
        name = rig.names[finding.detail].removeprefix("emg_").removeprefix("env_")
        return cause.format(channel=name), remedy
    return cause.format(error=rig.drive.describe(finding.detail)), remedy


def fault_message(finding: Finding, rig: Rig, law: str | None = None) -> str:
    cause, remedy = advice(finding, rig, law)
    # Arming loads no edited law.
    then = "start a new session" if "{law}" in finding.fault.words[0] else "arm again"
    return f"{cause}; therapy stopped. {remedy}, then {then}."


def refusal_message(finding: Finding, rig: Rig) -> str:
    return "cannot arm: {}. {}.".format(*advice(finding, rig))
