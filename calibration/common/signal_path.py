"""What every fit does before and after its method: cancelling hum, and noting each channel's
signature for the guards."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, signal

from myoexo.controller.estimator import Level, Signature
from myoexo.controller.signals.activation import HIGH_PASS_HZ, is_raw
from myoexo.controller.signals.mains import cancellers, without_hum
from myoexo.recordings.recording import Recording

_WORKING = 0.35  # of the range between rest and peak
_SMOOTHING_S, _STRETCH_S = 0.01, 0.2


def cancelled(recording: Recording) -> Recording:
    columns = {name: recording[name] for name in recording.channels}
    for name in filter(is_raw, columns):
        state = cancellers([name], recording.rate_hz)
        columns[name] = without_hum(state, np.array(columns[name][:, None]))[:, 0]
    return Recording(
        columns,
        recording.rate_hz,
        source=recording.source,
        notes=recording.notes,
        aliases=recording.aliases,
    )


def signature(recordings: Sequence[Recording], name: str, level: Level) -> Signature:
    rate_hz = recordings[0].rate_hz
    values = np.concatenate([each[name] for each in recordings if each.rate_hz == rate_hz])
    values = values[np.isfinite(values)]
    stretch = max(2, round(_STRETCH_S * rate_hz))
    if is_raw(name):
        high_pass = signal.butter(4, HIGH_PASS_HZ, "high", fs=rate_hz, output="sos")
        values = signal.sosfilt(high_pass, values - values[0])
    rise = (
        ndimage.uniform_filter1d(np.abs(values) if is_raw(name) else values, stretch) - level.rest
    )
    quietest = float(rise.min() + level.rest)
    if (working := rise > _WORKING * (level.peak - level.rest)).sum() < stretch:
        return Signature(quietest=quietest)
    if is_raw(name):
        change = np.linalg.norm(np.diff(values, prepend=0)[working]) / np.linalg.norm(
            values[working]
        )
        return Signature(
            quietest=quietest, mean_hz=rate_hz / math.pi * math.asin(min(1, change / 2))
        )
    smooth = ndimage.uniform_filter1d(values, max(1, round(_SMOOTHING_S * rate_hz)))
    spans = ndimage.maximum_filter1d(smooth, stretch) - ndimage.minimum_filter1d(smooth, stretch)
    ripple = float(np.percentile(spans[working] / rise[working], 10))
    return Signature(quietest=quietest, ripple=min(100.0, ripple))
