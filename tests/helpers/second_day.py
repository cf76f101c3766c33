"""An elbow on two days, between which the shape of each muscle's EMG–angle curve has changed.

Between two real sessions a biceps gave from 0.36 to 1.25 times as much, depending on the angle.
"""

from functools import cache

import numpy as np

import myoexo
from myoexo.hil.wearers import arm, movements
from myoexo.hil.wearers.myoware import as_sampled

HELD_DEG = (0, 15, 30, 45, 60, 75, 90)


def holds(wearer, seed, angles_deg):
    build, held = arm.Build.random(wearer), []
    for n, deg in enumerate(angles_deg):
        body = arm.perform(build, movements.Movement((0, 5), (deg, deg)), seed + n)
        held.append(body.rows(1000, None))
    return held


def lifts(wearer, seed, movement):
    return [arm.perform(arm.Build.random(wearer), movement, seed)]


def output_of(wearer):
    return ("raw", "envelope")[wearer // 2 % 2]


@cache
def first_day(wearer):
    """Even wearers only ever hold still, and odd ones move."""
    bodies = (
        lifts(wearer, 0, movements.calibration()) if wearer % 2 else holds(wearer, 0, HELD_DEG * 2)
    )
    return myoexo.fit("elbow-angle", [as_sampled(each, output_of(wearer)) for each in bodies])


def changed(wearer, day, bodies):
    rng, curves = np.random.default_rng((wearer, day)), {}
    for name in "emg_biceps", "emg_triceps":
        tilt = rng.normal(0, 0.25) * np.linspace(-1, 1, len(HELD_DEG))
        curves[name] = rng.normal(0, 0.3) + tilt + rng.normal(0, 0.2, len(HELD_DEG))
    curves["emg_triceps"][0] += rng.uniform(0, 1.5)  # it locks the straight arm
    out = []
    for body in bodies:
        deg = body["elbow_deg"]
        columns = {n: body[n] * np.exp(np.interp(deg, HELD_DEG, c)) for n, c in curves.items()}
        out.append(
            as_sampled(myoexo.Recording(columns | {"elbow_deg": deg}, 1000), output_of(wearer), day)
        )
    return out


def second_day(wearer, day):
    """What is re-levelled on, and what follows."""
    seed = 100 * (day + 1)
    if wearer % 2:
        brief = lifts(wearer, seed, movements.continuous(2))
        later = lifts(wearer, seed + 50, movements.therapy(40))
    else:
        three = ((0, 45, 90), (15, 45, 75), (0, 30, 75), (30, 60, 90))[day % 4]
        brief, later = holds(wearer, seed, three), holds(wearer, seed + 50, HELD_DEG * 2)
    return changed(wearer, day, brief), changed(wearer, day, later)


def error_deg(profile, recordings):
    errors = [myoexo.predict(profile, each)["elbow_deg"] - each["elbow_deg"] for each in recordings]
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
