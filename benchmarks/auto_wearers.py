"""The simulated wearers of docs/auto.md: `python benchmarks/auto_wearers.py [COUNT]`."""

import sys
from itertools import product

import numpy as np

import myoexo
from myoexo.calibration.metrics import rmse
from myoexo.hil import movements
from myoexo.hil.arm import Build, perform
from myoexo.hil.sensors import Output, as_sampled

PROTOCOLS = {
    "continuous": movements.continuous(),
    "30° steps": movements.steps(30, 2),
    "20° steps": movements.steps(20, 2),
    "10° steps": movements.steps(10),
}


def errors_deg(wearer: int, output: Output, muscles: tuple[str, ...]) -> list[float]:
    build, trials = Build.random(wearer), []
    for seed, movement in enumerate(
        [movements.calibration(), *PROTOCOLS.values()], 1000 * wearer + 1
    ):
        trial = as_sampled(perform(build, movement, seed), output, seed)
        kept = {name: trial[name] for name in trial.channels if name.endswith((*muscles, "_deg"))}
        trials.append(myoexo.Recording(kept, trial.rate_hz))
    profile = myoexo.fit("elbow-angle", trials[:1], mains_hz=build.mains_hz)
    return [rmse(myoexo.predict(profile, t)["elbow_deg"], t["elbow_deg"]) for t in trials[1:]]


def main(wearers: int = 10) -> None:
    outputs: tuple[Output, ...] = ("envelope", "raw")
    for muscles, output in product([("biceps", "triceps"), ("biceps",)], outputs):
        errors = np.array([errors_deg(wearer, output, muscles) for wearer in range(wearers)])
        print(f"{' and '.join(muscles)}, {output}")
        for name, each in zip(PROTOCOLS, errors.T, strict=True):
            figures = f"mean {each.mean():.1f}°, worst {each.max():.1f}°"
            print(f"  {name}: {figures}, {sum(each < 10)} under 10°")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
