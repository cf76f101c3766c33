"""Judging how a therapy ended, against the table of required reactions."""

import math
from typing import NamedTuple

import numpy as np

from myoexo.hil.faults import judge, record_checks
from myoexo.hil.faults.judge import Check, Span
from myoexo.hil.faults.reactions import Drive, Reaction, Rule, drive_of
from myoexo.rig.rig_file import Rig
from myoexo.session.folder import Columns, Session

LINK_MS = 3.0  # allowed beside a rule's time: a sample's way here, and a command's way out
_DAMPING_S = 1.3  # an assisting drive damps for 1.2 s, and its power line takes a moment
_WATCHDOG_S = 0.06  # a bridge that no command reaches drops the power by itself (S8)
_LOWERING_S, _LONGEST_LOWERING_S = 6.0, 16.0  # a limp limb, and one that resists or holds itself up


class Struck(NamedTuple):
    """A fault as it turned out. Its reaction is judged until `until_s`, when Start is pressed."""

    name: str
    at_s: float
    group: str
    rule: Rule
    until_s: float = math.inf


def seen_s(fault: Struck, plant: Columns) -> float:
    """When the fault could first be seen. An encoder's cannot while the joint stands."""
    if not fault.rule.unseen_deg:
        return fault.at_s
    later = judge.between(plant, fault.at_s)
    error_deg = later["encoder_deg"] - later["joint_deg"]
    wrong = np.abs(error_deg - error_deg[:1]) >= fault.rule.unseen_deg
    return float(later["time_s"][wrong].min(initial=math.inf))


def reacted(
    fault: Struck, others: list[Struck], session: Session, allowed: Span, speed_deg_s: float
) -> list[Check]:
    """`allowed` and `speed_deg_s` are the wearer's own range and top speed."""
    rig, rule, name = session.rig, fault.rule, fault.name
    drive = drive_of(rig, session.info.holding)
    plant = judge.between(record_checks.plant_of(session), 0, fault.until_s)
    reaction, at_s = rule.on(drive), seen_s(fault, plant)
    if not (reaction.ends and rule.within_ms and math.isfinite(at_s)):
        return []
    link_ms = LINK_MS + (fault.group == "electrode" or name == "stop-button") * rig.source.flush_ms
    within_ms = max(rule.within_ms, 3000 / rig.source.rate_hz * name.startswith("source-"))
    # A stalled computer or a poor link delays the news, unless the bridge itself acts on it.
    hidden_ms = sum(
        other.rule.hides_ms for other in others if other.at_s <= at_s + within_ms / 1000
    )
    in_bridge = name == "stop-button" and rig.bridge_switches_power
    most_ms = within_ms + link_ms + hidden_ms
    checks = []
    if reaction is Reaction.CUT or drive is Drive.ASSISTING:
        safe_ms = most_ms - hidden_ms * in_bridge + _timer_ms(rig) * (fault.group != "host")
        checks.append(Check(f"{name}: safe after, ms", judge.undriven_ms(plant, at_s), safe_ms))
        most_s = safe_ms / 1000 + _DAMPING_S * (reaction is not Reaction.CUT)
        if name.startswith("source-") and rig.bridge_switches_power:
            most_s = max(most_s, _WATCHDOG_S)
        if rig.switches_power:
            powered_s = round(judge.powered_s(plant, at_s), 6)
            checks.append(Check(f"{name}: powered for, s", powered_s, round(most_s, 6)))
    if not record_checks.active_at(session, at_s):
        return checks
    if fault.group != "host":
        on_link = all(other.group != "link" for other in others)  # which may take no commands
        sent_ms = record_checks.ended_ms(session, at_s, fault.until_s, on_link)
        # A stop under power is a ramp of set-points, and the first goes out in the drive's cycle.
        cycle_ms = rig.drive.period_ms * (reaction is Reaction.END and drive is Drive.GEAR)
        checks.append(Check(f"{name}: stop sent after, ms", sent_ms, max(most_ms, 2 + cycle_ms)))
    if rig.carries:
        checks.append(judge.follows_on(plant, rig, at_s + (within_ms + hidden_ms) / 1000))
    if rule.distrust_ms:
        distrust_ms = rule.distrust_ms + link_ms + hidden_ms
        checks.append(judge.follows_on(plant, rig, at_s + distrust_ms / 1000))
    if reaction is not Reaction.CUT and drive in (Drive.SERVO, Drive.CARRYING):
        later = judge.between(plant, at_s)
        holds_up = later["resisting"] | (rig.effort_led & (later["effort"] > judge.WORKING))
        most_s = _LONGEST_LOWERING_S if holds_up.any() else _LOWERING_S
        # A slow wearer is lowered at their own speed.
        most_s = max(most_s, round(1.5 * (allowed.high_deg - allowed.low_deg) / speed_deg_s, 1))
        checks.append(Check(f"{name}: raised for, s", judge.raised_s(later, rig, allowed), most_s))
    return checks


def _timer_ms(rig: Rig) -> float:
    """An external timer lets the power go only when it has run out."""
    return 0 if rig.bridge_switches_power or not rig.gpio else rig.gpio.timer_ms or 0
