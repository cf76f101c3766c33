"""The learned models' features for a calibration, as recorded and as it might have gone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from myoexo.calibration.common.grid import (
    GRID_HZ,
    filtered_amplitude,
    grid_amplitude,
    peak_above,
    sustained,
)
from myoexo.controller.estimator import Names
from myoexo.controller.signals.activation import is_raw
from myoexo.controller.signals.muscle_features import (
    Band,
    Floats,
    Passband,
    Records,
    band_filter,
    describe_all,
    passbands,
    resting,
)
from myoexo.recordings.recording import Recording

PACES = (0.7, 0.8, 0.93, 1.07, 1.25, 1.43)
# Spreads of the logarithm of a gain that drifts: one for all muscles, and one for each.
COMMON_DRIFT, OWN_DRIFT, DRIFT_S = 0.04, 0.03, 0.8
# A muscle that shares its work with unmeasured ones drifts further, and for longer.
SHARED_DRIFT, SHARED_DRIFT_S = 0.15, 1.5
# Spreads of the logarithm of what differs on another day: every gain, each gain, and the noise.
COMMON_GAIN, OWN_GAIN, NOISE_FLOOR = 0.05, 0.2, 0.1
DAY_S = 3.0  # they change this slowly, so that each copy holds several days
MOST_EXAMPLES = 30_000


class Examples(NamedTuple):
    features: Floats  # (examples, bands, PER_BAND)
    steps: NDArray[np.int64]  # the recorded step that each stands for
    paces: Floats


@dataclass(frozen=True)
class Muscles:
    """`levels` has a (steps, bands) array for each trial."""

    inputs: Names
    bands: tuple[Band, ...]
    levels: list[Floats]

    def records(self) -> Records:
        records = resting([band.rest_level for band in self.bands])
        records["input"] = [band.input for band in self.bands]
        return records

    def features(self, gain: float = 1.0) -> Floats:
        """The trials end to end, each begun at rest. `gain` scales the effort, not the noise."""
        scaled = [self._scaled(levels, gain) for levels in self.levels]
        return np.concatenate([describe_all(self.records(), levels) for levels in scaled])

    def examples(self, sharing: Names = ()) -> Examples:
        """Each trial as recorded, then at other paces and with drifting gains."""
        rng, days, parts, start = np.random.default_rng(0), np.random.default_rng(1), [], 0
        owners = [band.input for band in self.bands]
        own = np.array([SHARED_DRIFT if self.inputs[n] in sharing else OWN_DRIFT for n in owners])
        drift_s = SHARED_DRIFT_S if sharing else DRIFT_S
        stride = 1 + sum(map(len, self.levels)) * (1 + len(PACES)) // MOST_EXAMPLES
        for levels in self.levels:
            for copy, pace in enumerate((1.0, *PACES)):
                steps = np.rint(np.arange(0, len(levels) - 1, pace)).astype(np.int64)
                drift = _drift(rng, len(steps), len(self.inputs) + 1, drift_s)
                gain = np.exp(COMMON_DRIFT * drift[:, -1:] + own * drift[:, owners])
                common, balance, floor = _another_day(days, len(steps), len(self.inputs))
                gain *= np.exp(COMMON_GAIN * common + OWN_GAIN * balance[:, owners])
                noise = self._rests() * np.expm1(NOISE_FLOOR * floor[:, owners])
                varied = self._scaled(levels[steps], gain) + noise if copy else levels[steps]
                kept = slice(copy % stride, None, stride)
                features = describe_all(self.records(), varied)[kept].copy()
                parts.append((features, start + steps[kept], np.full(len(features), pace)))
            start += len(levels)
        return Examples(*map(np.concatenate, zip(*parts, strict=True)))

    def _rests(self) -> Floats:
        return np.array([band.rest_level for band in self.bands])

    def _scaled(self, levels: Floats, gain: float | Floats) -> Floats:
        above = np.maximum(levels - self._rests(), 0)
        return np.ascontiguousarray(levels + (gain - 1) * above)


def measure(recordings: Sequence[Recording], inputs: Names, mains_hz: float | None) -> Muscles:
    rate_hz = min(recording.rate_hz for recording in recordings)
    bands, columns = [], []
    for index, channel in enumerate(inputs):
        whole = np.concatenate([grid_amplitude(r, channel, mains_hz) for r in recordings])
        whole_rest, whole_peak = _span(whole)
        for passband in passbands(channel, rate_hz):
            trials = [_amplitude(r, channel, passband, mains_hz) for r in recordings]
            rest, peak = _span(np.concatenate(trials))
            # An envelope's offset is arbitrary, and may even be negative.
            noise = rest if is_raw(channel) else min(max(rest, (peak - rest) / 20), peak - rest)
            zero, slope = rest - noise, (peak - rest) / (whole_peak - whole_rest)
            bands.append(
                Band(
                    input=index,
                    passband=passband,
                    zero=zero,
                    peak=peak,
                    rest_level=(rest - zero) / (peak - zero),
                    stand_in=(rest - slope * whole_rest, slope),
                )
            )
            columns.append([(trial - zero) / (peak - zero) for trial in trials])
    levels = [np.column_stack(trial) for trial in zip(*columns, strict=True)]
    return Muscles(inputs, tuple(bands), levels)


def _amplitude(
    recording: Recording, channel: str, passband: Passband, mains_hz: float | None
) -> Floats:
    chain = band_filter(channel, passband, mains_hz, recording.rate_hz)
    return filtered_amplitude(recording, channel, chain)


def _span(amplitude: Floats) -> tuple[float, float]:
    rest = float(np.percentile(sustained(amplitude), 8))
    peak = float(np.percentile(gaussian_filter1d(amplitude, 0.1 * GRID_HZ), 98))
    return rest, peak_above(rest, peak)


def _another_day(
    rng: np.random.Generator, steps: int, inputs: int
) -> tuple[Floats, Floats, Floats]:
    """Slow changes of all gains, of the balance between them, and of each noise floor."""
    common, own, floor = np.split(
        _drift(rng, steps, 1 + 2 * inputs, DAY_S), [1, 1 + inputs], axis=1
    )
    return common, own - own.mean(axis=1, keepdims=True), floor


def _drift(rng: np.random.Generator, steps: int, count: int, seconds: float) -> Floats:
    """Smooth noise of unit variance."""
    width = seconds * GRID_HZ
    margin = round(4 * width)
    smooth = gaussian_filter1d(rng.normal(size=(steps + 2 * margin, count)), width, axis=0)
    return np.asarray(smooth[margin:-margin] * np.sqrt(2 * np.sqrt(np.pi) * width))
