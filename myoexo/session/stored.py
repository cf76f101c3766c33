"""Opening a session's folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.errors import InputError
from myoexo.recordings.arrow import read_stream
from myoexo.session.info import Info, load_info
from myoexo.session.records import TICK
from myoexo.session.rig import Rig, load_rig

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Session:
    folder: Path
    info: Info
    rig: Rig
    profile: Profile | None
    ticks: Columns
    samples: Columns
    plant: Columns | None  # the simulator's own record


def open_session(folder: Path) -> Session:
    if not (folder / "ticks.arrow").is_file():
        why = "it has no ticks.arrow" if folder.is_dir() else "there is no such folder"
        raise InputError(
            f"{folder} is not a session: {why}. Give a folder that `myoexo run` or `myoexo demo` "
            "wrote."
        )
    rig = load_rig(folder / "rig.toml")
    profile, plant = folder / "profile.json", folder / "plant.arrow"
    needed = set(TICK.names or ()) - {"reference_deg"}
    ticks = _columns(folder / "ticks.arrow", needed)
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
        read_stream(plant)[0] if plant.exists() else None,
    )


def _columns(path: Path, needed: set[str]) -> Columns:
    columns = read_stream(path)[0]
    if missing := needed - set(columns):
        raise InputError(
            f"{path} lacks {', '.join(sorted(missing))}. Restore the folder as it was recorded."
        )
    return columns
