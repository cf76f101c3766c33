"""A real recording in the simulated wearer's place."""

import numpy as np

from myoexo.calibration.fitting import fit
from myoexo.calibration.profile import Profile
from myoexo.calibration.recording_checks import check_angle, check_filled
from myoexo.errors import InputError
from myoexo.hil.staging import counted, limp_limb
from myoexo.hil.virtual_time import record
from myoexo.hil.wearers.guide_follower import PlayedFollower
from myoexo.hil.wearers.playback import Playback
from myoexo.hil.world import World
from myoexo.recordings.recording import Recording
from myoexo.rig.rig_file import Rig

CALIBRATION_SHARE = 0.6
_RATE_HZ = 1000
_ARMING_NS = 400_000_000


def played(
    rig: Rig, recording: Recording, method: str = "auto", whole: bool = False
) -> tuple[World, Profile, float]:
    """Calibrates on the recording's first part. The world mirrors the rest, or the `whole`, for
    that long."""
    rig = _rewired(rig, recording)
    *muscles, angle = (channel.name for channel in rig.channels if not channel.on_device)
    time_s = np.arange(len(recording)) / recording.rate_hz
    grid_s = np.arange(0, time_s[-1], 1 / _RATE_HZ)
    if (cut := int(CALIBRATION_SHARE * len(grid_s))) < 2 * _RATE_HZ:
        raise InputError(f"{recording.source} is too short: {time_s[-1]:.3g} s. Give 20 s or more.")
    values = {}
    for name in (*muscles, angle):
        known = np.isfinite(recording[name])
        values[name] = np.interp(grid_s, time_s[known], recording[name][known])
    for name in muscles:
        # The sensor's gain is set as a person would set it: on the calibration, with headroom.
        values[name] -= np.median(values[name][:cut]) if name.startswith("emg_") else 0
        values[name] *= 0.3 * rig.source.full_scale_v / (np.abs(values[name][:cut]).max() or 1)
    counts = counted(rig, values, 0)

    # Until the device is armed, the calibration's quietest second stands in for a resting wearer.
    effort = np.abs(np.column_stack([values[name][:cut] for name in muscles])).sum(axis=1)
    start = int(np.convolve(effort, np.ones(_RATE_HZ), "valid").argmin())
    waiting = counts[start : start + _RATE_HZ]
    begin = 0 if whole else cut
    first = World(rig, Playback(waiting, counts[:cut]), limp_limb(rig))
    # No limb leaps: it waits where the exercise begins, and glides back there before a repeat.
    ready, returning, pin = waiting.copy(), waiting.copy(), len(muscles)
    ready[:, pin] = counts[begin, pin]
    returning[:, pin] = np.linspace(counts[-1, pin], counts[begin, pin], _RATE_HZ)
    true_deg = values[angle][begin:]
    true_deg = np.append(true_deg, np.linspace(true_deg[-1], true_deg[0], _RATE_HZ))
    exercise = Playback(ready, np.vstack([counts[begin:], returning]), {angle: true_deg})
    rest = World(rig, PlayedFollower(exercise, {}), limp_limb(rig))
    rest.waits_ns = _ARMING_NS  # a recording need not begin at rest
    calibration = record(first, cut / _RATE_HZ)
    calibration.source = f"the first 60 % of {recording.source}"
    return rest, fit(rig.task, [calibration], method), (len(counts) - begin) / _RATE_HZ


def _rewired(rig: Rig, recording: Recording) -> Rig:
    """With the recording's muscles on the first inputs, and then its angle."""
    muscles = [name for name in recording.channels if name.startswith(("emg_", "env_"))]
    if not muscles:
        raise InputError(
            f"{recording.source} has no EMG channel among {', '.join(recording.channels)}. "
            f"Name its columns, as in --channels emg_biceps,{rig.angle_name}."
        )
    own = [channel.model_dump(exclude_none=True) for channel in rig.channels if channel.on_device]
    muscles = muscles[: rig.source.inputs - 1 - len(own)]
    for name in (*muscles, rig.angle_name):
        check_filled(recording, name)
    check_angle(recording, rig.angle_name)
    middle_v = rig.source.full_scale_v / 2
    channels = [
        {"name": name, "input": pin, "zero_v": middle_v if name.startswith("emg_") else 0.0}
        for pin, name in enumerate(muscles)
    ]
    angle = {"name": rig.angle_name, "input": len(muscles), "zero_v": 0.5, "per_volt": 40.0}
    own = [channel | {"input": len(muscles) + 1 + n} for n, channel in enumerate(own)]
    return rig.changed(channels=[*channels, angle, *own])
