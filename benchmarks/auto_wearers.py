"""The simulated elbows of docs/researcher/accuracy.md; `--help` lists the options."""

import argparse

import numpy as np
from one_joint import OneJoint

import myoexo
from myoexo.calibration.common.grid import Series
from myoexo.calibration.metrics import lag_ms, rmse, travel
from myoexo.hil.wearers import movements
from myoexo.hil.wearers.arm import RATE_HZ, Build, perform
from myoexo.hil.wearers.myoware import as_sampled
from myoexo.rig.rig_file import template

DRIVE_ROWS = round(0.02 * RATE_HZ)
PROTOCOLS = {
    "continuous": movements.continuous(),
    "30° steps": movements.steps(30, 2),
    "20° steps": movements.steps(20, 2),
    "10° steps": movements.steps(10),
    "therapy": movements.therapy(20),
}


def device_deg(estimate_deg: Series) -> Series:
    """Through the mirror law with the elbow rig's limits, and a drive that is 20 ms late."""
    joint, angles_deg = OneJoint(template("elbow"), 0.0), [0.0] * DRIVE_ROWS
    for aim_deg in estimate_deg[:-DRIVE_ROWS].tolist():
        angles_deg.append(joint.step(aim_deg, angles_deg[-DRIVE_ROWS], 1 / RATE_HZ).angle_deg)
    return np.array(angles_deg)


def scores(wearer: int, asked: argparse.Namespace) -> list[tuple[float, ...]]:
    build, trials = Build() if asked.typical else Build.random(wearer), []
    for seed, movement in enumerate(
        [movements.calibration(), *PROTOCOLS.values()], 1000 * wearer + 1
    ):
        trial = as_sampled(perform(build, movement, seed), asked.output, seed)
        kept = (name for name in trial.channels if not (asked.biceps and "triceps" in name))
        trials.append(myoexo.Recording({name: trial[name] for name in kept}, RATE_HZ))
    profile = myoexo.fit("elbow-angle", trials[:1], mains_hz=build.mains_hz)
    pairs = [(myoexo.predict(profile, t)["elbow_deg"], t["elbow_deg"]) for t in trials[1:]]
    return [
        (
            rmse(ours, arm),
            rmse(device_deg(ours), arm),
            lag_ms(ours, arm, RATE_HZ),
            travel(ours, arm, RATE_HZ),
        )
        for ours, arm in pairs
    ]


def _summary(errors_deg: Series) -> str:
    return f"{errors_deg.mean():.1f}°, worst {errors_deg.max():.1f}°, {sum(errors_deg < 10)} pass"


def main() -> None:
    parser = argparse.ArgumentParser(description="RMSE of `auto`; under 10° passes.")
    parser.add_argument("--first", type=int, default=0, help="tune on 100 and up")
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--output", choices=("envelope", "raw"), default="envelope")
    parser.add_argument("--biceps", action="store_true", help="leave out the triceps")
    parser.add_argument("--typical", action="store_true", help="one build, with new trials")
    asked = parser.parse_args()
    table = np.array([scores(asked.first + n, asked) for n in range(asked.count)])
    for name, (estimate, device, lag, path) in zip(
        PROTOCOLS, table.transpose(1, 2, 0), strict=True
    ):
        print(
            f"{name}: estimate {_summary(estimate)}; device {_summary(device)}; "
            f"lag {lag.mean():.0f} ms; travel {path.mean():.2f}"
        )


if __name__ == "__main__":
    main()
