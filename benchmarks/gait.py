"""The knee's torque in real walking and running: `python benchmarks/gait.py DATA`."""

import sys
from pathlib import Path

import numpy as np
from scipy import signal

import myoexo
from myoexo.calibration.metrics import correlation, rmse


def trial(folder: Path) -> myoexo.Recording:
    """Inverse dynamics is noisy, so the reference is smoothed as gait labs usually do."""
    read = myoexo.read(folder)
    columns = {name: read[name] for name in read.channels}
    columns["knee_nm"] = signal.filtfilt(*signal.butter(2, 6, fs=read.rate_hz), read["knee_nm"])
    return myoexo.Recording(columns, read.rate_hz, source=folder.name)


def main(data: Path) -> None:
    trials = [trial(data / "twente-gait" / name) for name in ("run81", "walk36")]
    for method in "hill", "musculotendon", "auto":
        profile = myoexo.fit("knee-torque", [t.rows(0, len(t) // 2) for t in trials], method)
        print(f"{method}: {profile.notes[0]}")
        for each in trials:
            out, half = myoexo.predict(profile, each), len(each) // 2
            estimate_nm, truth_nm = out["knee_nm"][half:], each["knee_nm"][half:]
            leads = range(round(0.15 * each.rate_hz))
            command_nm = min(
                rmse(np.roll(out["knee_nm_active"], n)[half:], truth_nm) for n in leads
            )
            print(
                f"  {each.source}: {rmse(estimate_nm, truth_nm):.2f} N·m, "
                f"r {correlation(estimate_nm, truth_nm):.2f}; the command {command_nm:.1f} N·m"
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
