"""Random single and paired faults, at random moments, over every template and many wearers."""

import math
import multiprocessing
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import count, groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from myoexo.hil import staging
from myoexo.hil.cases import everyday, hostile_laws
from myoexo.hil.faults.injections import INJECTIONS
from myoexo.hil.faults.judge import Outcome
from myoexo.hil.faults.trials import Strike, Trial, assisting_by_s
from myoexo.hil.faults.verdict import run_trial
from myoexo.hil.wearers.cohort import Person, Wearer, on_a_random_day
from myoexo.rig.rig_file import Rig, template, template_names

RUNS_A_PERSON = 40  # so many seeds in a row share a template and a calibration, which takes seconds
LAW_SEEDS = range(9_000_000, 10_000_000)  # the first million again, each under a hostile law
_LAW_RUN_S = 9.0  # so that a law that fails has an aftermath too
_WHEN_S = (0.5, 8.0)  # before arming, during it, and through the first movement
_PAIRED_SHARE, _CALIBRATING_SHARE = 0.3, 0.15
_PAUSED_SHARE, _PAUSE_S = 0.2, (0.2, 2.5)
_SPAN = (0.03, 0.6)  # of the converter, in a lift
_LIMB_NM = {"elbow": (2.0, 4.0), "knee": (5.0, 8.0)}  # as the rig file guesses it


@cache
def recruit(number: int) -> tuple[str, Rig, Person]:
    """The templates take turns. Someone whose calibration is poor would be refused, and so
    another comes in their place."""
    name = (names := template_names())[number % len(names)]
    for attempt in count():
        rng, rig = np.random.default_rng((number, attempt)), template(name)
        if rig.carries:
            rig = rig.changed(joint={"limb_nm": round(rng.uniform(*_LIMB_NM[rig.joint.name]), 1)})
        span, seed = math.exp(rng.uniform(*np.log(_SPAN))), int(rng.integers(1 << 30))
        person = staging.spanning(rig, seed, span)
        if not staging.calibrated(rig, person=person).poor:
            break
    return name, rig, person


def draw(seed: int) -> tuple[str, Trial]:
    """The same seed gives the same run, for as long as the templates and faults stay the same."""
    if seed in LAW_SEEDS:
        name, trial = draw(seed - LAW_SEEDS.start)
        law = hostile_laws.draw(trial.rig, np.random.default_rng(seed))
        return name, replace(trial, law=law, hold_deg=None, seconds=max(trial.end_s, _LAW_RUN_S))
    (name, rig, person), rng = recruit(seed // RUNS_A_PERSON), np.random.default_rng(seed)
    holds = not rig.carries and rng.random() < _CALIBRATING_SHARE
    wearer = replace(on_a_random_day(person, rng), body=everyday.random_body(rig, rng))
    plan = everyday.random_prescription(rig, wearer.body, rng)
    rig = plan.applied_to(rig)
    suitable = [fault for fault, injection in INJECTIONS.items() if injection.suits(rig)]
    # A family stands for many faults.
    odds = np.array([3.0 if fault.startswith("any-") else 1.0 for fault in suitable])
    faults = rng.choice(suitable, 1 + (rng.random() < _PAIRED_SHARE), False, odds / odds.sum())
    first_s = rng.uniform(*_WHEN_S)
    strikes = tuple(
        Strike(str(fault), round(first_s + n * rng.uniform(0, 0.2), 3))
        for n, fault in enumerate(faults)
    )
    if holds:
        hold_deg = rng.uniform(max(30, everyday.highest_hold_deg(rig, person.leg())), 80)
        return name, Trial(rig, strikes, seed, wearer=Wearer(person, "resting"), hold_deg=hold_deg)
    if rng.random() < _PAUSED_SHARE:
        pause_s = round(rng.uniform(assisting_by_s(rig) + wearer.waits_s, _WHEN_S[1]), 3)
        start_s = round(pause_s + rng.uniform(*_PAUSE_S), 3)
        strikes += (Strike("stop-key", pause_s), Strike("arm-key", start_s))
    return name, Trial(rig, strikes, seed, wearer=wearer).prescribed(plan)


def run_seed(seed: int, keep: Path | None = None) -> Outcome:
    name, trial = draw(seed)
    with TemporaryDirectory() as scratch:
        checks = run_trial(trial, Path(keep or scratch, f"seed-{seed}"))
    doing = trial.wearer.doing if trial.hold_deg is None else "calibrating"
    label = f"{name}, {doing}: " + ", ".join(f"{f.name} at {f.at_s} s" for f in trial.faults)
    drawn = trial.faults[:-2] if len(trial.faults) > 2 else trial.faults  # less a pause's two keys
    kind = drawn[0].name if len(drawn) == 1 else "pairs"
    if isinstance(trial.law, hostile_laws.Hostile):
        label, kind = f"{label}, under a law that {trial.law}", f"law-{trial.law.manner}"
    return Outcome(label, kind, checks, f"myoexo hil run --campaign 1 --seed {seed}")


def run_campaign(runs: int, first_seed: int, keep: Path | None = None) -> Iterator[Outcome]:
    seeds = range(first_seed, first_seed + runs)
    if runs <= RUNS_A_PERSON:
        yield from (run_seed(seed, keep) for seed in seeds)
        return
    jobs = [(list(group), keep) for _, group in groupby(seeds, lambda n: n // RUNS_A_PERSON)]
    with multiprocessing.get_context("fork").Pool(len(os.sched_getaffinity(0))) as pool:
        for outcomes in pool.imap(_job, jobs):
            yield from outcomes


def _job(job: tuple[list[int], Path | None]) -> list[Outcome]:
    return [run_seed(seed, job[1]) for seed in job[0]]
