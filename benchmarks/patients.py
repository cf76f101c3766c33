"""Ten simulated patients in each therapy for the impaired limb, on the virtual clock.

python benchmarks/patients.py [--first-seed N]
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from myoexo.hil import staging
from myoexo.hil.patients import patient_rig
from myoexo.hil.virtual_time import rehearse
from myoexo.hil.wearers.cohort import Person, Wearer
from myoexo.rig.rig_file import Rig
from myoexo.session.folder import Columns

PATIENTS = 10


def alone_share(rig: Rig, person: Person) -> float:
    """Of the way from where the limb hangs, with the joint free and their whole strength."""
    world = staging.stage(rig, 6, wearer=Wearer(person))
    limb, angles_deg = world.joint, []
    limb.release(True)
    for step in range(12_000):
        world.signals.told = rig.way * min(1, step / 6000)
        limb.step(0.0, 0.0005)
        angles_deg.append(limb.limb_deg)
    return reached(rig, np.median(angles_deg[-4000:], keepdims=True))


def reached(rig: Rig, limb_deg: np.ndarray) -> float:
    end_deg, from_deg = (
        rig.limits.max_deg if rig.way > 0 else rig.limits.min_deg,
        rig.joint.hanging_deg,
    )
    return float(((limb_deg - from_deg) / (end_deg - from_deg)).max())


def own_share(rig: Rig, plant: Columns) -> float:
    """Of the work against gravity, in the second half of the session."""
    step_deg = np.diff(plant["limb_deg"], prepend=plant["limb_deg"][0])
    lifting = (rig.way * plant["speed_deg_s"] > 5) & (plant["time_s"] > plant["time_s"][-1] / 2)
    given, needed = ((plant[name] * step_deg)[lifting].sum() for name in ("torque_nm", "weight_nm"))
    return float(1 - given / needed) if needed else np.nan


def treat(rig: Rig, wearer: Wearer, seconds: float) -> tuple[Columns, bool]:
    with TemporaryDirectory() as folder:
        profile = staging.calibrated(rig, person=wearer.person)
        world = staging.stage(rig, seconds, wearer.person.seed, wearer)
        session = rehearse(world, profile, Path(folder), seconds)
        return session.plant, "fault" in session.ticks["state"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=100)
    first = parser.parse_args().first_seed
    for joint in "elbow", "knee":
        rig, people, seed = patient_rig(joint, "triggered"), [], first
        while len(people) < PATIENTS:
            people += [Person(seed)] * (alone_share(rig, Person(seed)) < 0.5)
            seed += 1
        for mode in "triggered", "proportional":
            rig, rows = patient_rig(joint, mode), []
            for person in people:
                full, adaptive = (rig.changed(therapy={"least_help": h}) for h in (1.0, 0.0))
                (helped, stop), (weaned, other) = (
                    treat(each, Wearer(person), s) for each, s in ((full, 45), (adaptive, 120))
                )
                still, _ = treat(full, Wearer(person, "resting"), 8)
                shares = own_share(rig, helped), own_share(rig, weaned)
                moved_deg = np.ptp(still["limb_deg"])
                rows.append((reached(rig, helped["limb_deg"]), moved_deg, *shares, stop + other))
            reach, moved_deg, full_share, adaptive_share, stops = np.array(rows).T
            print(
                f"{joint}, {mode}: {(reach >= 0.9).sum()} of {PATIENTS} reach 90 %; with no "
                f"attempt at most {moved_deg.max():.1f}°; own work {np.nanmedian(full_share):.0%} "
                f"with full help and {np.nanmedian(adaptive_share):.0%} with adaptive help, "
                f"more for {(adaptive_share > full_share).sum()}; {stops.sum():.0f} faults",
                flush=True,
            )


if __name__ == "__main__":
    main()
