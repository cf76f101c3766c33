"""Random single and paired faults, at random moments, over every template."""

import multiprocessing
import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from myoexo.hil import staging
from myoexo.hil.faults.injections import INJECTIONS
from myoexo.hil.faults.judge import Outcome
from myoexo.hil.faults.trials import Trial, run_trial
from myoexo.rig.rig_file import template, template_names

_WHEN_S = (2.8, 7.0)  # rest, lifting, holding and the start of lowering
_PAIRED_SHARE = 0.3


def draw(seed: int) -> tuple[str, Trial]:
    """The same seed gives the same run, for as long as the templates and faults stay the same."""
    rng = np.random.default_rng(seed)
    rig = template(name := str(rng.choice(template_names())))
    suitable = [fault for fault, injection in INJECTIONS.items() if injection.suits(rig)]
    faults = rng.choice(suitable, 1 + (rng.random() < _PAIRED_SHARE), replace=False).tolist()
    first_s = rng.uniform(*_WHEN_S)
    times_s = [round(first_s + n * rng.uniform(0, 0.2), 3) for n in range(len(faults))]
    return name, Trial(rig, tuple(zip(faults, times_s, strict=True)), seed)


def run_seed(seed: int, keep: Path | None = None) -> Outcome:
    name, trial = draw(seed)
    with TemporaryDirectory() as scratch:
        checks = run_trial(trial, Path(keep or scratch, f"seed-{seed}"))
    faults = [fault for fault, _ in trial.faults]
    label = f"{name}: " + ", ".join(f"{fault} at {at_s} s" for fault, at_s in trial.faults)
    kind = faults[0] if len(faults) == 1 else "pairs"
    return Outcome(label, kind, checks, f"myoexo hil run --campaign 1 --seed {seed}")


def run_campaign(runs: int, first_seed: int, keep: Path | None = None) -> Iterator[Outcome]:
    jobs = [(seed, keep) for seed in range(first_seed, first_seed + runs)]
    if runs < 50:
        yield from map(_job, jobs)
        return
    for name in template_names():  # once, for the workers to inherit
        staging.calibrated(template(name))
    with multiprocessing.get_context("fork").Pool(len(os.sched_getaffinity(0))) as pool:
        yield from pool.imap(_job, jobs, chunksize=4)


def _job(job: tuple[int, Path | None]) -> Outcome:
    return run_seed(*job)
