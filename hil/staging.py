"""A simulated wearer for a rig: their calibration, and the world in which they exercise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.fitting import fit
from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import SECOND, Mode
from myoexo.errors import InputError
from myoexo.hil.patients import GoingAlong, PatientFollower, attempts, patient_in
from myoexo.hil.virtual_time import record
from myoexo.hil.wearers import arm, guide_follower, leg, movements, myoware
from myoexo.hil.wearers.body import Body
from myoexo.hil.wearers.cohort import TYPICAL, Person, Wearer
from myoexo.hil.wearers.playback import Counts, FromRest, Playback, Signals
from myoexo.hil.wearers.strapped_limb import Fixture, StrappedLimb, gear_of
from myoexo.hil.world import World
from myoexo.recordings.recording import Recording
from myoexo.rig.rig_file import Rig
from myoexo.visit.protocols import Step, protocol

_USUAL_NM = {"elbow": 3.0, "knee": 7.5}
_STOP_CLEARANCE_DEG = 2.0
_HELD_DEG = (30.0, 60.0, 90.0)
_PROFILES: dict[tuple[str, str, bool], Profile] = {}
_WAITING_ROWS = 900  # every exercise begins with a second of rest


def stage(rig: Rig, seconds: float, seed: int = 1, wearer: Wearer = TYPICAL) -> World:
    """The wearer does as they will, for at least `seconds`."""
    if rig.mirrors:
        world = mirrored(rig, _healthy_limb(rig, seconds, seed, wearer), seed, wearer)
    elif rig.carries:
        limb = limp_limb(rig, wearer)
        world = World(rig, patient_in(rig, limb, wearer, seed), limb)
    else:
        world = World(rig, worn := _worn(rig, seconds, seed, wearer), worn)
        worn.jammed = wearer.doing == "pushing"  # against a table's leg
    world.waits_ns = round(wearer.waits_s * SECOND)
    return world


def guided(
    rig: Rig, steps: Sequence[Step], seconds: float = 120, seed: int = 1, wearer: Wearer = TYPICAL
) -> World:
    """The same wearer, who does each step when cued, and exercises only while there is power."""
    if rig.carries and not rig.mirrors:
        limb = limp_limb(rig, wearer)
        return World(rig, PatientFollower(patient_in(rig, limb, wearer, seed), steps), limb)
    if not rig.mirrors:
        worn = _worn(rig, seconds, seed, wearer)
        exercise = wearer.leg_activity(seconds, rig.joint.weight_bearing)
        return World(rig, guide_follower.LegFollower(worn, exercise, steps), worn)
    person = wearer.person
    build = person.arm() if rig.joint.name == "elbow" else person.leg(rig.joint.limb_nm)
    parts = {
        step: _played(rig, guide_follower.perform(build, step, 1000 * seed + n), 1000 * seed + n)
        for n, step in enumerate(steps)
    }
    lifts = _played(rig, _healthy_limb(rig, seconds, seed, wearer), seed)
    limb = limp_limb(rig, wearer)
    return _with_both(rig, guide_follower.PlayedFollower(lifts, parts), limb, wearer, seed)


def _played(rig: Rig, body: Recording, seed: int) -> Playback:
    return FromRest(sensed(rig, body, seed), _WAITING_ROWS, _angles(body))


def _healthy_limb(rig: Rig, seconds: float, seed: int, wearer: Wearer) -> Recording:
    if rig.joint.name == "elbow":
        return wearer.arm_performance(seconds, seed)
    activity = wearer.leg_activity(seconds, rig.joint.weight_bearing)
    return leg.perform(wearer.leg_build(rig.joint.limb_nm), activity, seed)


def check_body(rig: Rig, body: Body) -> None:
    """The leg in an assisting orthosis has muscles and tissue of its own, and sits upright."""
    if rig.carries:
        return
    given = body.model_dump(exclude_defaults=True)
    if refused := [key for key in given if key != "weight_nm" or rig.joint.weight_bearing]:
        raise InputError(
            f"The simulated leg in an assisting orthosis has no {refused[0]}. Leave it out of "
            "[body], or use a rig that carries the limb."
        )


def _worn(rig: Rig, seconds: float, seed: int, wearer: Wearer) -> leg.Leg:
    inputs = [
        (each.input, each.name, each.zero_v, each.per_volt)
        for each in rig.channels
        if not each.on_device
    ]
    rect_pins = [each.input for each in rig.channels if each.signal == "rect"]
    check_body(rig, wearer.body)
    build = replace(wearer.leg_build(rig.joint.limb_nm), shank_nm=wearer.body.weight_nm)
    supply_v = rig.source.full_scale_v
    activity = wearer.leg_activity(seconds, rig.joint.weight_bearing)
    return leg.Leg(build, activity, inputs, seed, supply_v, rect_pins)


def mirrored(rig: Rig, healthy: Recording, seed: int = 1, wearer: Wearer = TYPICAL) -> World:
    """One limb does what was recorded at its skin, and the other lies in the device."""
    return _with_both(rig, _played(rig, healthy, seed), limp_limb(rig, wearer), wearer, seed)


def _with_both(rig: Rig, leading: Signals, limb: StrappedLimb, wearer: Wearer, seed: int) -> World:
    world = World(rig, leading, limb)
    if rig.impaired_muscles:
        world.spoilers.append(GoingAlong(leading, patient_in(rig, limb, wearer, seed), rig))
    return world


def limp_limb(rig: Rig, wearer: Wearer = TYPICAL) -> StrappedLimb:
    gear = gear_of(rig.drive.mode is Mode.TORQUE, rig.bounds.self_locking)
    bounds, tone, body = rig.bounds, wearer.tone, wearer.body
    near_deg = bounds.hanging_deg + wearer.hanging_deg
    start_deg = hanging_deg = near_deg if body.hanging_deg is None else body.hanging_deg
    if gear.self_locking or hanging_deg < 0:
        start_deg = min(max(start_deg, bounds.min_deg), bounds.max_deg)
    start_deg = max(start_deg, tone.contracture_deg) if tone else start_deg
    weight_nm = body.weight_nm or wearer.weight * (rig.joint.limb_nm or _USUAL_NM[rig.joint.name])
    slack_deg = 0.0 if rig.joint.name == "elbow" else hanging_deg
    limb = StrappedLimb(gear, weight_nm, hanging_deg, start_deg, tone, body, slack_deg)
    if rig.joint.end_stops:
        limb.stops_deg = bounds.min_deg - _STOP_CLEARANCE_DEG, bounds.max_deg + _STOP_CLEARANCE_DEG
    return limb


def calibrate(
    rig: Rig,
    method: str = "auto",
    paper_filter: bool = False,
    person: Person = TYPICAL.person,
    spoil: Callable[[World], None] = lambda world: None,
) -> Profile:
    """`spoil` may put a fault into the calibration's exercise."""
    if rig.task.endswith("-effort"):
        steps = protocol(rig)
        spoil(world := guided(rig, steps, seed=0, wearer=Wearer(person)))
        return fit(rig.task, attempts(world, steps), method, paper_filter=paper_filter)
    if rig.joint.name == "elbow":
        lifts = arm.perform(person.arm(), movements.calibration(), 0)
        return fit(rig.task, [_trial(rig, lifts, spoil)], method, paper_filter=paper_filter)
    build, earlier = person.leg(rig.joint.limb_nm), None
    if not rig.mirrors:
        # Pushes at held angles settle the tendon scales, and the exercise itself the rest.
        pushes = [leg.isometric(angle, way) for angle in _HELD_DEG for way in (1, -1)]
        trials = [_trial(rig, leg.perform(build, push, n)) for n, push in enumerate(pushes)]
        earlier = fit(rig.task, trials, "hill", paper_filter=paper_filter)
    exercise = leg.perform(build, TYPICAL.leg_activity(30, rig.joint.weight_bearing), 0)
    trial = _trial(rig, exercise, spoil)
    return fit(rig.task, [trial], method, previous=earlier, paper_filter=paper_filter)


def calibrated(
    rig: Rig, method: str = "auto", paper_filter: bool = False, person: Person = TYPICAL.person
) -> Profile:
    """As `calibrate`, but remembered."""
    if (key := (likeness(rig, person), method, paper_filter)) not in _PROFILES:
        _PROFILES[key] = calibrate(rig, method, paper_filter, person)
    return _PROFILES[key]


def likeness(rig: Rig, person: Person = TYPICAL.person) -> str:
    """The same for rigs that calibrate alike: they differ only in their drive, limits or share."""
    leg_rig = (rig.joint.limb_nm, rig.joint.weight_bearing) if rig.joint.name == "knee" else None
    inputs = [each.model_dump(exclude={"port"}) for each in (rig.source, *rig.sensors)]
    return repr((rig.task, rig.way, leg_rig, rig.channels, inputs, person))


def spanning(rig: Rig, seed: int, share: float) -> Person:
    """With the gain at which their lifts span this share of the converter."""
    if rig.task.endswith("-effort"):
        attempt_mv = np.random.default_rng(0).normal(0, Person(seed).impairment().maximal_mv, 3000)
        swings_v = [myoware.myoware(attempt_mv, c.output, supply_v=1e3) for c in rig.muscles]
        return Person(seed, float(share * rig.source.full_scale_v / max(map(np.ptp, swings_v))))
    body = _healthy_limb(rig, 7, 0, Wearer(Person(seed)))
    volts = [
        myoware.myoware(_of(body, f"emg_{each.muscle}"), each.output, supply_v=1e3)
        for each in rig.muscles
    ]
    return Person(seed, float(share * rig.source.full_scale_v / max(map(np.ptp, volts))))


def sensed(rig: Rig, body: Recording, seed: int) -> Counts:
    """From mV at the skin and true angles to what the rig's ADC reads."""
    values = {}
    for sensor in (each for each in rig.sensors if each.name != "joint_deg"):
        _of(body, sensor.name)
    for channel in rig.channels:
        if channel in rig.muscles:
            skin_mv = _of(body, f"emg_{channel.muscle}")
            volts = myoware.myoware(skin_mv, channel.output, supply_v=rig.source.full_scale_v)
            values[channel.name] = (volts - channel.zero_v) * channel.per_volt
        elif not (channel.on_device or channel.is_emg):  # the world fills those in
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


def _angles(body: Recording) -> dict[str, NDArray[np.float64]]:
    return {name: body[name] for name in body.channels if name.endswith("_deg")}


def _trial(
    rig: Rig, body: Recording, spoil: Callable[[World], None] = lambda world: None
) -> Recording:
    """Through the rig's own sampler. References that the rig lacks come as from a gait lab."""
    counts = sensed(rig, body, 0)
    spoil(world := World(rig, Playback(counts[:1], counts, _angles(body)), Fixture(0.0)))
    sampled = record(world, len(body) / body.rate_hz - 0.01)
    columns = {
        name: np.interp(sampled["time_s"], body["time_s"], body[name])
        for name in body.channels[1:]
        if not name.startswith("emg_")
    }
    columns |= {name: sampled[name] for name in rig.names}
    return Recording(columns, sampled.rate_hz, source=sampled.source)
