"""Compiles every kernel that a visit can need, so that no wearer waits for one.

Run it as the user who runs sessions: `python -m myoexo.hil.warm_up`.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from myoexo.calibration.evaluation import evaluate
from myoexo.calibration.fitting import FITTERS, fit
from myoexo.calibration.profile import Profile
from myoexo.controller.therapies.law_interface import Position
from myoexo.hil import staging
from myoexo.hil.virtual_time import ARM_AT_S, rehearse
from myoexo.hil.wearers import arm, leg, movements
from myoexo.hil.wearers.myoware import as_sampled
from myoexo.recordings.recording import Recording
from myoexo.report.page import render
from myoexo.rig import latency_budget
from myoexo.rig.rig_file import Rig, template

# Between them they mirror and assist, with envelopes and raw EMG, on both kinds of drive.
RIGS = ("elbow", "elbow-raw", "knee-mirror", "knee")
_EFFORT_RIG = "elbow-triggered"
_EXERCISE_S = 10  # enough for every method to try all its candidates
_SESSION_S = ARM_AT_S + 0.3


def warm_up(folder: Path) -> None:
    """A kernel's types are the same for every profile, so one of each method is enough."""
    for name in RIGS:
        print(f"Compiling for {name}...", flush=True)
        trial = _exercise(rig := template(name))
        profile = _fit_each(rig.task, trial)
        if rig.mirrors:
            _fit_each(f"{rig.joint.name}-forecast", trial)
        latency_budget.warning(rig, profile)
        session = rehearse(staging.stage(rig, _SESSION_S), profile, folder / name, _SESSION_S)
        if not rig.carries:
            world = staging.stage(rig, _SESSION_S)
            rehearse(world, None, folder / f"{name}-holding", _SESSION_S, holding=True)
    rig = template(_EFFORT_RIG)
    rehearse(staging.stage(rig, _SESSION_S), staging.calibrate(rig), folder / "effort", _SESSION_S)
    world = staging.stage(rig, _SESSION_S)
    rehearse(world, None, folder / "own-law", _SESSION_S, law=lambda now: Position(0.0))
    render([session])
    arm.maximal_contraction(arm.Build())  # a simulated visit asks for one


def _exercise(rig: Rig) -> Recording:
    if rig.joint.name == "elbow":
        body = arm.perform(arm.Build(), movements.therapy(_EXERCISE_S))
    else:
        body = leg.perform(leg.LegBuild(), leg.seated_extension(_EXERCISE_S))
    trial = as_sampled(body, rig.muscles[0].output)
    names = [name for name in trial.channels if name in rig.names or name.endswith(("_deg", "_nm"))]
    return Recording({name: trial[name] for name in names}, trial.rate_hz)


def _fit_each(task: str, trial: Recording) -> Profile:
    for method in FITTERS[task]:
        evaluate(profile := fit(task, [trial], method), trial)
    return profile


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        warm_up(Path(scratch))
