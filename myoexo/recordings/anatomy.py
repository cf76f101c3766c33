"""Which of a file's columns are the muscles and joint angles of one limb."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from myoexo.recordings.channels import MUSCLE_PREFIXES, plain_unit, split_unit, standard_name
from myoexo.recordings.muscle_names import meaning
from myoexo.recordings.table import Column

_EMG_UNITS = ("", "v", "mv", "uv", "counts", "%", "au", "a.u.")
_NO_MUSCLE = re.compile(r"emg_(trig(ger)?|sync|marker|event|label|class|index|counter|frame)s?")


@dataclass
class Guess:
    index: int
    name: str
    side: str
    limb: str = ""
    exact: bool = True

    @property
    def is_muscle(self) -> bool:
        return self.name.startswith(MUSCLE_PREFIXES)


def is_emg(column: Column) -> bool:
    guess = _guess(0, column)
    # A sensor's name may hold "EMG" even on its accelerometer's channels.
    return bool(guess and guess.is_muscle) or "emg" in column.label.rpartition(":")[2].lower()


def guesses(columns: Sequence[Column]) -> tuple[list[Guess], list[Guess]]:
    """The columns that name a muscle or joint, and those that may mean the leg's or the arm's."""
    found = [guess for pair in enumerate(columns) if (guess := _guess(*pair))]
    limbs = {meaning(column.label).limb for column in columns} | {guess.limb for guess in found}
    # A biceps beside a triceps, or beside a biceps femoris, is the arm's.
    muscles = {guess.name[4:] for guess in found if guess.is_muscle}
    if limbs - {""} != {"leg"} or len(muscles & {"biceps", "triceps", "biceps_femoris"}) > 1:
        return found, []
    doubtful = [guess for guess in found if guess.name[4:] in ("biceps", "triceps")]
    return [guess for guess in found if guess not in doubtful], doubtful


def name_anatomy(
    columns: Sequence[Column], chosen: Mapping[int, str]
) -> tuple[list[str], list[str]]:
    """A name for each column, and notes. One side's muscles and joints get ours, where each has
    a single column. `chosen` holds the caller's names, which also choose the side."""
    names = [column.name or standard_name(column) for column in columns]
    found, doubtful = guesses(columns)
    notes = []
    for index, column in enumerate(columns):
        if not column.name and index not in chosen and _NO_MUSCLE.fullmatch(names[index]):
            names[index] = _unused(column.label)
            notes.append(f"{column.label} names no muscle, so no fit takes it.")
    _mark_other_side(found)
    for guess in doubtful:
        if guess.index not in chosen:
            label = columns[guess.index].label
            names[guess.index] = _unused(label)
            columns[guess.index].aliases = ()
            legs = guess.name + ("_femoris" if "biceps" in guess.name else "_surae")
            notes.append(
                f"{label} stands among the leg's signals, so it was not taken for the arm's. Name "
                f'it with --channels "{label}={legs}", or ={guess.name}.'
            )

    sided = _sided(columns, names, found, chosen)
    muscles = [guess for guess in sided if guess.is_muscle]
    picked = [guess for guess in sided if guess.index in chosen]
    named = [guess for guess in sided if columns[guess.index].name]
    known = [guess for guess in muscles if guess in found]
    sides = _sides(picked or named or known or muscles or sided)
    undecided = len(sides) > 1 and not picked
    if undecided:
        example = (muscles or sided)[0]
        notes.append(
            "It holds both sides, so their columns keep their names. Name one column of the side "
            f'you want, as in --channels "{columns[example.index].label}={example.name}", and '
            "the rest follows."
        )
    fitted = [guess for guess in muscles if names[guess.index].startswith(MUSCLE_PREFIXES)]
    # Where both sides keep names of ours, a fit asks for one by itself.
    if len(_sides(muscles)) > 1 and not (undecided and len(_sides(fitted)) > 1):
        for guess in fitted:
            if guess.index not in chosen and sides != {guess.side}:
                label = columns[guess.index].label
                names[guess.index] = _unused(label)
                notes.append(f"{label} is of the {guess.side} side, so no fit takes it.")

    found = [g for g in found if (not g.side or sides == {g.side}) and g.index not in chosen]
    taken = {*chosen.values(), *names}
    for name in dict.fromkeys(guess.name for guess in found if guess.name not in taken):
        claims = [guess for guess in found if guess.name == name]
        claims = [guess for guess in claims if guess.exact] or claims
        if len(claims) == 1:
            names[claims[0].index] = name
        else:
            notes.append(
                f"Several columns could be {name}, so they keep their names. "
                "Choose with --channels."
            )
    return names, notes


def _mark_other_side(found: list[Guess]) -> None:
    """With VM beside VM_L, the muscles without a side are the other limb's."""
    sided = [guess for guess in found if guess.is_muscle and guess.side]
    bare = [guess for guess in found if guess.is_muscle and not guess.side]
    if len(_sides(sided)) == 1 and {g.name for g in sided} & {g.name for g in bare}:
        for guess in bare:
            guess.side = "unmarked"


def _unused(label: str) -> str:
    return f"other_{label}" if label.startswith(MUSCLE_PREFIXES) else label


def _sides(found: list[Guess]) -> set[str]:
    return {guess.side for guess in found}


def _sided(
    columns: Sequence[Column], names: list[str], found: list[Guess], chosen: Mapping[int, str]
) -> list[Guess]:
    """Every signal that says its side, also of a muscle that is not known here."""
    known = {guess.index: guess for guess in found}
    for index, column in enumerate(columns):
        name = chosen.get(index, names[index])
        ours = name.startswith(MUSCLE_PREFIXES) or name.endswith(("_deg", "_nm"))
        if index not in known and ours and (index in chosen or name.startswith(MUSCLE_PREFIXES)):
            said = meaning(split_unit(column.label)[0])
            name = name[:4] + said.muscle if said.muscle else name
            known[index] = Guess(index, name, said.side)
        elif index in chosen and not ours:
            # The caller has set it aside.
            known.pop(index, None)
    return [guess for guess in known.values() if guess.side]


def _guess(index: int, column: Column) -> Guess | None:
    if column.name or column.kind == "other" or re.fullmatch(r"(emg|env)_[a-z0-9_]+", column.label):
        return None
    unit = "%" if "(%)" in column.label else plain_unit(column.unit)
    for text in split_unit(column.label)[0].replace("(%)", ""), column.about:
        said = meaning(text)
        side = said.side or meaning(column.about).side
        if said.joint and unit in ("deg", "rad"):
            return Guess(index, f"{said.joint}_deg", side, said.limb)
        if said.muscle and unit in _EMG_UNITS and not np.isnan(column.values).all():
            envelope = unit == "%" or said.envelope
            raw = column.kind == "raw" or "emg" in text.lower() or _oscillates(column)
            name = f"{'emg' if raw and not envelope else 'env'}_{said.muscle}"
            return Guess(index, name, side, said.limb, said.exact)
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
