"""What a calibration has to go on: which recordings count, and how many movements they hold."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from myoexo.calibration import recording_checks
from myoexo.calibration.common.grid import (
    GRID_HZ,
    SHORTEST_TRIAL_S,
    Series,
    bridged,
    filtered_amplitude,
    on_grid,
    peak_above,
    sustained,
)
from myoexo.calibration.profile import Evidence, Level, Profile
from myoexo.calibration.tasks import TASKS
from myoexo.controller.signals.activation import cleaning_filter
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

# With one movement, every held-out stretch is a part of the very movement that was fitted.
FEWEST_MOVEMENTS = 2
SWING_SHARE = 0.25  # of the whole span; a smaller turn is a wobble within a movement
GLITCH_S = 0.1
LOW, HIGH = 10, 90  # percentiles; a real muscle's very peak differs twofold from trial to trial


def long_enough(recordings: Sequence[Recording]) -> tuple[list[Recording], list[str]]:
    """Those in which the filters have time to settle, and a note for each of the others."""
    kept, short = [], []
    for recording in recordings:
        if (seconds := recording_checks.seconds([recording])) >= SHORTEST_TRIAL_S:
            kept.append(recording)
        else:
            flaw = f"is too short: {seconds:.3g} s" if seconds else "has no samples"
            short.append(f"{recording.source} {flaw}")
    least = f"a recording needs at least {SHORTEST_TRIAL_S:g} s"
    if not kept:
        raise InputError(f"{'; '.join(short)}, and {least}. Record several movements in one go.")
    return kept, [f"{each}, and {least}. It was left out." for each in short]


def evidence(profile: Profile, recordings: Sequence[Recording], needed: int) -> Evidence:
    reference, width = TASKS[profile.task].reference, round(GLITCH_S * GRID_HZ)
    trials = [median_filter(bridged(on_grid(r[reference], r.rate_hz)), width) for r in recordings]
    least = SWING_SHARE * float(np.ptp(np.percentile(np.concatenate(trials), [1, 99])))
    swings = [_swings(trial, least) for trial in trials]
    # A recording that only holds still shows one level, as the end of a swing does.
    held = {
        round(np.median(t) / (least or 1.0)) for t, n in zip(trials, swings, strict=True) if not n
    }
    held = held if len(held) > 1 else set()
    return Evidence(
        seconds=round(recording_checks.seconds(recordings), 1),
        movements=(sum(swings) + len(held)) // 2,
        needed=needed,
        usual={name: level_seen(recordings, name, profile.mains_hz) for name in profile.levels},
    )


def level_seen(
    recordings: Sequence[Recording], name: str, mains_hz: float | None, high: float = HIGH
) -> Level:
    """`high` is the percentile that stands for the peak."""
    amplitudes = (
        filtered_amplitude(r, name, cleaning_filter(name, mains_hz, r.rate_hz)) for r in recordings
    )
    level = np.concatenate([sustained(amplitude) for amplitude in amplitudes])
    rest, peak = np.percentile(level, [LOW, high]).tolist()
    return Level(rest=rest, peak=peak_above(rest, peak))


def _swings(values: Series, least: float) -> int:
    """There and back are two."""
    count, way, low, high = 0, 0, values[0], values[0]
    for value in values.tolist():
        low, high = min(low, value), max(high, value)
        if way <= 0 and value - low > least:
            count, way, high = count + 1, 1, value
        elif way >= 0 and high - value > least:
            count, way, low = count + 1, -1, value
    return count
