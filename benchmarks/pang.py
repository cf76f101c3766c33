"""Where the elbow's `hill` error comes from, with the protocol of Pang et al. 2015 (§2.2).

Each of ten simulated wearers is fitted on ten lifts to 90°, and scored on ten more.
"""

from dataclasses import replace

import numpy as np

import myoexo
from myoexo.calibration.metrics import rmse
from myoexo.hil.wearers import arm, movements
from myoexo.hil.wearers.myoware import as_sampled

GAIN, SPAN_V, BITS = 1000, 10.0, 16  # the paper gives the gain, and not its converter


def amplified(body: myoexo.Recording) -> myoexo.Recording:
    step_v = SPAN_V / 2**BITS
    volts = step_v * np.rint(GAIN * body["emg_biceps"] / 1000 / step_v)
    return myoexo.Recording({"emg_biceps": volts, "elbow_deg": body["elbow_deg"]}, body.rate_hz)


def error_deg(train: myoexo.Recording, test: myoexo.Recording, method: str = "hill") -> float:
    profile = myoexo.fit("elbow-angle", [train], method)
    return rmse(myoexo.predict(profile, test)["elbow_deg"], test["elbow_deg"])


def lifts(build: arm.Build, wearer: int) -> list[myoexo.Recording]:
    return [arm.perform(build, movements.continuous(10), 1000 * wearer + n) for n in (1, 2)]


def errors_deg(wearer: int) -> dict[str, float]:
    bodies = lifts(build := arm.Build.random(wearer), wearer)
    train, test = map(amplified, bodies)
    steady = lifts(replace(build, unsteadiness=0.0), wearer)
    return {
        "MyoWare and a 10-bit converter": error_deg(*map(as_sampled, bodies)),
        "The paper's amplifier": error_deg(train, test),
        "That, fitted on the scored lifts themselves": error_deg(test, test),
        "That amplifier, and `auto` on the biceps alone": error_deg(train, test, "auto"),
        "That amplifier, and an arm with no unsteadiness": error_deg(*map(amplified, steady)),
    }


if __name__ == "__main__":
    wearers = [errors_deg(wearer) for wearer in range(10)]
    for name in wearers[0]:
        ten = np.array([each[name] for each in wearers])
        print(f"{name}: mean {ten.mean():.1f}°, worst {ten.max():.1f}°, {sum(ten < 10)} under 10°")
