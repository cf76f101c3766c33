"""A simulated wearer for a rig: their calibration, and the world in which they exercise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.fitting import fit
from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import Mode
from myoexo.errors import InputError
from myoexo.hil.virtual_time import record
from myoexo.hil.wearers import arm, guide_follower, leg, movements, myoware
from myoexo.hil.wearers.playback import Counts, Playback
from myoexo.hil.wearers.strapped_limb import DIRECT, SELF_LOCKING, SERVO, Fixture, StrappedLimb
from myoexo.hil.world import World
from myoexo.recordings.recording import Recording
from myoexo.rig.rig_file import Rig
from myoexo.visit.protocols import Step

_HELD_DEG = (30.0, 60.0, 90.0)
_PROFILES: dict[tuple[str, str, bool], Profile] = {}
_TRIALS: dict[str, tuple[list[Recording], Recording]] = {}
_WAITING_ROWS = 900  # every exercise begins with a second of rest


def stage(rig: Rig, seconds: float, seed: int = 1) -> World:
    """The rig's usual exercise, for at least `seconds`."""
    if rig.mirrors:
        return mirrored(rig, _healthy_exercise(rig, seconds, seed), seed)
    wearer = _worn(rig, seconds, seed)
    return World(rig, wearer, wearer)


def guided(rig: Rig, steps: Sequence[Step], seconds: float = 120, seed: int = 1) -> World:
    """The same wearer, who does each step when cued, and exercises only while there is power."""
    if not rig.mirrors:
        worn = _worn(rig, seconds, seed)
        return World(rig, guide_follower.LegFollower(worn, _exercise(rig, seconds), steps), worn)

    def played(body: Recording, seed: int) -> Playback:
        counts = sensed(rig, body, seed)
        return Playback(counts[:_WAITING_ROWS], counts, _angles(rig, body))

    build = arm.Build() if rig.joint.name == "elbow" else _leg(rig)
    parts = {
        step: played(guide_follower.perform(build, step, 1000 * seed + n), 1000 * seed + n)
        for n, step in enumerate(steps)
    }
    exercise = played(_healthy_exercise(rig, seconds, seed), seed)
    return World(rig, guide_follower.PlayedFollower(exercise, parts), limp_limb(rig))


def _healthy_exercise(rig: Rig, seconds: float, seed: int) -> Recording:
    if rig.joint.name == "elbow":
        return arm.perform(arm.Build(), movements.therapy(seconds), seed)
    return leg.perform(_leg(rig), _exercise(rig, seconds), seed)


def _worn(rig: Rig, seconds: float, seed: int) -> leg.Leg:
    inputs = [
        (each.input, each.name, each.zero_v, each.per_volt)
        for each in rig.channels
        if each.name != "joint_deg"
    ]
    rect_pins = [each.input for each in rig.channels if each.signal == "rect"]
    exercise, supply_v = _exercise(rig, seconds), rig.source.full_scale_v
    return leg.Leg(_leg(rig), exercise, inputs, seed, supply_v, rect_pins)


def mirrored(rig: Rig, healthy: Recording, seed: int = 1) -> World:
    """One limb does what was recorded at its skin, and the other lies limp in the device."""
    counts = sensed(rig, healthy, seed)
    return World(
        rig, Playback(counts[:_WAITING_ROWS], counts, _angles(rig, healthy)), limp_limb(rig)
    )


def limp_limb(rig: Rig) -> StrappedLimb:
    """A twentieth heavier than the rig says."""
    gear = DIRECT if rig.drive.mode is Mode.TORQUE else SERVO
    gear = SELF_LOCKING if rig.joint.safe_state == "hold" else gear
    bounds = rig.bounds
    start_deg = bounds.hanging_deg
    if gear.self_locking:
        start_deg = min(max(start_deg, bounds.min_deg), bounds.max_deg)
    return StrappedLimb(gear, 1.05 * bounds.limb_nm, bounds.hanging_deg, start_deg)


def calibrate(rig: Rig, method: str = "auto", paper_filter: bool = False) -> Profile:
    if (key := likeness(rig)) not in _TRIALS:
        _TRIALS[key] = _trials(rig)
    pushes, exercise = _TRIALS[key]
    # Pushes at held angles settle the tendon scales, and the exercise itself the rest.
    earlier = fit(rig.task, pushes, "hill", paper_filter=paper_filter) if pushes else None
    return fit(rig.task, [exercise], method, previous=earlier, paper_filter=paper_filter)


def calibrated(rig: Rig, method: str = "auto", paper_filter: bool = False) -> Profile:
    """As `calibrate`, but remembered."""
    if (key := (likeness(rig), method, paper_filter)) not in _PROFILES:
        _PROFILES[key] = calibrate(rig, method, paper_filter)
    return _PROFILES[key]


def likeness(rig: Rig) -> str:
    """The same for rigs that calibrate alike: they differ only in their drive, limits or share."""
    leg_rig = (rig.joint.limb_nm, rig.joint.weight_bearing) if rig.joint.name == "knee" else None
    return repr((rig.task, leg_rig, rig.source, rig.channels, rig.sensors))


def _trials(rig: Rig) -> tuple[list[Recording], Recording]:
    if rig.joint.name == "elbow":
        return [], _trial(rig, arm.perform(arm.Build(), movements.calibration(), 0))
    build, held_deg = _leg(rig), () if rig.mirrors else _HELD_DEG
    pushes = [leg.isometric(angle, way) for angle in held_deg for way in (1, -1)]
    return (
        [_trial(rig, leg.perform(build, push, n)) for n, push in enumerate(pushes)],
        _trial(rig, leg.perform(build, _exercise(rig, 30), 0)),
    )


def sensed(rig: Rig, body: Recording, seed: int) -> Counts:
    """From mV at the skin and true angles to what the rig's ADC reads."""
    values = {}
    for channel in rig.channels:
        if channel.is_emg:
            skin_mv = _of(body, f"emg_{channel.name[4:]}")
            volts = myoware.myoware(skin_mv, channel.output, supply_v=rig.source.full_scale_v)
            values[channel.name] = (volts - channel.zero_v) * channel.per_volt
        elif channel.name != "joint_deg":  # the world fills that one in
            values[channel.name] = _of(body, channel.name)
    return counted(rig, values, seed)


def counted(rig: Rig, values: Mapping[str, NDArray[np.float64]], seed: int) -> Counts:
    rng = np.random.default_rng(seed)
    counts = np.zeros((len(next(iter(values.values()))), rig.source.inputs), np.uint16)
    for channel in (each for each in rig.channels if each.name in values):
        volts = values[channel.name] / channel.per_volt + channel.zero_v
        counts[:, channel.input] = myoware.quantise(volts, rng, supply_v=rig.source.full_scale_v)
    return counts


def _of(body: Recording, name: str) -> NDArray[np.float64]:
    if name not in body:
        raise InputError(
            f"The simulated wearer has no {name}. Use {', '.join(body.channels[1:])}, "
            "or env_ in place of emg_."
        )
    return body[name]


def _angles(rig: Rig, body: Recording) -> dict[str, NDArray[np.float64]]:
    return {each.name: _of(body, each.name) for each in rig.sensors if each.name != "joint_deg"}


def _trial(rig: Rig, body: Recording) -> Recording:
    """Through the rig's own sampler. References that the rig lacks come as from a gait lab."""
    counts = sensed(rig, body, 0)
    world = World(rig, Playback(counts[:1], counts, _angles(rig, body)), Fixture(0.0))
    sampled = record(world, len(body) / body.rate_hz - 0.01)
    columns = {
        name: np.interp(sampled["time_s"], body["time_s"], body[name])
        for name in body.channels[1:]
        if not name.startswith("emg_")
    }
    columns |= {name: sampled[name] for name in rig.names}
    return Recording(columns, sampled.rate_hz, source=sampled.source)


def _leg(rig: Rig) -> leg.LegBuild:
    """A mirroring rig says how heavy the legs are."""
    typical = leg.LegBuild()
    if not rig.joint.limb_nm:
        return typical
    nm_per_kg = 0.061 * 9.81 * 0.606 * 0.246 * typical.height_m
    return replace(typical, mass_kg=min(max(rig.joint.limb_nm / nm_per_kg, 35), 150))


def _exercise(rig: Rig, seconds: float) -> leg.Activity:
    if rig.joint.weight_bearing:
        return leg.sit_to_stand(int(seconds // 5) + 1)
    return leg.seated_extension(seconds)
