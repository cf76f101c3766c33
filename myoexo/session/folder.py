"""Opening a session's folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.errors import InputError
from myoexo.recordings.arrow import read_stream
from myoexo.rig.rig_file import Rig, load_rig
from myoexo.runtime.tick_records import TICK
from myoexo.session.info import Info, load_info

Columns = dict[str, NDArray[Any]]
# What a summary and a report read. An hour of each column is 29 MB.
_FOR_FIGURES = {
    *("time_s", "sent_s", "samples", "missed", "lost_frames", "state", "request"),
    *("assistance", "min_deg", "max_deg", "fault", "fault_detail", "obstacle", "obstacle_detail"),
    *("joint_deg", "reference_deg", "estimate", "trust", "command_nm"),
}


@dataclass(frozen=True)
class Session:
    folder: Path
    info: Info
    rig: Rig
    profile: Profile | None
    ticks: Columns
    samples: Columns
    plant: Columns | None  # the simulator's own record


def open_session(folder: Path, *, for_figures: bool = False) -> Session:
    """`for_figures` leaves out the columns that only a replay or an export needs."""
    if not (folder / "ticks.arrow").is_file():
        why = "it has no ticks.arrow" if folder.is_dir() else "there is no such folder"
        raise InputError(
            f"{folder} is not a session: {why}. Give a folder that `myoexo run` or `myoexo demo` "
            "wrote."
        )
    rig = load_rig(folder / "rig.toml")
    profile, plant = folder / "profile.json", folder / "plant.arrow"
    only = _FOR_FIGURES if for_figures else None
    ticks = _columns(
        folder / "ticks.arrow", set(only or TICK.names or ()) - {"reference_deg"}, only
    )
    samples = _columns(folder / "samples.arrow", {"time_s", *rig.names})
    # A power cut can leave the two files at different lengths.
    whole = np.searchsorted(ticks["samples"], len(samples["time_s"]), "right")
    return Session(
        folder,
        load_info(folder / "session.json"),
        rig,
        Profile.load(profile) if profile.exists() else None,
        {name: values[:whole] for name, values in ticks.items()},
        samples,
        _columns(plant, set(), only) if plant.exists() else None,
    )


def _columns(path: Path, needed: set[str], only: set[str] | None = None) -> Columns:
    columns = {
        name: each for name, each in read_stream(path)[0].items() if not only or name in only
    }
    if missing := needed - set(columns):
        raise InputError(
            f"{path} lacks {', '.join(sorted(missing))}. Restore the folder as it was recorded."
        )
    return columns
