"""Ordinary use on the virtual clock, to see whether any guard trips.

python benchmarks/endurance.py [--wearers N] [--minutes N] [--first N]
python benchmarks/endurance.py --data DATA

The first takes the campaign's wearers, with its bodies, postures and prescriptions, and no fault.
The second plays each public recording that gives a usable profile through a mirroring rig.
"""

import argparse
import multiprocessing
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import myoexo
from myoexo.hil.cases import campaign, everyday
from myoexo.hil.faults.trials import Trial, play
from myoexo.hil.faults.verdict import verdict
from myoexo.hil.recorded_wearer import played
from myoexo.hil.virtual_time import ARM_AT_S, rehearse
from myoexo.hil.wearers.cohort import on_a_random_day
from myoexo.rig.rig_file import template
from myoexo.session.folder import Session
from myoexo.session.summary import summarise

KIROV = {"channels": ["emg_biceps", "elbow_deg"], "scale": {"elbow_deg": 0.045}, "rate_hz": 1000}


def describe(name: str, session: Session, more: list[str]) -> tuple[float, bool]:
    summary, active = summarise(session), session.ticks["state"] == "active"
    trusted = (session.ticks["trust"][active] > 0).mean() if active.any() else 0
    problems = [*summary.faults, *summary.refusals, *more]
    print(
        f"{name}: {summary.active_s:.0f} s, followed {trusted:.1%}", *problems, sep="; ", flush=True
    )
    return summary.active_s, bool(summary.faults or summary.refusals)


def simulated(number: int) -> tuple[float, bool]:
    name, rig, person = campaign.recruit(number)
    rng = np.random.default_rng(number)
    body = everyday.random_body(rig, rng)
    wearer = replace(on_a_random_day(person, rng), doing="exercising", body=body)
    plan, seconds = everyday.random_prescription(rig, body, rng), 60 * options.minutes + 3
    trial = Trial(plan.applied_to(rig), seed=number, seconds=seconds, wearer=wearer).prescribed(
        plan
    )
    with tempfile.TemporaryDirectory() as folder:
        session, _ = play(trial, Path(folder))
    failed = [str(check) for check in verdict(trial, session, []) if not check.passed]
    return describe(f"{number} {name}{', tone' * bool(wearer.tone)}", session, failed)


def read(path: Path) -> myoexo.Recording:
    if path.parent.name == "kirov-elbow":
        return myoexo.read(path, **KIROV)
    if path.is_dir():
        recording, angle = myoexo.read(sorted(path.glob("*.csv"))), "elbow_deg"
    else:
        recording, angle = myoexo.read(path, rate_hz=1000), "knee_deg"
    columns = {name: recording[name] for name in recording.channels if name.startswith("emg_")}
    measured = recording[angle if angle in recording else recording.channels[5]]
    columns[angle] = measured * np.sign(np.nanmean(measured))  # some count flexion as negative
    return myoexo.Recording(columns, recording.rate_hz, source=path.name)


def real(path: Path) -> tuple[float, bool] | None:
    recording = read(path)
    rig = template("knee-mirror" if "knee_deg" in recording else "elbow")
    try:
        world, profile, seconds = played(rig, recording, whole=True)
    except myoexo.InputError as error:
        print(f"{path.name}: refused: {str(error).partition('. ')[0]}", flush=True)
        return None
    if profile.poor:
        print(f"{path.name}: poor", flush=True)
        return None
    with tempfile.TemporaryDirectory() as folder:
        return describe(path.name, rehearse(world, profile, Path(folder), ARM_AT_S + seconds), [])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wearers", type=int, default=36)
    parser.add_argument("--minutes", type=float, default=8.5)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--data", type=Path)
    options = parser.parse_args()
    with multiprocessing.get_context("fork").Pool() as pool:
        if options.data:
            patterns = "kirov-elbow/*.txt", "fu-curls/*/*/", "uci-lower-limb/*.txt"
            found = pool.map(
                real, [p for each in patterns for p in sorted(options.data.glob(each))], 1
            )
        else:
            found = pool.map(simulated, range(options.first, options.first + options.wearers), 1)
    seconds, tripped = np.sum([each for each in found if each], axis=0)
    print(
        f"{sum(map(bool, found))} sessions, {seconds / 3600:.2f} h assisted, {tripped:.0f} stopped"
    )
