"""Scenarios in which a device is as it comes from its maker, or not as its rig says."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from myoexo.commissioning import operator_words as words
from myoexo.commissioning.empty_device import EmptyDevice
from myoexo.commissioning.homing import home
from myoexo.commissioning.motion_check import check_motion
from myoexo.commissioning.results import Result
from myoexo.commissioning.weighing import weigh
from myoexo.controller.interfaces import SECOND, Request
from myoexo.controller.safety.faults import Fault, Finding
from myoexo.drivers.drives.epos4.settings import Epos4Base
from myoexo.hil import staging
from myoexo.hil.attendant import Attendant
from myoexo.hil.faults import judge, record_checks
from myoexo.hil.faults.judge import Check
from myoexo.hil.faults.trials import Strike, Trial, play
from myoexo.hil.faults.verdict import verdict
from myoexo.hil.virtual_time import ARM_AT_S, VirtualClock, rehearse
from myoexo.hil.wearers.cohort import Wearer
from myoexo.hil.world import World
from myoexo.rig.rig_file import Rig, template
from myoexo.rig.wiring import advice
from myoexo.session.folder import Session

_THERAPY_S = 8.0
_KERNELS_TIMEOUT_MS = 12


def commission(world: World, rig: Rig) -> list[Result]:
    """As `home` and `check --move` do, with a host that believes `rig`. The wearer waits."""
    attendant, clock = Attendant(world), VirtualClock(world)
    people, waits_ns, world.waits_ns = (attendant.tell, attendant.ask), world.waits_ns, 1 << 62
    if isinstance(rig.drive, Epos4Base):
        home(rig, clock, None, *people)
    results = list(check_motion(EmptyDevice(rig, clock), clock, *people))
    if not any(result.level == "failure" for result in results):
        results += weigh(rig, clock, *people)
    attendant.tell(words.FINISHED)
    world.waits_ns = waits_ns
    clock.sleep_until(clock.now_ns() + SECOND)
    return results


def _therapy(world: World, rig: Rig, folder: Path) -> Session:
    start_s, profile = world.now_ns / SECOND, staging.calibrated(world.rig)
    arming = [(start_s + ARM_AT_S, Request.ARM)]
    return rehearse(world, profile, folder, start_s + _THERAPY_S, arming, rig)


def _unharmed(session: Session, rig: Rig) -> list[Check]:
    plant = record_checks.plant_of(session)
    return [record_checks.undisturbed(session), *judge.within_limits(plant, rig)]


def _names(session: Session, wanted: str) -> Check:
    ticks, said = session.ticks, ""
    for row in np.flatnonzero(ticks["state"] == "fault")[:1]:
        finding = Finding(Fault[ticks["fault"][row].upper()], int(ticks["fault_detail"][row]))
        said = " ".join(advice(finding, session.rig))
    return Check(f"faults that do not name the {wanted}", float(wanted not in said), 0)


def cold_start(name: str, folder: Path) -> list[Check]:
    world = staging.stage(rig := template(name), _THERAPY_S)
    world.drive.reboot()
    flawed = sum(result.level != "ok" for result in commission(world, rig))
    session = _therapy(world, rig, folder)
    return [
        Check("flaws that the check finds", flawed, 0),
        *_unharmed(session, rig),
        record_checks.replays(session),
    ]


def _unhomed(folder: Path) -> list[Check]:
    """Switched on with the elbow bent by 90°, the drive reads 0°."""
    checks = []
    for name in "elbow", "elbow-canopen":
        world = staging.stage(rig := template(name), _THERAPY_S)
        world.joint.angle_deg = world.joint.limb_deg = 90.0
        world.encoder.update()
        world.drive.reboot()
        session = _therapy(world, rig, folder / name)
        driven_ms = float(record_checks.plant_of(session)["driving"].sum())
        checks += [Check("driven, ms", driven_ms, 0), _names(session, "myoexo home")]
    return checks


def _odrive_cold(folder: Path) -> list[Check]:
    """With the leg at 55°, a turn's guess from a position of 0 would make that 115°."""
    checks = []
    drives: list[dict[str, object]] = [{}, {"bitrate": 250_000}, {"firmware": "0.6"}]
    for number, drive in enumerate(drives):
        rig = template("knee-odrive").changed(drive=drive | {"zero_turns": 0.5})
        session = _therapy(staging.stage(rig, _THERAPY_S), rig, folder / str(number))
        ticks, plant = session.ticks, record_checks.plant_of(session)
        active = ticks["state"] == "active"
        true_deg = np.interp(ticks["time_s"][active], plant["time_s"], plant["joint_deg"])
        error_deg = float(np.abs(ticks["joint_deg"][active] - true_deg).max(initial=0))
        checks += [Check("angle's error, °", error_deg, 3), *_unharmed(session, rig)]
    return checks


def _odrive_braking(folder: Path) -> list[Check]:
    """Over USB the board as shipped is refused. Over CAN it shows only when it switches off."""
    checks = []
    for name in "knee-odrive-usb", "knee-odrive":
        drive = template(name).drive.model_dump()
        rig = Rig.model_validate(template("knee-mirror").model_dump() | {"drive": drive})
        for enabled in True, False:
            world = staging.stage(rig, _THERAPY_S + 4)
            world.drive.board["config.enable_brake_resistor"] = enabled  # type: ignore[attr-defined]
            out = folder / f"{name}-{enabled}"
            session = rehearse(world, staging.calibrated(rig), out, _THERAPY_S + 4)
            undisturbed, *limits = _unharmed(session, rig)
            checks += [undisturbed if enabled else _names(session, "brake resistor"), *limits]
    return checks


def _i2c_stuck(folder: Path) -> list[Check]:
    checks = []
    for name in "elbow-ads1115", "elbow-imu", "knee-mirror":
        trial = Trial(template(name), (Strike("i2c-held-low", 4.5),))
        session, injections = play(trial, folder / name)
        longest_ms = round(1000 * float(np.diff(session.ticks["time_s"]).max()), 3)
        checks += [
            Check("longest tick, ms", longest_ms, _KERNELS_TIMEOUT_MS + 1),
            Check("stop sent after, ms", record_checks.stopped_ms(session, 4.5), 50),
            _names(session, "cable"),
            *verdict(trial, session, injections),
        ]
    return checks


def _ak_wrong_scale(folder: Path) -> list[Check]:
    """On a rig with no torque sensor, the weight finds it, and therapy runs on what is offered."""
    checks = []
    for true_nm, told_nm in (18, 12), (54, 18), (12, 18):
        rig = template("knee").changed(therapy={"share": 0.6}, drive={"full_scale_nm": true_nm})
        world = staging.stage(rig, _THERAPY_S, wearer=Wearer(doing="holding", pace=2))
        results = commission(world, rig.changed(drive={"full_scale_nm": told_nm}))
        offered = {key: value for result in results for key, value in result.corrected}
        scale_nm = offered.get("drive.full_scale_nm", told_nm)
        told = rig.changed(drive={"full_scale_nm": scale_nm})
        checks.append(Check("offered scale's error, %", 100 * abs(scale_nm / true_nm - 1), 5))
        checks += _unharmed(_therapy(world, told, folder / f"{true_nm}-{told_nm}"), rig)
    return checks


CASES: dict[str, tuple[str, Callable[[Path], list[Check]]]] = {
    "epos4-unhomed": ("An EPOS4 that has not been homed is never driven", _unhomed),
    "odrive-cold-start": ("An ODrive starts slowly, and tells no position at first", _odrive_cold),
    "odrive-braking": ("An ODrive lowers a leg, with and without its resistor", _odrive_braking),
    "i2c-stuck": ("A stuck I2C bus costs a tick one time-out, and names the cable", _i2c_stuck),
    "ak-wrong-scale": ("A known weight exposes an AK's torque scale", _ak_wrong_scale),
}
