"""From an OpenSim model's names, sides, units and signs to ours."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from myoexo.recordings.channels import Channels, name_columns
from myoexo.recordings.table import Column, Table

# As in gait2392 (Delp et al. 1990), then as in Rajagopal et al. 2016.
_MUSCLES = {
    "rectus_femoris": "rect_fem recfem",
    "vastus_medialis": "vas_med vasmed",
    "vastus_lateralis": "vas_lat vaslat",
    "biceps_femoris": "bifemlh bflh",
    "semitendinosus": "semiten",
    "semimembranosus": "semimem",
    "gastrocnemius_medialis": "med_gas gasmed",
    "gastrocnemius_lateralis": "lat_gas gaslat",
}
_JOINTS = {"knee_angle": "knee_deg", "hip_flexion": "hip_deg", "knee_angle_moment": "knee_nm"}
_MEANING = _JOINTS | {word: name for name, words in _MUSCLES.items() for word in words.split()}
_LABEL = re.compile(r"(?:/\w+/\w+/)?(?P<stem>\w+)_(?P<side>[rl])(?P<kind>_moment)?(?:/value)?")
_SIDES = {"r": "right", "l": "left"}

_BEYOND_HYPEREXTENSION_DEG = 20.0


@dataclass
class Known:
    column: Column
    meaning: str  # a joint's channel, or a muscle
    side: str

    @property
    def is_muscle(self) -> bool:
        return self.meaning in _MUSCLES


def identify(columns: list[Column], angle_unit: str) -> list[Known]:
    known = []
    for column in columns:
        match = _LABEL.fullmatch(column.label.lower())
        if match and (meaning := _MEANING.get(match["stem"] + (match["kind"] or ""))):
            column.unit = angle_unit if meaning.endswith("_deg") else ""
            known.append(Known(column, meaning, match["side"]))
    return known


def name_leg(source: str, table: Table, known: list[Known], channels: Channels | None) -> None:
    """Name and convert one leg's columns. The other leg's stay as they are."""
    if not known:
        return
    chosen = _chosen(source, table, known, channels)
    evidence = (
        ("--channels names it", [entry for entry in chosen if not entry.is_muscle] or chosen),
        ("the EMG is of that leg", [entry for entry in known if entry.is_muscle]),
        ("it is the only one", known),
    )
    reason, entries = next(pair for pair in evidence if pair[1])
    if len(sides := {entry.side for entry in entries}) > 1:
        example = min(known, key=lambda entry: (entry.meaning != "knee_deg", entry.side != "r"))
        name = f"env_{example.meaning}" if example.is_muscle else example.meaning
        table.lacks.append(
            "It holds both legs: choose one by naming a column of that leg alone, as in "
            f"--channels {example.column.label}={name} (channels={{...}})."
        )
        return
    side = sides.pop()
    table.notes.append(f"Took the {_SIDES[side]} leg, since {reason}.")
    leg = [entry for entry in known if entry.side == side]
    for entry in leg:
        prefix = _emg_prefix(entry.column) if entry.is_muscle else ""
        entry.column.name = prefix + entry.meaning
    joints = {entry.meaning: entry.column for entry in leg if not entry.is_muscle}
    for name in ("knee_deg", "hip_deg"):
        if name in joints:
            _to_degrees(table, joints[name])
    _turn_knee(table, joints.get("knee_deg"), joints.get("knee_nm"))


def _chosen(
    source: str, table: Table, known: list[Known], channels: Channels | None
) -> list[Known]:
    """The columns to which the caller gives one of our channels' names."""
    if isinstance(channels, Mapping):
        given = {label.lower(): name for label, name in channels.items()}
    else:
        names = name_columns(source, table.columns, channels)
        given = {c.label.lower(): name for c, name in zip(table.columns, names, strict=True)}
    ours = ("emg_", "env_", *_JOINTS.values())
    return [entry for entry in known if given.get(entry.column.label.lower(), "").startswith(ours)]


def _emg_prefix(column: Column) -> str:
    """Raw EMG swings about zero; a filtered envelope only dips below it."""
    values = column.values[np.isfinite(column.values)]
    return "emg_" if abs(values.sum()) < 0.5 * np.abs(values).sum() else "env_"


def _extreme(column: Column) -> float:
    """The signed value furthest from zero, passing over a few wild samples."""
    values = column.values[np.isfinite(column.values)]
    return float(max(np.quantile(values, (0.01, 0.99)), key=abs)) if len(values) else 0.0


def _to_degrees(table: Table, angle: Column) -> None:
    too_large_for_radians = abs(_extreme(angle)) > np.pi
    if angle.unit == "rad" and not too_large_for_radians:
        angle.values, angle.unit = np.degrees(angle.values), "deg"
        table.notes.append(f"Converted {angle.label} from radians, since inDegrees is no.")
    elif not angle.unit and too_large_for_radians:
        angle.unit = "deg"
        table.notes.append(f"The header has no inDegrees; {angle.label} is too large for radians.")
    elif angle.unit != "deg":
        doubt = "is too large for the radians that inDegrees=no declares"
        doubt = doubt if angle.unit else "may be in radians, since the header has no inDegrees"
        angle.unit = ""
        angle.doubt = (
            f"{angle.label} {doubt}: give --scale {angle.name}=1 for degrees or 57.29578 for "
            "radians, with a minus if flexion is negative (scale={...})."
        )


def _turn_knee(table: Table, angle: Column | None, moment: Column | None) -> None:
    """Models differ in the knee's sign, and a moment is positive in its angle's direction."""
    extreme_deg = _extreme(angle) if angle and not angle.doubt else 0.0
    if angle and extreme_deg < -_BEYOND_HYPEREXTENSION_DEG:
        angle.values = -angle.values
        table.notes.append(f"Turned the sign of {angle.label}, in which flexion is negative.")
    elif extreme_deg > _BEYOND_HYPEREXTENSION_DEG:
        if moment:
            moment.values = -moment.values
            table.notes.append(f"Turned the sign of {moment.label}, in which flexion is positive.")
    else:
        for column, factor in (angle, -1), (moment, 1):
            if column and not column.doubt:
                column.doubt = (
                    f"No knee angle shows the sign of {column.label}: give --scale "
                    f"{column.name}={factor} if the model's knee flexion is negative, as in "
                    f"gait2392, or else {-factor} (scale={{...}})."
                )
