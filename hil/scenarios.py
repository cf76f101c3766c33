"""The named scenarios, which run on the virtual clock."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import MS, Request
from myoexo.hil import arm, judge, latency, movements, staging
from myoexo.hil.judge import Check
from myoexo.hil.lockstep import ARM_AT_S, Event, VirtualClock, rehearse
from myoexo.session.budget import ELECTROMECHANICAL_DELAY_MS
from myoexo.session.rig import (
    LARGEST_BEARING_SHARE,
    LARGEST_SHARE,
    Rig,
    load_rig,
    template_path,
)
from myoexo.session.stored import Session
from myoexo.session.summary import summarise

FAULT_AT_S = 4.5  # in the middle of the first movement
_ARM: Event = (ARM_AT_S, Request.ARM)
_EXERCISE_S = 12.0
_PROFILES: dict[str, Profile] = {}


@dataclass(frozen=True)
class Scenario:
    about: str
    run: Callable[[Path], list[Check]]  # given the folder for its sessions


def template(name: str) -> Rig:
    return load_rig(template_path(name))


def calibrated(rig: Rig, method: str = "auto", paper_filter: bool = False) -> Profile:
    """Rigs that differ only in their drive, limits or share have the same calibration."""
    key = repr((rig.task, rig.joint, rig.source, rig.channels, method, paper_filter))
    if key not in _PROFILES:
        _PROFILES[key] = staging.calibrate(rig, method, paper_filter)
    return _PROFILES[key]


def _exercise(rig: Rig, profile: Profile, folder: Path) -> Session:
    return rehearse(staging.stage(rig, _EXERCISE_S), profile, folder, ARM_AT_S + _EXERCISE_S)


def _healthy(session: Session) -> list[Check]:
    return [judge.undisturbed(session), *judge.within_limits(session), judge.replays(session)]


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
        Check("effort over unassisted", judge.effort(helped) / judge.effort(alone), 0.99),
        Check("shaking above 3 Hz, °", judge.shaking_deg(helped), 0.5),
        Check("departure from the unassisted movement, °", judge.departure_deg(helped, alone), 10),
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
        Check("ripple, %", 100 * found.ripple, np.inf),
        Check("level's distance from 6 N·m", abs(found.level_nm - 6), 0.5),
    ]


def _forecast(folder: Path) -> list[Check]:
    """Both follow the same goniometer, so the difference is the forecast's alone."""
    lags_ms, checks = {}, []
    for ahead_ms in 0, 50:
        rig = template("knee-mirror").changed(therapy={"forecast_ms": ahead_ms})
        session = _exercise(rig, calibrated(rig), folder / f"{ahead_ms}ms")
        lags_ms[ahead_ms] = abs(summarise(session).lag_ms or 0.0)
        checks += _healthy(session)
    return [
        Check("lag with the forecast, ms", lags_ms[50], lags_ms[0] / 2),
        Check("lag without it, ms", lags_ms[0], np.inf),
        *checks,
    ]


def _fault(
    action: Request | Callable[[VirtualClock], object], within_ms: float | None, folder: Path
) -> list[Check]:
    rig = template("elbow")
    events = [_ARM, (FAULT_AT_S, action)]
    session = rehearse(staging.stage(rig, 5), calibrated(rig), folder, FAULT_AT_S + 1, events)
    checks = [Check("motor undriven after, ms", judge.undriven_ms(session, FAULT_AT_S), 60)]
    if within_ms:
        sent_ms = judge.safe_command_ms(session, FAULT_AT_S)
        checks.insert(0, Check("safe command after, ms", sent_ms, within_ms))
    return [*checks, *judge.within_limits(session), judge.replays(session)]


def _noise(clock: VirtualClock) -> None:
    rng = np.random.default_rng(clock.now_ns())
    for wire in clock.world.wires.values():
        wire.to_host.send(rng.bytes(12), clock.now_ns())


def _set(device: str, name: str, value: object) -> Callable[[VirtualClock], None]:
    return lambda clock: setattr(getattr(clock.world, device), name, value)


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
    "knee-forecast": Scenario("The forecast at least halves the device's lag", _forecast),
    "line-noise": Scenario(
        "Bursts of garbage on both links do not interrupt therapy",
        partial(_elbow, movements.continuous(2), [(2 + n / 7, _noise) for n in range(60)]),
    ),
    "stop-key": Scenario("The operator presses a key", partial(_fault, Request.STOP, 2)),
    "stop-button": Scenario(
        "The stop button opens; 2 ms of the time allowed is sampling and the link",
        partial(_fault, _set("bridge", "stop_pressed", True), 4),
    ),
    "bridge-unplugged": Scenario(
        "The bridge's cable is pulled",
        partial(_fault, lambda clock: clock.world.wires["source"].unplug(), 25),
    ),
    "drive-unplugged": Scenario(
        "The drive's cable is pulled",
        partial(_fault, lambda clock: clock.world.wires["drive"].unplug(), 50),
    ),
    "drive-fault": Scenario(
        "The drive overheats", partial(_fault, lambda clock: clock.world.drive.fail(0x4210), 50)
    ),
    "encoder-jump": Scenario(
        "The encoder slips by 8°",
        partial(
            _fault,
            lambda clock: setattr(
                clock.world.encoder, "angle_deg", clock.world.encoder.angle_deg + 8
            ),
            50,
        ),
    ),
    "host-frozen": Scenario(
        "The computer freezes for half a second, then resumes",
        partial(_fault, lambda clock: clock.sleep_until(clock.now_ns() + 500 * MS), None),
    ),
}
