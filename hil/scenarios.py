"""The named scenarios, which run on the virtual clock."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import Request
from myoexo.controller.rules import LARGEST_BEARING_SHARE
from myoexo.controller.safety.rig_rules import LARGEST_SHARE
from myoexo.errors import InputError
from myoexo.hil import first_power_on, latency, staging
from myoexo.hil.cases.hard_cases import HARD_CASES
from myoexo.hil.cases.law_cases import LAW_CASES
from myoexo.hil.faults import judge, record_checks
from myoexo.hil.faults.injections import INJECTIONS
from myoexo.hil.faults.judge import Check, Outcome
from myoexo.hil.faults.scenario_file import load_trial
from myoexo.hil.faults.trials import Strike, Trial
from myoexo.hil.faults.verdict import run_trial
from myoexo.hil.staging import calibrated
from myoexo.hil.virtual_time import ARM_AT_S, Event, VirtualClock, rehearse
from myoexo.hil.wearers import arm, movements
from myoexo.rig.latency_budget import ELECTROMECHANICAL_DELAY_MS
from myoexo.rig.rig_file import (
    Rig,
    template,
    template_names,
)
from myoexo.session.folder import Session
from myoexo.session.summary import summarise

FAULT_AT_S = 4.5  # in the middle of the first movement
_ARM: Event = (ARM_AT_S, Request.ARM)
_EXERCISE_S = 12.0


@dataclass(frozen=True)
class Scenario:
    about: str
    run: Callable[[Path], list[Check]]  # given the folder for its sessions


def _exercise(rig: Rig, profile: Profile, folder: Path) -> Session:
    return rehearse(staging.stage(rig, _EXERCISE_S), profile, folder, ARM_AT_S + _EXERCISE_S)


def _healthy(session: Session) -> list[Check]:
    return [
        record_checks.undisturbed(session),
        *judge.within_limits(record_checks.plant_of(session), session.rig),
        record_checks.replays(session),
    ]


def _tracking(session: Session, most_deg: float) -> Check:
    return Check("tracking RMSE, °", summarise(session).tracking_rmse_deg or np.inf, most_deg)


def _elbow(movement: movements.Movement, events: list[Event], folder: Path) -> list[Check]:
    rig = template("elbow")
    world = staging.mirrored(rig, arm.perform(arm.Build(), movement, 1))
    session = rehearse(world, calibrated(rig), folder, ARM_AT_S + movement.seconds, [_ARM, *events])
    return [_tracking(session, 10), *_healthy(session)]


def _method(name: str, method: str, folder: Path, forecast_ms: int | None = None) -> list[Check]:
    """A method passes as its calibration must: with half the error of standing still."""
    rig = template(name).changed(therapy={"forecast_ms": forecast_ms})
    session = _exercise(rig, calibrated(rig, method), folder)
    limb_deg = session.ticks["reference_deg"][session.ticks["state"] == "active"]
    return [_tracking(session, round(float(np.std(limb_deg)) / 2, 1)), *_healthy(session)]


def _assisted(rig: Rig, method: str, folder: Path) -> list[Check]:
    """Against the same exercise in the same orthosis, with no help."""
    profile = calibrated(rig, method)
    helped = _exercise(rig, profile, folder / "assisted")
    alone = _exercise(rig.changed(therapy={"share": 0.0}), profile, folder / "unassisted")
    return [
        Check(
            "effort over unassisted",
            record_checks.effort(helped) / record_checks.effort(alone),
            0.99,
        ),
        Check("shaking above 3 Hz, °", record_checks.shaking_deg(helped), 0.5),
        Check(
            "departure from the unassisted movement, °",
            record_checks.departure_deg(helped, alone),
            10,
        ),
        *_healthy(helped),
    ]


def _seated(share: float, method: str, folder: Path) -> list[Check]:
    return _assisted(template("knee").changed(therapy={"share": share}), method, folder)


def _standing_up(folder: Path) -> list[Check]:
    rig = template("knee")
    hip = {"name": "hip_deg", "input": 5, "zero_v": 1.0, "per_volt": 40.0}
    rig = rig.changed(
        joint={"weight_bearing": True, "harness": True},
        therapy={"share": LARGEST_BEARING_SHARE, "hip_deg": None},
        channels=[*(channel.model_dump() for channel in rig.channels[:5]), hip],
    )
    return _assisted(rig, "hill", folder)


def _latency(paper_filter: bool, folder: Path) -> list[Check]:
    rig = template("knee")
    profile = calibrated(rig, "hill" if paper_filter else "auto", paper_filter)
    found = latency.step_response(rig, profile, folder)
    budget_ms = np.inf if paper_filter else ELECTROMECHANICAL_DELAY_MS
    return [
        Check("half command after, median ms", found.median_ms, budget_ms),
        Check("p95 ms", found.p95_ms, np.inf),
        Check("median after the filter, ms", found.filter_ms, np.inf),
        Check("after the envelope, ms", found.command_ms, np.inf),
        Check("command before a step, N·m", found.leftover_nm, 0.05),
        Check("ripple, %", 100 * found.ripple, np.inf),
        Check("level's distance from 6 N·m", abs(found.level_nm - 6), 0.5),
    ]


def _forecast(name: str, folder: Path) -> list[Check]:
    """Both follow the same goniometer, so the difference is the forecast's alone."""
    lags_ms, checks = {}, []
    for ahead_ms in 0, 100:
        rig = template(name).changed(therapy={"forecast_ms": ahead_ms})
        session = _exercise(rig, calibrated(rig), folder / f"{ahead_ms}ms")
        lags_ms[ahead_ms] = abs(summarise(session).lag_ms or 0.0)
        checks += _healthy(session)
    return [
        Check("lag with the forecast, ms", lags_ms[100], lags_ms[0] / 2),
        Check("lag without it, ms", lags_ms[0], np.inf),
        *checks,
    ]


def _kit(name: str, folder: Path) -> list[Check]:
    rig = template(name)
    return _healthy(rehearse(staging.stage(rig, 6), calibrated(rig), folder, ARM_AT_S + 6))


def _fault(name: str, folder: Path) -> list[Check]:
    """On the elbow and the knee, or else on the first template that the fault suits."""
    suited = [each for each in template_names() if INJECTIONS[name].suits(template(each))]
    checks = []
    for each in [each for each in ("elbow", "knee") if each in suited] or suited[:1]:
        checks += run_trial(Trial(template(each), (Strike(name, FAULT_AT_S),)), folder / each)
    return checks


def _noise(clock: VirtualClock) -> None:
    rng = np.random.default_rng(clock.now_ns())
    for wire in clock.world.wires.values():
        wire.to_host.send(rng.bytes(12), clock.now_ns())


SCENARIOS = {
    "elbow-continuous": Scenario(
        "Mirror therapy with whole lifts at 30°/s", partial(_elbow, movements.continuous(2), [])
    ),
    "elbow-steps": Scenario(
        "Mirror therapy in steps of 30°", partial(_elbow, movements.steps(30), [])
    ),
    "elbow-hill": Scenario(
        "Mirror therapy from the biceps alone", partial(_method, "elbow", "hill")
    ),
    "knee-assist": Scenario("Seated extension with help", partial(_seated, 0.4, "auto")),
    "knee-largest-share": Scenario(
        "Help stays stable at the largest share that a rig accepts",
        partial(_seated, LARGEST_SHARE, "hill"),
    ),
    "knee-sit-to-stand": Scenario("Standing up with a fifth of the torque added", _standing_up),
    "knee-latency": Scenario(
        "100 steps in raw EMG, timed to the CAN wire", partial(_latency, False)
    ),
    "knee-latency-paper": Scenario(
        "The same with the paper's 6 Hz filter, which has no budget to meet",
        partial(_latency, True),
    ),
    **{
        f"knee-mirror-{method}": Scenario(
            f"Seated mirror therapy from EMG, by {method}", partial(_method, "knee-mirror", method)
        )
        for method in ("polynomial", "lwpr", "auto")
    },
    "knee-mirror-narx": Scenario(
        "Seated mirror therapy, 50 ms ahead by narx",
        partial(_method, "knee-mirror", "narx", forecast_ms=50),
    ),
    **{
        f"{joint}-forecast": Scenario(
            "The forecast at least halves the device's lag", partial(_forecast, name)
        )
        for joint, name in (("elbow", "elbow-forecast"), ("knee", "knee-mirror"))
    },
    "line-noise": Scenario(
        "Bursts of garbage on both links do not interrupt therapy",
        partial(_elbow, movements.continuous(2), [(2 + n / 7, _noise) for n in range(60)]),
    ),
    **{
        f"kit-{name}": Scenario(f"A short session on the template {name}", partial(_kit, name))
        for name in template_names()
    },
    **{name: Scenario(each.about, partial(_fault, name)) for name, each in INJECTIONS.items()},
    **{
        name: Scenario(*case)
        for name, case in (HARD_CASES | LAW_CASES | first_power_on.CASES).items()
    },
    **{
        f"cold-{name}": Scenario(
            f"From power-on through the check to therapy, on {name}",
            partial(first_power_on.cold_start, name),
        )
        for name in template_names()
    },
}


def run_scenarios(
    names: Sequence[str] | None = None, keep: Path | None = None
) -> Iterator[Outcome]:
    """A name that ends in .toml is a scenario file. All are checked before any runs."""
    runs = {name: _runner(name) for name in names or SCENARIOS}
    for number, (name, run) in enumerate(runs.items()):
        with TemporaryDirectory() as scratch:
            checks = run(Path(keep or scratch, name if name in SCENARIOS else f"file-{number}"))
        yield Outcome(name, "scenario", checks, f"myoexo hil run {shlex.quote(name)}")


def _runner(name: str) -> Callable[[Path], list[Check]]:
    if name.endswith(".toml"):
        return partial(run_trial, load_trial(Path(name)))
    if name not in SCENARIOS:
        raise InputError(f"There is no scenario {name}. `myoexo hil list` shows them.")
    return SCENARIOS[name].run
