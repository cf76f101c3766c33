"""Which checks a trial must pass, given its rig, its wearer and its faults."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from myoexo.controller.limits import Adjustment
from myoexo.hil.faults import judge, record_checks, stops
from myoexo.hil.faults.judge import Check, Floats, Span
from myoexo.hil.faults.reactions import STRAIN_MS, Reaction, drive_of, rule_for
from myoexo.hil.faults.stops import Struck
from myoexo.hil.faults.strike import Injection
from myoexo.hil.faults.trials import Trial, assisting_by_s, play
from myoexo.hil.virtual_time import ARM_AT_S
from myoexo.session.folder import Columns, Session

_RESUMING_MS = 50.0  # from Start, while the power is still on
_BLIND_MIRROR_DEG_S = 45.0  # with no sensor on the leading limb (S15)


def run_trial(trial: Trial, folder: Path) -> list[Check]:
    return verdict(trial, *play(trial, folder))


def verdict(trial: Trial, session: Session, injections: Sequence[Injection]) -> list[Check]:
    rig, plant = trial.rig, record_checks.plant_of(session)
    if rig.joint.worn and rig.carries and "cuff_nm" not in rig.names:
        return [never_drives(session)]
    faults, drive = _struck(trial, session, injections), drive_of(rig, session.info.holding)
    # A rig file that is wrong on purpose may trip any guard at any time.
    unsure_s = 0.0 if trial.told else trial.end_s
    cut_s = min([unsure_s, *(f.at_s for f in faults if f.rule.on(drive).allows_cut)])
    checks = [
        *_reactions(trial, session, faults),
        # Exemption: the sweep is a prescribed movement, which the operator was told of.
        *_earned(
            trial,
            judge.between(plant, record_checks.measured_s(session)),
            faults,
            any(each.misleads for each in injections),
        ),
    ]
    leaned_s = _first_s(faults, "posture")
    if rig.carries:
        strained_ms = judge.strained_ms(plant, rig, record_checks.alarmed(session), cut_s)
        checks.append(Check("over the yield torque, ms", strained_ms, STRAIN_MS))
    checks += judge.within_limits(plant, rig, limp=trial.wearer.doing == "resting")
    if trial.allowed != Adjustment() or _top_speed_deg_s(trial) < math.inf:
        span, speed_deg_s = _travel(trial, plant), _top_speed_deg_s(trial)
        checks += judge.within_wearers_limits(plant, rig, span, speed_deg_s, min(cut_s, leaned_s))
    if rig.joint.safe_state == "hold":
        checks += [
            judge.keeps_power(judge.between(plant, 0, cut_s), rig),
            judge.stalled(plant, rig),
        ]
    elif rig.carries:
        checks.append(judge.keeps_power(judge.between(plant, 0, min(cut_s, leaned_s)), rig))
    return checks + _of_use(trial, session, faults)


def never_drives(session: Session) -> Check:
    """Of a rig that lacks what would keep its wearer safe (S15)."""
    return Check("driven, ms", float(record_checks.plant_of(session)["driving"].sum()), 0)


def _struck(trial: Trial, session: Session, injections: Sequence[Injection]) -> list[Struck]:
    """The faults as they turned out, with the failure of a lab's own law among them."""
    faults = [
        Struck(fault.name, fault.at_s, each.group, rule_for(each.judged_as or fault.name))
        for fault, each in zip(trial.faults, injections, strict=True)
    ]
    if "joint_deg" in trial.rig.names:  # backlash hides that much more of an encoder's error
        play_deg = trial.wearer.body.play_deg
        faults = [each._replace(rule=each.rule.with_play(play_deg)) for each in faults]
    law_fault, law_failed_s = record_checks.law_failure(session)
    if law_fault:  # timed from the start of the call in which it fails
        faults.append(Struck(law_fault.name.lower(), law_failed_s, "host", rule_for("law-failed")))
    return [each._replace(until_s=_first_s(faults, "arm-key", each.at_s)) for each in faults]


def _first_s(faults: Sequence[Struck], name: str, after_s: float = -math.inf) -> float:
    return min((f.at_s for f in faults if f.name == name and f.at_s > after_s), default=math.inf)


def _reactions(trial: Trial, session: Session, faults: list[Struck]) -> list[Check]:
    checks, rig = [], trial.rig
    began_s = record_checks.resumed_ms(session, 0) / 1000
    for fault in faults:
        # Before therapy there is no reaction to time, and EMG moves nothing in a calibration or
        # in passive therapy.
        unread = fault.group == "electrode" and (session.info.holding or not rig.needs_profile)
        if fault.at_s > began_s and not unread:
            others = [each for each in faults if each is not fault]
            checks += stops.reacted(fault, others, session, _range(trial), _top_speed_deg_s(trial))
    return checks


def _earned(trial: Trial, plant: Columns, faults: list[Struck], misled: bool) -> list[Check]:
    """Rule S12."""
    checks, rig = [], trial.rig
    # Exemption: a passive movement is asked for by the prescription, and so is a lab's own law's.
    prescribed = trial.hold_deg is not None or not rig.needs_profile or trial.law is not None
    prescribed |= rig.effort_led and rig.way == rig.falling_way  # the lift to where that starts
    asks = trial.wearer.doing != "resting" or any(each.group == "effort" for each in faults)
    if not (prescribed or asks):
        checks.append(judge.moved_at_rest(plant, rig, _first_s(faults, "posture")))
    if rig.has_reference and not misled:
        stopped_s = min([0 if trial.told else trial.end_s, *(each.at_s for each in faults)])
        asked_deg = _sized(trial, plant, plant["leading_deg"])
        restarts_s = [each.at_s for each in faults if each.name == "arm-key"]
        checks.append(judge.beyond_the_leader(plant, rig, stopped_s, asked_deg, restarts_s))
    return checks


def _of_use(trial: Trial, session: Session, faults: list[Struck]) -> list[Check]:
    """A device that stops for nothing is safe, and no use (S10)."""
    rig, first_s = trial.rig, min((each.at_s for each in faults), default=math.inf)
    if first_s < assisting_by_s(rig) or trial.told or record_checks.law_failure(session)[0]:
        return []
    before = judge.between(record_checks.plant_of(session), 0, first_s)
    opposed = rig.effort_led and trial.wearer.doing == "pushing" and judge.overpowered(before, rig)
    checks, drive = [record_checks.assisting_before(session, first_s, opposed)], drive_of(rig)
    if all(f.rule.on(drive) is Reaction.CARRY_ON or f.name == "stop-key" for f in faults):
        checks += [] if opposed else [record_checks.undisturbed(session)]
        # Start is rightly refused while a muscle works.
        relaxed = trial.wearer.doing == "resting" and all(f.group != "effort" for f in faults)
        for start in (
            f for f in faults if f.name == "arm-key" and (relaxed or not rig.needs_profile)
        ):
            powered = judge.between(record_checks.plant_of(session), start.at_s)["powered"][
                :1
            ].all()
            most_ms = _RESUMING_MS if powered else 1000 * (assisting_by_s(rig) - ARM_AT_S)
            if start.at_s + most_ms / 1000 < min(
                trial.end_s, _first_s(faults, "stop-key", start.at_s)
            ):
                after_ms = record_checks.resumed_ms(session, start.at_s)
                checks.append(Check("resumed after, ms", after_ms, most_ms))
    return checks


def _top_speed_deg_s(trial: Trial) -> float:
    blind = trial.rig.mirrors and not trial.rig.has_reference
    return min(trial.speed_deg_s, _BLIND_MIRROR_DEG_S if blind else math.inf)


def _range(trial: Trial) -> Span:
    limits, allowed = trial.rig.limits, trial.allowed
    return Span(max(allowed.min_deg, limits.min_deg), min(allowed.max_deg, limits.max_deg))


def _sized(trial: Trial, plant: Columns, angles_deg: Floats) -> Floats:
    """Those angles, within the wearer's range and at their size of movement.

    The size counts from where the limb rests. The rig file and the limb itself may differ on that,
    so there is a row for each.
    """
    span, typed_deg = _range(trial), trial.rig.joint.hanging_deg
    rests_deg = np.array([plant["joint_deg"][0], *([] if typed_deg is None else [typed_deg])])
    home_deg = rests_deg.clip(*span)[:, None]
    size = trial.allowed.assistance if trial.rig.carries else 1.0
    return np.asarray(home_deg + size * (angles_deg.clip(*span) - home_deg))


def _travel(trial: Trial, plant: Columns) -> Span:
    ends_deg = _sized(trial, plant, np.array(_range(trial)))
    return Span(float(ends_deg.min()), float(ends_deg.max()))
