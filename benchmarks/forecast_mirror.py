"""The template `elbow-forecast` through the whole loop, on the virtual clock.

python benchmarks/forecast_mirror.py [--first N] [--count N] [--ahead MS]
python benchmarks/forecast_mirror.py --data DATA

The first calibrates simulated wearers with an empty hand, and mirrors them with and without a 1 kg
cup. It exits with 1 unless all are within 3° and 30 ms. The second calibrates on the first 60 % of
each of Kirov's recordings and of Fu's third trials, mirrors the whole, and scores the rest.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from endurance import read
from scipy.ndimage import uniform_filter1d

from myoexo.calibration.metrics import lag_ms, rmse
from myoexo.calibration.profile import Profile
from myoexo.errors import InputError
from myoexo.hil import staging
from myoexo.hil.faults.record_checks import plant_of
from myoexo.hil.recorded_wearer import CALIBRATION_SHARE, played
from myoexo.hil.virtual_time import ARM_AT_S, rehearse
from myoexo.hil.wearers.cohort import Person, Wearer
from myoexo.hil.world import World
from myoexo.rig.rig_file import Rig, template
from myoexo.session.summary import summarise

MOST_DEG, MOST_MS = 3.0, 30.0
PLANT_HZ = 1000
EXERCISE_S = 24.0  # three lifts


def mirrored(
    name: str, world: World, profile: Profile, seconds: float, unscored: float = 0.0
) -> bool:
    """The simulator's true angles are compared, but for the therapy's first `unscored` share."""
    with TemporaryDirectory() as folder:
        session = rehearse(world, profile, Path(folder), ARM_AT_S + seconds)
        summary, plant, ticks = summarise(session), plant_of(session), session.ticks
    if not (active := ticks["state"] == "active").any():
        print(f"{name}: never armed", *summary.refusals, sep="; ", flush=True)
        return False
    rows = plant["time_s"] >= ticks["time_s"][active][0] + unscored * seconds
    pair = plant["joint_deg"][rows], plant["leading_deg"][rows]
    error_deg, late_ms = rmse(*pair), lag_ms(*pair, PLANT_HZ)
    trusted = (ticks["trust"][active] > 0).mean()
    figures = f"{error_deg:.2f}° RMSE, {late_ms:.0f} ms late, followed {trusted:.0%}"
    limits, speed_deg_s = (
        world.rig.limits,
        np.abs(np.gradient(uniform_filter1d(pair[1], 100))) * PLANT_HZ,
    )
    beyond = (pair[1] > limits.max_deg) | (speed_deg_s > limits.speed_deg_s)
    figures += f", too high or fast for the rig {beyond.mean():.0%}"
    print(f"{name}: {figures}", *summary.faults, sep="; ", flush=True)
    return error_deg <= MOST_DEG and abs(late_ms) <= MOST_MS and not summary.faults


def simulated(rig: Rig, number: int) -> list[bool]:
    profile = staging.calibrated(rig, person=(person := Person(number)))
    wearers = {"empty hand": Wearer(person), "cup": Wearer(person, "holding")}
    worlds = {n: staging.stage(rig, EXERCISE_S, 1 + number, each) for n, each in wearers.items()}
    return [mirrored(f"{number}, {n}", each, profile, EXERCISE_S) for n, each in worlds.items()]


def real(rig: Rig, path: Path) -> None:
    try:
        mirrored(path.name, *played(rig, read(path), whole=True), CALIBRATION_SHARE)
    except InputError as error:
        print(f"{path.name}: refused: {str(error).partition('. ')[0]}", flush=True)


def main() -> bool:
    rig = template("elbow-forecast")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="tune on 100 and up")
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--ahead", type=int, default=rig.therapy.forecast_ms, metavar="MS")
    parser.add_argument("--data", type=Path)
    asked = parser.parse_args()
    rig = rig.changed(therapy={"forecast_ms": asked.ahead})
    if asked.data:
        for pattern in "kirov-elbow/*.txt", "fu-curls/*/*_3/":
            for path in sorted(asked.data.glob(pattern)):
                real(rig, path)
        return False
    passed = [ok for n in range(asked.count) for ok in simulated(rig, asked.first + n)]
    print(f"{sum(passed)} of {len(passed)} sessions within {MOST_DEG:g}° and {MOST_MS:g} ms")
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
