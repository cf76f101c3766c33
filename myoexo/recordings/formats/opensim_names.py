"""From an OpenSim model's names, sides, units and signs to ours."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from myoexo.recordings.anatomy import guesses
from myoexo.recordings.channels import Channels, choose, is_ours, matching, standard_name
from myoexo.recordings.table import Column, Table

_JOINTS = {"knee_angle": "knee_deg", "hip_flexion": "hip_deg", "knee_angle_moment": "knee_nm"}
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
        return self.meaning not in _JOINTS.values()


def identify(columns: list[Column], angle_unit: str) -> list[Known]:
    """Muscles go by the names that they have in any format, and joints by the model's."""
    known, bare = [], []
    for column in columns:
        match = _LABEL.fullmatch(column.label.lower())
        if match and (meaning := _JOINTS.get(match["stem"] + (match["kind"] or ""))):
            column.unit = angle_unit if meaning.endswith("_deg") else ""
            column.kind = "other"
            known.append(Known(column, meaning, _SIDES[match["side"]]))
        bare.append(replace(column, label=re.sub(r"^/\w+/\w+/|/value$", "", column.label)))
    certain = guesses(bare)[0]
    for guess in certain:
        columns[guess.index].kind = "other"  # so that only `name_leg` names it
    muscles = [guess for guess in certain if guess.is_muscle]
    claims = [(guess.name[4:], guess.side) for guess in muscles]
    for guess, claim in zip(muscles, claims, strict=True):
        if claims.count(claim) == 1:
            known.append(Known(columns[guess.index], *claim))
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
    told = ((why, {entry.side for entry in entries} - {""}) for why, entries in evidence)
    reason, sides = next((pair for pair in told if pair[1]), ("", {""}))
    if len(sides) > 1:
        example = min(known, key=lambda entry: (entry.meaning != "knee_deg", entry.side != "right"))
        name = f"env_{example.meaning}" if example.is_muscle else example.meaning
        table.lacks.append(
            "It holds both legs: choose one by naming a column of that leg alone, as in "
            f"--channels {example.column.label}={name} (channels={{...}})."
        )
        return
    side = sides.pop()
    table.notes += [f"Took the {side} leg, since {reason}."] if side else []
    leg = [entry for entry in known if entry.side in (side, "")]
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
    names = [standard_name(column) for column in table.columns]
    if isinstance(channels, Mapping):
        channels = {
            old: new for old, new in channels.items() if matching(table.columns, names, old)
        }
    chosen = choose(source, table.columns, names, channels)
    ours = {table.columns[index].label for index, name in chosen.items() if is_ours(name)}
    return [entry for entry in known if entry.column.label in ours]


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
