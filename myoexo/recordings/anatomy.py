"""Muscles and joints, as labs and vendors label them."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from myoexo.recordings.channels import (
    Channels,
    plain_unit,
    slug,
    split_unit,
    standard_name,
)
from myoexo.recordings.table import Column, Table

_MUSCLES = {
    "biceps": "bicep biceps_brachii biceps_br biceps_brach biceps_braquial bb bic",
    "triceps": "tricep triceps_brachii triceps_br triceps_braquial tb tri lat_triceps med_triceps "
    "long_triceps triceps_lat triceps_lateral triceps_long triceps_med triceps_lateralis",
    "brachioradialis": "brachiorad braquiorradial brd",
    "brachialis": "",
    "rectus_femoris": "rectus_fem rect_fem rec_fem recto_femoral rf",
    "biceps_femoris": "biceps_fem bic_fem biceps_femoral bf bflh",
    "vastus_medialis": "vastus_med vast_med vas_med vasto_medial vasto_interno vm vmo",
    "vastus_lateralis": "vastus_lat vast_lat vas_lat vasto_lateral vasto_externo vl vlo",
    "semitendinosus": "semitend semiten semitendinoso st",
    "semimembranosus": "semimemb semimem semimembranoso sm",
    "gastrocnemius_medialis": "med_gastro med_gas gastroc_med gastrocnemius_med mg "
    "medial_gastrocnemius gastrocnemius_medial gastrocnemio_medial",
    "gastrocnemius_lateralis": "lat_gastro lat_gas gastroc_lat gastrocnemius_lat lg "
    "lateral_gastrocnemius gastrocnemius_lateral gastrocnemio_lateral",
    "tibialis_anterior": "tib_ant tibialis_ant tibial_anterior ta",
    "soleus": "sol soleo",
}
# Without the joints between words, so that VastusLateralis and VASTUS LATERALIS are one.
_MUSCLE_OF = {
    alias.replace("_", ""): muscle
    for muscle, aliases in _MUSCLES.items()
    for alias in (muscle, *aliases.split())
}
_SIDES = dict.fromkeys(("l", "lt", "left"), "left") | dict.fromkeys(("r", "rt", "right"), "right")
_ENVELOPE = {"env", "envelope", "rms", "rectified", "smoothed"}
_FILLER = re.compile(r"(s?emg|ch|sensor)?\d*|im|raw|head|noraxon|ultium|myomotion|joints")
_JOINT = re.compile(r"(elbow|knee|hip)(?:flexion|flexionangle|angles?|anglesx)?")
_EMG_UNITS = ("", "v", "mv", "uv", "counts", "%")


@dataclass
class _Guess:
    column: Column
    name: str
    side: str


def muscle_channel(label: str) -> str:
    """The raw EMG channel that a label names beyond doubt, or an empty string."""
    muscle = _MUSCLE_OF.get(slug(label).removeprefix("emg_").removesuffix("_emg").replace("_", ""))
    return f"emg_{muscle}" if muscle else ""


def is_emg(column: Column) -> bool:
    guess = _guess(column)
    named = guess is not None and not guess.name.endswith("_deg")
    # A sensor's name may hold "EMG" even on its accelerometer's channels.
    return named or "emg" in column.label.rpartition(":")[2].lower()


def name_anatomy(table: Table, channels: Channels | None) -> None:
    """Name the muscles and joint angles of one side, where each has a single column."""
    if channels is not None and not isinstance(channels, Mapping):
        return
    renamed = {slug(label): name for label, name in (channels or {}).items()}
    guesses = [guess for column in table.columns if (guess := _guess(column))]
    chosen = [guess for guess in guesses if slug(guess.column.label) in renamed]
    muscles = [guess for guess in guesses if not guess.name.endswith("_deg")]
    sides = next(
        filter(None, ({g.side for g in gs} - {""} for gs in (chosen, muscles, guesses))), ()
    )
    if len(sides) > 1:
        example = next(guess for guess in muscles + guesses if guess.side)
        table.notes.append(
            "It holds both sides, so their columns keep their names. Name one column of the side "
            f'you want, as in --channels "{example.column.label}={example.name}", and the rest '
            "follows."
        )
    guesses = [guess for guess in guesses if not guess.side or sides == {guess.side}]
    guesses = [guess for guess in guesses if slug(guess.column.label) not in renamed]
    taken = {*renamed.values(), *map(standard_name, table.columns)}
    claims = Counter(guess.name for guess in guesses)
    for guess in guesses:
        if claims[guess.name] == 1 and guess.name not in taken:
            guess.column.name = guess.name
    table.notes += [
        f"Several columns could be {name}, so they keep their names. Choose with --channels."
        for name, count in claims.items()
        if count > 1 and name not in taken
    ]


def _guess(column: Column) -> _Guess | None:
    if re.fullmatch(r"(emg|env)_[a-z0-9_]+", column.label):
        return None
    unit = plain_unit(column.unit)
    stem = re.sub(r"\(%\)", "", split_unit(column.label)[0])
    unit = "%" if "(%)" in column.label else unit
    for text in stem, column.about:
        words = slug(text).split("_")
        side = next((_SIDES[word] for word in words if word in _SIDES), "")
        rest = (w for w in words if w not in _SIDES and w not in _ENVELOPE)
        core = "".join(word for word in rest if not _FILLER.fullmatch(word))
        if not side and core not in _MUSCLE_OF and core[:1] in ("l", "r"):
            core, side = core[1:], _SIDES[core[0]]  # as in RKneeAngles and LBicep
        if (joint := _JOINT.fullmatch(core)) and unit in ("deg", "rad"):
            return _Guess(column, f"{joint[1]}_deg", side)
        if core in _MUSCLE_OF and unit in _EMG_UNITS and not np.isnan(column.values).all():
            envelope = unit == "%" or bool(_ENVELOPE.intersection(words))
            raw = not envelope and ("emg" in text.lower() or _oscillates(column))
            return _Guess(column, f"{'emg' if raw else 'env'}_{_MUSCLE_OF[core]}", side)
    return None


def _oscillates(column: Column) -> bool:
    """Raw EMG swings about zero or, from an ADC, changes quickly for its size."""
    values = column.values[:200_000]
    values = values[np.isfinite(values)]
    if len(values) < 3 or np.mean(values < 0) > 0.25:
        return True
    with np.errstate(all="ignore"):
        low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
        # A rectified signal is quick too, but lopsided.
        even = high - middle <= 3 * (middle - low)
        return bool(even and np.std(np.diff(values)) >= 0.2 * np.std(values))
