"""The recordings of a knee calibration, checked and put on the grid that the fits run on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from myoexo.calibration import recording_checks
from myoexo.calibration.common.grid import Series, bridged, grid_amplitude, on_grid, sustained
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import Level
from myoexo.calibration.recording_checks import check_posture
from myoexo.controller.estimator import HIGHEST_DEG, LOWEST_DEG
from myoexo.controller.models.torque.knee_geometry import MUSCLES, Posture, muscle_of, posture
from myoexo.controller.models.torque.knee_hill import (
    FORCE_RANGE_N,
    SHAPE_RANGE,
    levels,
    unit_record,
)
from myoexo.controller.signals.activation import is_raw
from myoexo.controller.signals.envelope import above_rest
from myoexo.errors import InputError
from myoexo.recordings.muscle_names import NOT_OF_THE_KNEE
from myoexo.recordings.recording import Recording

SHORTEST_S = 3.0
TORQUE_SPAN_NM = (1.0, 1000.0)
WHITENING_HZ = (60.0, 150.0, 400.0)
WHITENING_MUST_GAIN = 1.15
# A relaxed muscle's raw envelope wavers, and must still give no torque.
RAW_REST_MARGIN = 1.3
# Without a maximal contraction, one is taken to be this many times the strongest effort seen.
HEADROOM = (2.0, 5.0)
# Noise makes a bent curve fit best, and that would level off just above the efforts seen.
LOWEST_SHAPE_WITHOUT_MVC = -1.5
# A cautious torque for each newton of published strength, so that F0 stays clear of its bound.
USUAL_ARM_M = 0.015
# The paper's bound on F0. It grows by as much as the torque seen exceeds that cautious one.
USUAL_MOST_FORCE_N = 2500.0
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Trials:
    """Every recording, end to end. `excitation` has a column for each muscle, 1 at its `mvc`."""

    muscles: tuple[str, ...]
    excitation: Series
    knee_deg: Series
    hip_deg: Series
    knee_nm: Series  # NaN in rows that are not to be fitted
    first_row: NDArray[np.int64]  # of each row's recording
    lowest_shape: float
    force_range_n: tuple[float, float]

    @property
    def extends(self) -> Mask:
        return np.array([MUSCLES[muscle].extends for muscle in self.muscles])

    def posture(self, tendon_scales: Series, width: float) -> Posture:
        return posture(self.muscles, tendon_scales.tolist(), width, self.knee_deg, self.hip_deg)

    def delayed(self, rows: float, values: Series | None = None) -> Series:
        """The excitation, or other `values` with a column for each muscle."""
        whole, between = divmod(rows, 1)
        later = np.arange(len(self.first_row)) - int(whole)
        values = self.excitation if values is None else values
        newer, older = (values[np.maximum(later - n, self.first_row)] for n in (0, 1))
        return np.asarray(newer + between * (older - newer))


@dataclass(frozen=True)
class Channel:
    """What is settled about a channel before any fit."""

    name: str
    level: Level
    whitening_hz: float | None
    rest: float
    mvc: float


def prepare(recordings: Sequence[Recording], options: Options) -> tuple[Trials, list[Channel]]:
    names = _channels(recordings)
    _check_lengths(recordings, names)
    check_posture(recordings)
    knee_nm = reference_nm(recordings)
    lengths = [len(on_grid(r["knee_nm"], r.rate_hz)) for r in recordings]
    reserves = {name: _reserve(name, names, knee_nm) for name in names}
    measured = [
        _measure(recordings, name, options, float(np.clip(reserve, *HEADROOM)))
        for name, reserve in reserves.items()
    ]
    most_n = min(USUAL_MOST_FORCE_N / min(1.0, *reserves.values()), FORCE_RANGE_N[1])
    trials = Trials(
        muscles=tuple(muscle_of(name) for name in names),
        excitation=np.column_stack([excitation for _, excitation in measured]),
        knee_deg=np.concatenate([_angle(r, "knee_deg") for r in recordings]),
        hip_deg=np.concatenate([_angle(r, "hip_deg") for r in recordings]),
        knee_nm=knee_nm,
        first_row=np.repeat(np.cumsum([0, *lengths[:-1]]), lengths),
        lowest_shape=LOWEST_SHAPE_WITHOUT_MVC if options.mvc is None else SHAPE_RANGE[0],
        force_range_n=(FORCE_RANGE_N[0], most_n),
    )
    return trials, [channel for channel, _ in measured]


def knee_channels(recording: Recording) -> list[str]:
    """Its EMG, less the muscles that are known not to cross the knee."""
    names = filter(muscle_of, recording.channels)
    return [name for name in names if muscle_of(name) not in NOT_OF_THE_KNEE]


def _channels(recordings: Sequence[Recording]) -> list[str]:
    """One for each muscle; raw is preferred, being the faster."""
    known = f"The knee's muscles are {', '.join(MUSCLES)}, each after emg_ (raw) or env_."
    chosen: dict[str, str] = {}
    for recording in recordings:
        for name in knee_channels(recording):
            if muscle_of(name) not in MUSCLES:
                raise InputError(
                    f"{recording.source}: {name} names an unknown muscle. {known} Rename the "
                    "column with the channels option (--channels); without a prefix it is ignored."
                )
            if is_raw(name) or muscle_of(name) not in chosen:
                chosen[muscle_of(name)] = name
    if not chosen:
        raise InputError(
            f"{recordings[0].source} has no EMG; it has {', '.join(recordings[0].channels)}. "
            f"{known} Name the file's columns with the channels option (--channels)."
        )
    return list(chosen.values())


def _check_lengths(recordings: Sequence[Recording], names: list[str]) -> None:
    for recording in recordings:
        if "knee_nm" not in recording:
            raise InputError(
                f"{recording.source} has no torque (knee_nm) to calibrate against; it has "
                f"{', '.join(recording.channels)}. Add the reference torque, with extension "
                "positive, or name its column with the channels option (--channels)."
            )
        if "hip_deg" not in recording:
            raise InputError(
                f"{recording.source} has no hip_deg, on which the thigh muscles' lengths depend. "
                "Record it, or give a fixed angle with --hip DEG: 90 seated, 0 standing or lying."
            )
        for name in (*names, "knee_deg", "hip_deg", "knee_nm"):
            recording_checks.check_filled(recording, name)
    recording_checks.check_length(recordings, SHORTEST_S)


def _angle(recording: Recording, name: str) -> Series:
    # A goniometer's glitch is no angle.
    plausible = (recording[name] > 2 * LOWEST_DEG) & (recording[name] < HIGHEST_DEG)
    return bridged(on_grid(np.where(plausible, recording[name], np.nan), recording.rate_hz))


def reference_nm(recordings: Sequence[Recording]) -> Series:
    knee_nm = np.concatenate([on_grid(r["knee_nm"], r.rate_hz) for r in recordings])
    low, high = np.nanpercentile(knee_nm, [1, 99])
    found = f"{recording_checks.sources(recordings)}: knee_nm runs from {low:.4g} to {high:.4g}"
    if high - low < TORQUE_SPAN_NM[0]:
        raise InputError(
            f"{found}, which is next to no torque. Check that the reference works and is in N·m, "
            "and record again with both rest and effort."
        )
    if max(-low, high) > TORQUE_SPAN_NM[1]:
        raise InputError(f"{found}, beyond any knee. Give N·m, not N·mm.")
    # A force plate's spike is no torque.
    return np.where(np.abs(knee_nm - (low + high) / 2) < 1.5 * (high - low), knee_nm, np.nan)


def _reserve(name: str, names: list[str], knee_nm: Series) -> float:
    """How far the group's measured muscles, at their usual strength, exceed the torque seen."""
    extends = MUSCLES[muscle_of(name)].extends
    group = [MUSCLES[muscle_of(n)] for n in names if MUSCLES[muscle_of(n)].extends == extends]
    seen_nm = max(np.nanpercentile(knee_nm if extends else -knee_nm, 99), 1.0)
    return float(USUAL_ARM_M * sum(m.max_force_n for m in group) / seen_nm)


def _measure(
    recordings: Sequence[Recording], name: str, options: Options, headroom: float
) -> tuple[Channel, Series]:
    amplitudes = [grid_amplitude(recording, name, options.mains_hz) for recording in recordings]
    rest = _rest(np.concatenate(amplitudes), is_raw(name))
    peak = max(float(sustained(amplitude).max()) for amplitude in amplitudes)
    level = Level(rest=rest, peak=_above(rest, peak))
    if options.mvc is not None:
        maximal = float(sustained(grid_amplitude(options.mvc, name, options.mains_hz)).max())
        if maximal < 0.8 * peak:
            raise InputError(
                f"{options.mvc.source} is no maximal contraction: {name} reaches {maximal:.3g} "
                f"there, and {peak:.3g} in the trials. Record it again at the same gain, with "
                "both extension and flexion, or leave it out."
            )

    def candidate(whitening_hz: float | None) -> tuple[float, Channel, Series]:
        quiet, loud = (
            np.concatenate([grid_amplitude(r, name, options.mains_hz, whitening_hz) for r in some])
            for some in (recordings, [options.mvc] if options.mvc else recordings)
        )
        rest = _rest(quiet, is_raw(name)) * (RAW_REST_MARGIN if is_raw(name) else 1)
        loudest = _above(rest, float(loud.max()))

        def envelopes(sources: Sequence[Recording]) -> Series:
            return np.concatenate(
                [_envelope(r, name, options, whitening_hz, rest, loudest) for r in sources]
            )

        envelope = envelopes(recordings)
        rise = np.array([above_rest(level, rest, is_raw(name)) for level in envelope.tolist()])
        # Gait's bursts are too brief to count as sustained.
        seen = _above(rest, rest + float(np.percentile(uniform_filter1d(rise, 5), 99.5)))
        mvc = rest + headroom * (seen - rest)
        if options.mvc is not None:
            maximal = sustained(envelopes([options.mvc])).max()
            mvc = _above(rest, rest + above_rest(maximal, rest, is_raw(name)))
        ripple = float(
            np.std(envelope - uniform_filter1d(envelope, 15)) / (np.std(envelope) + 1e-30)
        )
        ripple *= WHITENING_MUST_GAIN if whitening_hz else 1
        excitation = np.minimum(rise / (mvc - rest), 1)
        return ripple, Channel(name, level, whitening_hz, rest, mvc), excitation

    # Whitening steadies a clean signal, and hurts one that is near the sensor's noise floor.
    whitenings = WHITENING_HZ if is_raw(name) and not options.paper_filter else ()
    return min(map(candidate, (None, *whitenings)), key=lambda found: found[0])[1:]


def _rest(amplitude: Series, raw: bool) -> float:
    """The quietest stretches, which in gait are brief."""
    return float(np.percentile(uniform_filter1d(amplitude, 10 if raw else 5), 8))


def _above(rest: float, level: float) -> float:
    return max(level, rest + 0.2 * abs(rest) + 1e-30)


def _envelope(
    recording: Recording,
    name: str,
    options: Options,
    whitening_hz: float | None,
    rest: float,
    loudest: float,
) -> Series:
    mains_hz, rate_hz = options.mains_hz, recording.rate_hz
    unit = unit_record(name, mains_hz, rate_hz, whitening_hz, rest, loudest, options.paper_filter)
    return bridged(on_grid(levels(unit, recording[name].copy()), recording.rate_hz))
