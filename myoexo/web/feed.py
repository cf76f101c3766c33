"""What the pages show of the ticks. It is worked out once for all of them, and never grows."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.motion.state import Moving
from myoexo.controller.safety.faults import Finding
from myoexo.report.range_watch import RangeWatch
from myoexo.report.repetitions import RepetitionCounter
from myoexo.rig.electrode_checks import of_scale
from myoexo.rig.rig_file import Rig, spoken
from myoexo.runtime.tick_records import STATES, floats
from myoexo.runtime.tick_status import are_active, fault_text, finding, refusal_text
from myoexo.visit import tick_words
from myoexo.visit.plain_words import plainly
from myoexo.visit.visit_state import View
from myoexo.web import signals
from myoexo.web.attended import Attended

Rows = NDArray[np.void]
_POINT_S, _POINTS = 0.04, 260  # the traces span 10 s
_PASSED_SHOWN_S = 10.0
_TARGET_S = np.arange(-40, 61) / 10


@dataclass(frozen=True)
class Frame:
    """Never changed once made, so the server's thread needs no lock to read it."""

    made_s: float = -math.inf
    device: dict[str, Any] | None = None
    points: list[dict[str, Any]] = field(default_factory=list)
    count: int = 0  # of all points so far

    def after(self, count: int) -> list[dict[str, Any]]:
        return self.points[max(0, len(self.points) - (self.count - count)) :]


def describe(rig: Rig) -> dict[str, Any]:
    worn = [each for each in rig.channels if each in rig.muscles or each in rig.impaired_muscles]
    return {
        "joint": rig.joint.name,
        "mode": rig.therapy.mode,
        "mirrors": rig.mirrors,
        "carries": rig.carries,
        "self_locking": rig.bounds.self_locking,
        "measured": rig.has_reference,
        "min_deg": rig.limits.min_deg,
        "max_deg": rig.limits.max_deg,
        "torque_nm": rig.limits.torque_nm,
        "share": rig.therapy.share,
        "muscles": [spoken(each.name) for each in rig.muscles],
        "electrodes": [
            {"muscle": each.muscle, "input": each.input, "impaired": each in rig.impaired_muscles}
            for each in (worn if rig.needs_profile else [])
        ],
        "goniometer": rig.angle_name in rig.names,
    }


class Feed:
    def __init__(self, visit: Attended) -> None:
        self._visit, self._rig, self.number = visit, visit.rig, visit.view().get("number")
        self._recent = np.empty(0, floats(visit.rig.names))
        self._counter = RepetitionCounter(visit.rig.limits)
        self._range, self._answers = RangeWatch(), [signals.Answer() for _ in self._rig.muscles]
        self._passed_s, self.frame = -math.inf, Frame()

    def push(self, samples: Rows, ticks: Rows) -> None:
        view, tick, rig = self._visit.view(), ticks[-1], self._rig
        if view["phase"] == "therapy":
            self._counter.follow(rig, ticks, active := are_active(ticks))
            ends = ticks["min_deg"], ticks["max_deg"]
            self._range.push(ticks["time_s"], ticks["joint_deg"], *ends, active)
            del self._range.passings[:-1]
        recent = np.concatenate([self._recent, samples])
        self._recent = recent[recent["time_s"] > tick["time_s"] - signals.WINDOW_S]
        fault, obstacle = fault_text(tick, rig, view.get("law")), refusal_text(tick, rig)
        device = {
            "time_s": _number(tick["time_s"], 3),
            "state": str(STATES[tick["state"]]),
            "fault": self._plain(fault),
            "obstacle": self._plain(obstacle),
            "plain_fault": fault and plainly(finding(tick, "fault"), rig),
            "plain_obstacle": obstacle and plainly(finding(tick, "obstacle"), rig),
            "fault_lasts": finding(tick, "obstacle") == finding(tick, "fault"),
            "has_limb": bool(tick["motion"] != Moving.OFF),
            "measured": tick_words.is_measured(tick),
            "alarm": tick_words.alarm(tick, rig),
            "motor": tick_words.motor(tick, rig),
            "handover": tick_words.handover(tick, rig),
            "not_following": tick_words.not_following(tick, rig),
            "reach": tick_words.reach(tick, rig),
            "quality": self._quality(finding(tick, "obstacle")),
            "own_effort": self._own_effort(tick),
            "repetitions": self._counter.count,
            "passed": self._passed(tick),
            "target": self._target(view),
            **{name: _number(tick[name], 3) for name in ("assistance", "min_deg", "max_deg")},
        }
        points, before = self._points(samples, ticks, view["effort"]), self.frame
        kept = (before.points + points)[-_POINTS:]
        self.frame = Frame(time.monotonic(), device, kept, before.count + len(points))

    def _quality(self, obstacle: Finding) -> list[str]:
        """An electrode that failed must answer its muscle anew."""
        words = [signals.quality(self._rig, m, self._recent, obstacle) for m in self._rig.muscles]
        for n, level in enumerate(self._amplitudes(self._recent, 6)):
            if words[n] not in (signals.SOUND, signals.ABSENT):
                self._answers[n] = signals.Answer()
            elif words[n] == signals.SOUND and level is not None:
                self._answers[n].push(level)
                words[n] = signals.SOUND if self._answers[n].given else signals.UNTRIED
        return words

    def _own_effort(self, tick: np.void) -> float | None:
        if self._rig.effort_led and math.isfinite(tick["estimate"]):
            return _number(abs(tick["estimate"]), 2)
        efforts = [each.effort for each in self._answers if each.given]
        return _number(sum(efforts) / len(efforts), 2) if efforts else None

    def _passed(self, tick: np.void) -> str | None:
        if self._range.outside:
            self._passed_s = float(tick["time_s"])
        shown = self._range.passings and tick["time_s"] < self._passed_s + _PASSED_SHOWN_S
        return str(self._range.passings[-1]) if shown else None

    def _plain(self, message: str | None) -> str | None:
        for each in self._rig.muscles:
            message = message and message.replace(f"{each.muscle}:", f"{spoken(each.name)}:")
        return message

    def _target(self, view: View) -> dict[str, Any] | None:
        """Its course around now, so that the wearer sees what comes, and sees it on time."""
        step = next((each for each in self._visit.steps if each.name == view["step"]), None)
        if not step or step.kind in ("signals", "rest"):
            return None
        running = view["seconds_left"] is not None
        elapsed_s = step.seconds - view["seconds_left"] if running else 0.0
        return {
            "angle": step.kind == "move",
            "running": running,
            "offsets_s": _TARGET_S.tolist(),
            "values": step.target(elapsed_s + _TARGET_S).round(2).tolist(),
        }

    def _points(self, samples: Rows, ticks: Rows, effort: float | None) -> list[dict[str, Any]]:
        parts = min(max(1, round(np.ptp(ticks["time_s"]) / _POINT_S)), _POINTS, len(ticks))
        rig, points = self._rig, []
        for some, rows in zip(
            np.array_split(ticks, parts), np.array_split(samples, parts), strict=True
        ):
            tick, joint_deg = some[-1], some[-1]["joint_deg"]
            if not rig.mirrors and rig.angle_name in rig.names and len(rows):
                joint_deg = rows[-1][rig.angle_name]  # a drive without power tells no angle
            points.append(
                {
                    "time_s": _number(tick["time_s"], 3),
                    "joint_deg": _number(joint_deg),
                    "reference_deg": _number(tick["reference_deg"]),
                    "estimate": _number(tick["estimate"]),
                    "help_nm": _number(-tick["command_nm"]),
                    "effort": None if effort is None else _number(effort, 2),
                    "emg": self._amplitudes(rows),
                }
            )
        return points

    def _amplitudes(self, rows: Rows, digits: int = 4) -> list[float | None]:
        """As shares of the converter's scale."""
        if not len(rows):
            return [None] * len(self._rig.muscles)
        shares = [(each, of_scale(self._rig, each, rows[each.name])) for each in self._rig.muscles]
        return [_number(s.std() if c.output == "raw" else s.mean(), digits) for c, s in shares]


def _number(value: float, digits: int = 1) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None
