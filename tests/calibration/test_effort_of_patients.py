"""Each simulated patient is calibrated, and then does the same steps again."""

import os

import numpy as np
import pytest

import myoexo
from myoexo.hil import staging
from myoexo.hil.patients import attempts, patient_rig
from myoexo.hil.wearers.cohort import Wearer
from myoexo.recordings.recording import Recording
from myoexo.visit.protocols import protocol

PATIENTS = range(int(os.environ.get("PATIENTS", "20")))
TRIGGER = 0.15


def unlabelled(take):
    return Recording({name: take[name] for name in take.channels if name != "asked"}, take.rate_hz)


def outcome(profile, takes):
    """Whether it is usable, the most effort against an attempt, and the usual most at rest."""
    effort = np.concatenate([myoexo.predict(profile, take)["effort"] for take in takes])
    asked = np.concatenate([take["asked"] for take in takes])
    trying = np.abs(asked) > 0.99
    return (
        not profile.poor,
        (-asked * effort)[trying].max(),
        np.percentile(np.abs(effort[:5000]), 95),
    )


@pytest.mark.long
def test_no_usable_profile_points_against_an_attempt_or_is_high_at_rest():
    guided, plain = [], []
    for seed in PATIENTS:
        rig = patient_rig(("elbow", "knee")[seed % 2], "proportional")
        span = np.exp(np.random.default_rng(seed).uniform(*np.log([0.03, 0.6])))
        wearer, steps = Wearer(staging.spanning(rig, seed, span)), protocol(rig)
        first, again = (
            attempts(staging.guided(rig, steps, 0, n, wearer), steps) for n in (seed, seed + 1000)
        )
        guided.append(outcome(myoexo.fit(rig.task, first), again))
        plain.append(outcome(myoexo.fit(rig.task, list(map(unlabelled, first))), again))
    for name, results in ("guided", guided), ("unlabelled", plain):
        usable, against, at_rest = np.array(results).T
        worst = against[usable > 0].max(), at_rest[usable > 0].max()
        print(f"{name}: {usable.sum():.0f} of {len(usable)} usable; against, at rest: {worst}")
        assert usable.mean() >= 0.9
        assert max(worst) < TRIGGER
