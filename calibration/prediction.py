"""Running a profile, live or over a recording."""

import numpy as np

from myoexo.calibration.profile import Profile
from myoexo.calibration.recording_checks import check_filled, check_posture, check_sampling
from myoexo.controller.stream import Stream
from myoexo.recordings.recording import Recording


def stream(profile: Profile, rate_hz: float) -> Stream:
    """A fresh estimator, at rest. The rate need not be that of the calibration."""
    step = profile.model.step(profile.inputs, profile.mains_hz, rate_hz)
    if not profile.relevel:
        return Stream(profile.inputs, profile.outputs, step, rate_hz)
    pairs = {name: (each.zero, each.gain) for name, each in profile.relevel.electrodes.items()}
    zeros, gains = np.array([pairs.get(name, (0.0, 1.0)) for name in profile.inputs]).T.copy()
    return Stream(profile.inputs, profile.outputs, step, rate_hz, (zeros, gains))


def predict(profile: Profile, recording: Recording) -> Recording:
    """What `stream` would have given live: causal, with one row for each of the recording's."""
    for name in profile.inputs:
        check_filled(recording, name)
    for name in profile.levels:
        check_sampling(recording, name)
    if "hip_deg" in profile.inputs:
        check_posture([recording])
    samples = np.column_stack([recording[name] for name in profile.inputs])
    estimates = stream(profile, recording.rate_hz).push(samples)
    columns = {"time_s": recording["time_s"]} | dict(zip(profile.outputs, estimates.T, strict=True))
    return Recording(columns, recording.rate_hz, source=f"the estimate for {recording.source}")
