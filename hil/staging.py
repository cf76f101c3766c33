"""Setting up a world for a rig: a simulated wearer or a real recording, and their calibration."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration.checks import check_angle, check_filled
from myoexo.calibration.fitting import fit
from myoexo.calibration.profile import Profile
from myoexo.errors import InputError
from myoexo.firmware_bridge.protocol import INPUTS
from myoexo.hil import arm, movements, sensors
from myoexo.hil.joints import GearedArm
from myoexo.hil.lockstep import record
from myoexo.hil.playback import Counts, Playback
from myoexo.hil.terminals import Job
from myoexo.hil.world import World
from myoexo.recordings.recording import Recording
from myoexo.session.child import Child
from myoexo.session.realtime import RealClock
from myoexo.session.rig import Rig
from myoexo.session.ring import Ring

CALIBRATION_SHARE = 0.6
_RATE_HZ = 1000


def simulated(rig: Rig, build: arm.Build, movement: movements.Movement, seed: int = 1) -> World:
    waiting, performance = (
        _sensed(rig, arm.perform(build, each, seed), seed) for each in (movements.rest(4), movement)
    )
    joint = GearedArm(build.height_m, build.mass_kg, max(rig.limits.min_deg, 0))
    return World(rig, Playback(waiting, performance), joint)


def calibrate(rig: Rig, build: arm.Build) -> Profile:
    movement = movements.calibration()
    return fit("elbow-angle", [record(simulated(rig, build, movement, 0), movement.seconds)])


def recorded(rig: Rig, recording: Recording) -> tuple[World, Profile, float]:
    """Calibrates on the first part of a real recording; the world plays the rest, that long."""
    muscles = [name for name in recording.channels if name.startswith(("emg_", "env_"))]
    if not muscles:
        raise InputError(
            f"{recording.source} has no EMG channel among {', '.join(recording.channels)}. "
            f"Name its columns, as in --channels emg_biceps,{rig.angle_name}."
        )
    muscles = muscles[: INPUTS - 1]
    for name in (*muscles, rig.angle_name):
        check_filled(recording, name)
    check_angle(recording, rig.angle_name)
    middle_v = rig.source.full_scale_v / 2
    channels = [
        {"name": name, "input": pin, "zero_v": middle_v if name.startswith("emg_") else 0.0}
        for pin, name in enumerate(muscles)
    ]
    angle = {"name": rig.angle_name, "input": len(muscles), "zero_v": 0.5, "per_volt": 40.0}
    rig = rig.changed(channels=[*channels, angle])

    time_s = np.arange(len(recording)) / recording.rate_hz
    grid_s = np.arange(0, time_s[-1], 1 / _RATE_HZ)
    if (cut := int(CALIBRATION_SHARE * len(grid_s))) < 2 * _RATE_HZ:
        raise InputError(f"{recording.source} is too short: {time_s[-1]:.3g} s. Give 20 s or more.")
    values = {name: np.interp(grid_s, time_s, recording[name]) for name in rig.names}
    for name in muscles:
        # The sensor's gain is set as a person would set it: on the calibration, with headroom.
        values[name] -= np.median(values[name][:cut]) if name.startswith("emg_") else 0
        values[name] *= 0.6 * middle_v / (np.abs(values[name][:cut]).max() or 1)
    counts = _counts(rig, values, 0)

    # Until the device is armed, the calibration's quietest second stands in for a resting wearer.
    effort = np.abs(np.column_stack([values[name][:cut] for name in muscles])).sum(axis=1)
    start = int(np.convolve(effort, np.ones(_RATE_HZ), "valid").argmin())
    waiting = counts[start : start + _RATE_HZ]
    calibration = record(World(rig, Playback(waiting, counts[:cut]), GearedArm()), cut / _RATE_HZ)
    calibration.source = f"the first 60 % of {recording.source}"
    world = World(rig, Playback(waiting, counts[cut:]), GearedArm())
    return world, fit("elbow-angle", [calibration]), (len(counts) - cut) / _RATE_HZ


@contextmanager
def served(world: World, clock: RealClock, plant: Ring | None = None) -> Iterator[Rig]:
    """Runs the world in a process of its own, and yields its rig with the emulated ports."""
    job = Job(world, clock.epoch_ns, plant.fd if plant else None)
    with Child("myoexo.hil.terminals", job, [plant.fd] if plant else []) as process:
        ports = process.ready()
        yield world.rig.changed(**{section: {"port": port} for section, port in ports.items()})


def _sensed(rig: Rig, body: Recording, seed: int) -> Counts:
    values, supply_v = {}, rig.source.full_scale_v
    for channel in rig.channels:
        kind, _, muscle = channel.name.partition("_")
        if (source := f"emg_{muscle}" if channel.is_emg else channel.name) not in body:
            raise InputError(
                f"The simulated wearer has no {channel.name}. Use {', '.join(body.channels[1:])}, "
                "or env_ in place of emg_."
            )
        values[channel.name] = body[source]
        if channel.is_emg:
            output: sensors.Output = "raw" if kind == "emg" else "envelope"
            volts = sensors.myoware(body[source], output, supply_v=supply_v)
            values[channel.name] = (volts - channel.zero_v) * channel.per_volt
    return _counts(rig, values, seed)


def _counts(rig: Rig, values: Mapping[str, NDArray[np.float64]], seed: int) -> Counts:
    rng = np.random.default_rng(seed)
    counts = np.zeros((len(values[rig.names[0]]), INPUTS), np.uint16)
    for channel in rig.channels:
        volts = values[channel.name] / channel.per_volt + channel.zero_v
        counts[:, channel.input] = sensors.quantise(volts, rng, supply_v=rig.source.full_scale_v)
    return counts
