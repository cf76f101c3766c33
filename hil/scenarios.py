"""The named scenarios, which run on the virtual clock."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import MS, Request
from myoexo.hil import arm, judge, movements, staging
from myoexo.hil.judge import Check
from myoexo.hil.lockstep import ARM_AT_S, Event, VirtualClock, rehearse
from myoexo.session.rig import Rig, load_rig, template_path
from myoexo.session.summary import summarise

FAULT_AT_S = 4.5  # in the middle of the first lift
_ARM: Event = (ARM_AT_S, Request.ARM)


@dataclass(frozen=True)
class Scenario:
    about: str
    run: Callable[[Path], list[Check]]  # given the folder for its session


@cache
def elbow_setup() -> tuple[Rig, Profile]:
    rig = load_rig(template_path("elbow"))
    return rig, staging.calibrate(rig, arm.Build())


def _mirror(movement: movements.Movement, events: list[Event], folder: Path) -> list[Check]:
    rig, profile = elbow_setup()
    world = staging.simulated(rig, arm.Build(), movement)
    session = rehearse(world, profile, folder, ARM_AT_S + movement.seconds, [_ARM, *events])
    return [
        Check("tracking RMSE, °", summarise(session).tracking_rmse_deg or np.inf, 10),
        judge.undisturbed(session),
        *judge.within_limits(session),
        judge.replays(session),
    ]


def _fault(
    action: Request | Callable[[VirtualClock], object], within_ms: float | None, folder: Path
) -> list[Check]:
    rig, profile = elbow_setup()
    world = staging.simulated(rig, arm.Build(), movements.therapy(5))
    session = rehearse(world, profile, folder, FAULT_AT_S + 1, [_ARM, (FAULT_AT_S, action)])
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
        "Mirror therapy with whole lifts at 30°/s", partial(_mirror, movements.continuous(2), [])
    ),
    "elbow-steps": Scenario(
        "Mirror therapy in steps of 30°", partial(_mirror, movements.steps(30), [])
    ),
    "line-noise": Scenario(
        "Bursts of garbage on both links do not interrupt therapy",
        partial(_mirror, movements.continuous(2), [(2 + n / 7, _noise) for n in range(60)]),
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
        "The encoder slips by 8°", partial(_fault, _set("drive", "encoder_error_deg", 8.0), 50)
    ),
    "host-frozen": Scenario(
        "The computer freezes for half a second, then resumes",
        partial(_fault, lambda clock: clock.sleep_until(clock.now_ns() + 500 * MS), None),
    ),
}
