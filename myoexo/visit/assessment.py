"""Measurements of the impaired limb, from four short sessions. They are not clinical scores."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from myoexo.calibration.common.grid import GRID_HZ, Series, bridged, on_grid, sustained
from myoexo.calibration.common.grid import filtered_amplitude as amplitude_of
from myoexo.controller.limits import Adjustment
from myoexo.controller.motion.path import TOP_SHARE
from myoexo.controller.signals.activation import cleaning_filter
from myoexo.controller.signals.effort import pull
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording
from myoexo.rig.rig_file import Rig
from myoexo.session.folder import Session
from myoexo.visit.protocols import LEAD_S, Step, protocol

RESULTS = "assessment.json"
SLOW_DEG_S, FASTER_DEG_S = 20.0, 60.0
_HOLD_S, _SLOWEST_DEG_S = 1.0, 5.0
_END_FEEL_NM = 0.5  # more than the usual resistance, where the tissue ends the range
_MOVING_DEG_S, _LEAST_DEG, _BINS = 4.0, 15.0, 20


class Part(NamedTuple):
    """With a `step` the motor stays off, and otherwise it moves the limb there and back. The first
    part that moves begins with the sweep, which is no part of any figure."""

    name: str
    rig: Rig
    instruction: str
    step: Step | None = None


@dataclass(frozen=True)
class Measurements:
    """One that the sessions cannot give is None."""

    active_range_deg: tuple[float, float] | None
    passive_range_deg: tuple[float, float] | None
    slow_resistance_nm: float | None
    faster_resistance_nm: float | None
    activation_mv: float | None
    cocontraction: float | None
    share_of_work: float | None


def parts(rig: Rig) -> list[Part]:
    """None is faster than twice the rig's own pace."""
    if not rig.descriptor.paced or "cuff_nm" not in rig.names:
        raise InputError(
            "An assessment needs a rig for passive, triggered or proportional therapy, with a "
            "channel cuff_nm. Start from `myoexo init elbow-triggered` or knee-proportional."
        )
    joint, unset = rig.joint.name, dict.fromkeys(rig.descriptor.settings)

    def moving(pace_deg_s: float) -> Rig:
        passive = {"mode": "passive", "pace_deg_s": pace_deg_s, "hold_s": _HOLD_S}
        return rig.changed(therapy=unset | passive)

    pace_deg_s = rig.prescription.pace_deg_s
    top_deg_s = max(_SLOWEST_DEG_S, TOP_SHARE * rig.bounds.therapy_deg_s)
    slow = min(SLOW_DEG_S, pace_deg_s, top_deg_s)
    faster = min(FASTER_DEG_S, 2 * pace_deg_s, top_deg_s)
    still = rig.changed(therapy=unset | {"mode": "triggered"})  # with no profile it cannot arm
    step = next(each for each in protocol(still) if each.way == -still.way)
    holds = rig.joint.safe_state == "hold"
    loose = f"Let the {joint} go loose. The device moves it there and back"
    return [
        Part("active", still, "Open the quick release. " * holds + step.instruction, step),
        Part(
            "slow", moving(slow), "Close the quick release. " * holds + f"{loose}, at {slow:g}°/s."
        ),
        Part("faster", moving(faster), f"{loose}, at {faster:g}°/s."),
        Part("helping", moving(slow), "Lift along with the device, and let it lower you."),
    ]


def within(allowed: Adjustment, range_deg: tuple[float, float] | None) -> Adjustment:
    """No further than the slow part found that the limb goes."""
    low_deg, high_deg = range_deg or (-math.inf, math.inf)
    return allowed._replace(
        min_deg=max(allowed.min_deg, low_deg), max_deg=min(allowed.max_deg, high_deg)
    )


def was_stopped(part: Part, ticks: Mapping[str, Any]) -> bool:
    """By a fault or by the operator, once it had begun. A sweep can be started again."""
    if part.step:
        return "fault" in ticks["state"][-1:] or "stop" in ticks["request"]
    return "active" in ticks["state"] and ticks["state"][-1] != "active"


def is_over(part: Part, ticks: Mapping[str, Any]) -> bool:
    """Given all the part's ticks so far, with `state` and `request` in words."""
    time_s = ticks["time_s"]
    if part.step:
        began_s = time_s[ticks["request"] == "arm"]
        return bool(len(began_s) and time_s[-1] > began_s[0] + part.step.seconds)
    if not (active := ticks["state"] == "active")[-1]:
        return False
    height_deg = part.rig.way * ticks["joint_deg"][active]
    lately = height_deg[time_s[active] > time_s[-1] - _HOLD_S / 2]
    down_again = height_deg.max() - height_deg[-1] > max(np.ptp(height_deg) / 2, 1.0)
    return bool(down_again and np.ptp(lately) < 0.3)


def measure(sessions: Mapping[str, Session]) -> Measurements:
    """By the names of `parts`; any may be missing."""
    moved = {name: _Movement(each) for name, each in sessions.items() if name != "active"}
    slow, faster, helping = (moved.get(name) for name in ("slow", "faster", "helping"))
    reach_deg, level_mv, ratio = (
        _attempt(sessions["active"]) if "active" in sessions else [None] * 3
    )
    return Measurements(
        active_range_deg=reach_deg,
        passive_range_deg=slow.range_deg() if slow else None,
        slow_resistance_nm=slow.resistance_nm() if slow else None,
        faster_resistance_nm=faster.resistance_nm() if faster else None,
        activation_mv=level_mv,
        cocontraction=ratio,
        share_of_work=helping.share_beside(slow) if slow and helping else None,
    )


def _attempt(session: Session) -> Any:
    rig, samples, ticks = session.rig, session.samples, session.ticks
    began_s = ticks["time_s"][ticks["request"] == "arm"]
    if not len(began_s) or ticks["time_s"][-1] < began_s[0] + 2 * LEAD_S:
        return None, None, None
    rows, rate_hz = samples["time_s"] >= began_s[0], rig.source.rate_hz
    taken = Recording({name: samples[name][rows] for name in rig.names}, rate_hz)
    reach_deg, free = None, ["joint_deg"] * (rig.joint.safe_state == "release")
    if sensor := next((name for name in (rig.angle_name, *free) if name in rig.names), None):
        # Held for a second, since a swing goes further than the muscles could.
        held_deg = ndimage.median_filter(bridged(on_grid(taken[sensor], rate_hz)), 2 * int(GRID_HZ))
        reach_deg = float(held_deg.min()), float(held_deg.max())
    levels: dict[int, list[Series]] = {1: [], -1: [], 0: []}
    for each in rig.muscles:
        level = sustained(amplitude_of(taken, each.name, cleaning_filter(each.name, None, rate_hz)))
        rest = np.median(level[: int(LEAD_S * GRID_HZ)])
        # Noise and muscle add as powers.
        risen_mv = 1000 * np.sqrt((level**2 - rest**2).clip(0)) / each.per_volt
        levels[pull(rig.joint.name, each.name) * rig.way].append(risen_mv * (level > 1.3 * rest))
    lifters = np.mean(levels[1], axis=0)
    if not (trying := lifters > 0.8 * np.percentile(lifters, 90)).any():
        return reach_deg, 0.0, None
    level_mv = float(lifters[trying].mean())
    opposed_mv = np.mean(levels[-1], axis=0)[trying].mean() if levels[-1] else None
    return reach_deg, level_mv, None if opposed_mv is None else float(opposed_mv / level_mv)


class _Movement:
    """The cuff's torque on the way up and on the way down. Both count upwards."""

    def __init__(self, session: Session) -> None:
        rig, ticks, samples = session.rig, session.ticks, session.samples
        active = ticks["state"] == "active"
        first_s, last_s = ticks["time_s"][active][[0, -1]] if active.any() else (0.0, 0.0)
        time_s = np.arange(first_s, last_s, 1 / GRID_HZ)

        def smooth(columns: Mapping[str, Any], name: str) -> Series:
            known = np.isfinite(columns[name])
            if len(time_s) < GRID_HZ or not known.any():
                return np.zeros(2)
            values = ndimage.uniform_filter1d(
                columns[name][known], max(1, known.sum() // len(time_s))
            )
            return np.asarray(rig.way * np.interp(time_s, columns["time_s"][known], values))

        on_limb = rig.angle_name in rig.names
        self._deg = smooth(*((samples, rig.angle_name) if on_limb else (ticks, "joint_deg")))
        self._nm, self._rig = smooth(samples, "cuff_nm"), rig
        speed_deg_s = GRID_HZ * np.gradient(ndimage.uniform_filter1d(self._deg, 5))
        # Before its first lift the device may go down to the end of the range.
        top = np.arange(len(self._deg)) <= self._deg.argmax()
        self._up = top & (speed_deg_s > _MOVING_DEG_S)
        self._down = ~top & (speed_deg_s < -_MOVING_DEG_S)

    def _along(self, rows: Any, grid_deg: Series) -> Series:
        order = np.argsort(self._deg[rows])
        return np.asarray(np.interp(grid_deg, self._deg[rows][order], self._nm[rows][order]))

    def _shared(self, other: "_Movement", theirs: Any, trim: float) -> Series | None:
        """Angles of this movement's way up that the other rows cover too."""
        spans = self._deg[self._up], other._deg[theirs]
        low = max(each.min(initial=math.inf) for each in spans)
        high = min(each.max(initial=-math.inf) for each in spans)
        if not high - low > _LEAST_DEG:
            return None
        return np.linspace(low + trim * (high - low), high - trim * (high - low), 10 * _BINS)

    def resistance_nm(self) -> float | None:
        """Of both ways together, over the middle half. The limb's weight cancels."""
        if (grid_deg := self._shared(self, self._down, 0.25)) is None:
            return None
        return float(np.mean(self._along(self._up, grid_deg) - self._along(self._down, grid_deg)))

    def range_deg(self) -> tuple[float, float] | None:
        """As far as the device went, or until the tissue began to stop it."""
        if (middle_deg := self._shared(self, self._down, 0.25)) is None:
            return None
        # The sweep's curve includes the tissue. The weight alone is a sinusoid of the angle, which
        # the middle of the range shows.
        mean_nm = (self._along(self._up, middle_deg) + self._along(self._down, middle_deg)) / 2
        weights_nm = np.linalg.lstsq(_sinusoids(middle_deg), mean_nm)[0]
        way, strain_nm = self._rig.way, self._nm - _sinusoids(self._deg) @ weights_nm
        after = np.arange(len(self._deg)) > self._deg.argmax()
        top = self._deg[strain_nm < np.median(strain_nm[self._up]) + _END_FEEL_NM].max()
        slack = strain_nm > np.median(strain_nm[self._down]) - _END_FEEL_NM
        low_deg, high_deg = sorted((way * top, way * self._deg[after & slack].min()))
        return float(low_deg), float(high_deg)

    def share_beside(self, limp: "_Movement") -> float | None:
        """Of the work of lifting the limp limb, what the device was spared."""
        if (grid_deg := self._shared(limp, limp._up, 0)) is None:
            return None
        needed_nm = limp._along(limp._up, grid_deg).clip(0)
        spared_nm = needed_nm - self._along(self._up, grid_deg).clip(0)
        return float(np.clip(spared_nm.sum() / max(needed_nm.sum(), 1e-9), 0, 1))


def _sinusoids(angles_deg: Series) -> Series:
    return np.column_stack([np.sin(np.radians(angles_deg)), np.cos(np.radians(angles_deg))])


def rows(results: dict[str, Any]) -> list[tuple[str, str]]:
    """The measurements in words."""
    forms = {
        "active range": ("active_range_deg", "{0[0]:.0f}° to {0[1]:.0f}°"),
        "passive range": ("passive_range_deg", "{0[0]:.0f}° to {0[1]:.0f}°"),
        "resistance, slow": ("slow_resistance_nm", "{:.2f} N·m"),
        "resistance, faster": ("faster_resistance_nm", "{:.2f} N·m"),
        "activation": ("activation_mv", "{:.0f} mV at the sensor's output"),
        "co-contraction": ("cocontraction", "{:.0%}"),
        "share of the work": ("share_of_work", "{:.0%}"),
    }
    return [
        (name, "not measured" if results[key] is None else form.format(results[key]))
        for name, (key, form) in forms.items()
    ]
