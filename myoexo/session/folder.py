"""Opening a session's folder, to go through it in pieces or to hold it whole."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.controller.limb.measurement import Measurement
from myoexo.errors import InputError
from myoexo.recordings import arrow
from myoexo.recordings.arrow import Columns as Columns
from myoexo.recordings.arrow import Stream, joined, length, sliced
from myoexo.rig.rig_file import Rig, load_rig
from myoexo.runtime.ring import CAPACITY
from myoexo.runtime.tick_records import LAW_COLUMNS, OPTIONAL_COLUMNS, TICK
from myoexo.session import stored_json
from myoexo.session.info import Info, load_info
from myoexo.session.law_record import load_law_name


@dataclass(frozen=True)
class Piece:
    """One or more ticks in a row, and the samples that they read."""

    ticks: Columns
    samples: Columns
    before: Columns  # the tick before these; no row at the session's start

    @property
    def sample_counts(self) -> NDArray[np.int64]:
        """How many each tick read."""
        return np.diff(self.ticks["samples"], prepend=self.before["samples"].sum())

    def with_before(self, column: str) -> NDArray[Any]:
        return np.concatenate([self.before[column], self.ticks[column]])

    def changes(self, state: str) -> NDArray[np.bool_]:
        """The ticks that enter this state or leave it."""
        inside = self.ticks["state"] == state
        return np.asarray(np.diff(inside, prepend=state in self.before["state"]))

    @property
    def new_faults(self) -> NDArray[np.bool_]:
        """The ticks that latch a fault, or replace it by one that cut the power."""
        faults = self.ticks["fault"]
        before = np.concatenate([self.before["fault"] if length(self.before) else ["none"], faults])
        return np.asarray((faults != before[:-1]) & (faults != "none"))


@dataclass(frozen=True)
class StoredSession:
    """Its streams stay on disk, so it takes the same memory however long it is."""

    folder: Path
    info: Info
    rig: Rig
    profile: Profile | None

    @property
    def simulated(self) -> bool:
        return (self.folder / "plant.arrow").exists()

    @cached_property
    def law(self) -> str | None:
        """The name of the lab's own law that ran, if one did."""
        return load_law_name(self.folder)

    @cached_property
    def limb(self) -> Measurement | None:
        """What an earlier sweep found, if the session began with that."""
        path = self.folder / "limb.json"
        return stored_json.load(Measurement, path) if path.exists() else None

    def blocks(self, name: str, only: Collection[str] | None = None) -> Iterator[Columns]:
        """Every row of "ticks", "samples" or "plant", in at least one block."""
        stream = Stream(path := self.folder / f"{name}.arrow")
        every = [*(TICK.names or ()), *(LAW_COLUMNS if self.law else ())]
        ticks = set(only or every) - OPTIONAL_COLUMNS
        needed = {"ticks": ticks, "samples": {"time_s", *self.rig.names}}.get(name, set())
        if missing := needed - set(stream.names):
            raise InputError(
                f"{path} lacks {', '.join(sorted(missing))}. Restore the folder as it was recorded."
            )
        return stream.blocks(only)

    def pieces(self, only: Collection[str] | None = None) -> Iterator[Piece]:
        """`only` names the ticks' columns that are wanted, which is quicker than all.

        It ends at the last tick whose samples were kept: a power cut can leave the two files at
        different lengths.
        """
        tick_blocks = self.blocks("ticks", only and {"samples", *only})
        sample_blocks = self.blocks("samples")
        held, before, read = next(sample_blocks), None, 0
        for block in tick_blocks:
            counts = np.diff(block["samples"], prepend=read)
            # No tick reads more than the ring holds, so such a count is damage.
            sound = np.logical_and.accumulate((counts >= 0) & (counts <= CAPACITY))
            ends = block["samples"][sound] - read
            while length(held) < ends.max(initial=0) and (more := next(sample_blocks, None)):
                held = joined([held, more])
            if whole := int(np.searchsorted(ends, length(held), "right")):
                ticks, taken = sliced(block, 0, whole), int(ends[whole - 1])
                yield Piece(ticks, sliced(held, 0, taken), before or sliced(ticks, 0, 0))
                held, before, read = (
                    sliced(held, taken, None),
                    sliced(ticks, -1, None),
                    read + taken,
                )
            if whole < length(block):
                return

    def table(self, name: str) -> Iterator[Columns]:
        """As `blocks`, but of the ticks only those that `pieces` gives."""
        if name != "ticks":
            yield from self.blocks(name)
            return
        yield sliced(next(self.blocks(name)), 0, 0)
        yield from (piece.ticks for piece in self.pieces())


@dataclass(frozen=True)
class Session(StoredSession):
    """All of it in memory, which takes 1 GB an hour: for short sessions."""

    ticks: Columns
    samples: Columns
    plant: Columns | None  # the simulator's own record

    @property
    def simulated(self) -> bool:
        return self.plant is not None

    def blocks(self, name: str, only: Collection[str] | None = None) -> Iterator[Columns]:
        table: Columns = getattr(self, name)
        for start in range(0, length(table) or 1, arrow.BLOCK_ROWS):
            yield sliced(table, start, start + arrow.BLOCK_ROWS)


def find_session(folder: Path) -> StoredSession:
    if not (folder / "ticks.arrow").is_file():
        why = "it has no ticks.arrow" if folder.is_dir() else "there is no such folder"
        raise InputError(
            f"{folder} is not a session: {why}. Give a folder that `myoexo run` or `myoexo demo` "
            "wrote."
        )
    rig, profile = load_rig(folder / "rig.toml"), folder / "profile.json"
    info = load_info(folder / "session.json")
    return StoredSession(folder, info, rig, Profile.load(profile) if profile.exists() else None)


def open_session(folder: Path) -> Session:
    stored = find_session(folder)
    ticks, samples = joined(stored.table("ticks")), joined(stored.table("samples"))
    plant = joined(stored.table("plant")) if stored.simulated else None
    return Session(folder, stored.info, stored.rig, stored.profile, ticks, samples, plant)
