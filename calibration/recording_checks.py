"""Faults of a recording that are better named than fitted."""

from collections.abc import Sequence

import numpy as np

from myoexo.controller.estimator import HIGHEST_DEG, LARGEST_LEVEL, LOWEST_DEG, Names, is_muscle
from myoexo.controller.signals.activation import check_rate, is_raw
from myoexo.controller.signals.effort import IMPAIRED
from myoexo.errors import InputError
from myoexo.recordings.muscle_names import meaning
from myoexo.recordings.recording import Recording

LARGEST_MISSING_SHARE = 0.05
LEAST_MOVEMENT_DEG = 15.0


def sources(recordings: Sequence[Recording]) -> str:
    return ", ".join(dict.fromkeys(recording.source for recording in recordings))


def muscle_channels(
    recording: Recording, most: float = np.inf, *, prefer_raw: bool = False
) -> Names:
    """With `prefer_raw`, an envelope is left out if its muscle has a raw channel too."""
    names = tuple(
        name
        for name in filter(is_muscle, recording.channels)
        if is_raw(name) or not (prefer_raw and f"emg_{name[4:]}" in recording.channels)
        if not name.endswith(IMPAIRED)
    )
    if not names:
        raise InputError(
            f"{recording.source} has no emg_<muscle> or env_<muscle> channel; it has "
            f"{', '.join(recording.channels)}. Name the file's columns with the channels option "
            "(--channels)."
        )
    check_one_side(recording, names)
    if len(names) > most:
        raise InputError(
            f"{recording.source} has {len(names)} EMG channels, and this method takes {most}. "
            "Rename the others with the channels option (--channels): without emg_ or env_ a "
            "column is ignored."
        )
    return names


def check_one_side(recording: Recording, names: Sequence[str]) -> None:
    """Limbs often move together, so a fit would lean on the other's muscles and look good."""
    said = {name: meaning(name) for name in names}
    sided = {each.side: name for name, each in reversed(said.items()) if each.side}
    plain = {each.muscle: name for name, each in said.items() if each.muscle and not each.side}
    twins = [(n, plain[s.muscle]) for n, s in said.items() if s.side and s.muscle in plain]
    if len(sided) > 1:
        pair = sorted(sided.values(), key=names.index)[:2]
        choice = f"{pair[0]}={pair[0][:4]}{said[pair[0]].muscle or 'muscle'}"
        raise InputError(
            f"{recording.source} has muscles of both sides, such as {' and '.join(pair)}, and a "
            f"fit takes one limb's. Name one muscle of that limb, as in --channels {choice} "
            "(channels=), and the other limb's are left out."
        )
    if twins:
        raise InputError(
            f"{recording.source} has both {' and '.join(twins[0])}, which may be of different "
            f"limbs. Set one aside, as in --channels {twins[0][0]}=unused (channels=)."
        )


def check_filled(recording: Recording, channel: str) -> None:
    if not len(recording):
        raise InputError(f"{recording.source} has no samples. Record it again.")
    missing = np.mean(~np.isfinite(recording[channel]))
    if missing > LARGEST_MISSING_SHARE:
        count = int(np.isfinite(recording[channel]).sum())
        if count and np.isfinite(recording[channel][:count]).all():
            raise InputError(
                f"{recording.source}: {channel} is missing after row {count} of {len(recording)}. "
                "If it was sampled more slowly than the others, export it with a time column of "
                "its own. Otherwise check the sensor's connection and record again."
            )
        raise InputError(
            f"{recording.source}: {100 * missing:.1f} % of {channel} is missing or not a number, "
            f"and at most {100 * LARGEST_MISSING_SHARE:g} % may be. "
            "Check the sensor's connection and record again."
        )


def seconds(recordings: Sequence[Recording]) -> float:
    return sum(len(recording) / recording.rate_hz for recording in recordings)


def check_length(recordings: Sequence[Recording], shortest_s: float) -> None:
    if (total_s := seconds(recordings)) < shortest_s:
        raise InputError(
            f"{sources(recordings)} is too short: {total_s:.4g} s, and a calibration needs "
            f"{shortest_s:g} s. Record several whole movements, from rest."
        )


def check_sampling(recording: Recording, channel: str) -> None:
    try:
        check_rate(channel, recording.rate_hz)
    except InputError as error:
        raise InputError(f"{recording.source}: {error}") from None


def check_alive(recording: Recording, channel: str) -> None:
    values = recording[channel][np.isfinite(recording[channel])]
    low, high = np.percentile(values, [1, 99])
    if low == high:
        raise InputError(
            f"{recording.source}: {channel} is dead; it stays at {low:g}. "
            "Check the sensor's power, cable and electrodes, and record again."
        )
    if (largest := np.abs(values).max()) > LARGEST_LEVEL / 100:
        raise InputError(
            f"{recording.source}: {channel} reaches {largest:g}, which no sensor gives. "
            "Check the column and its scale."
        )


def check_angle(recording: Recording, channel: str) -> None:
    """Units and sign. A still limb passes: a trial at rest may be one among several."""
    low, high = np.percentile(recording[channel][np.isfinite(recording[channel])], [1, 99])
    found = f"{recording.source}: {channel} runs from {low:.4g} to {high:.4g}"
    if max(-low, high) <= np.pi and high - low > 0.5 and _smooth(recording, channel, high - low):
        raise InputError(
            f"{found}, which looks like radians. Give degrees, and move the joint over its range."
        )
    if -HIGHEST_DEG <= low < -LEAST_MOVEMENT_DEG and -low > high:
        raise InputError(
            f"{found}, so its sign looks wrong. Make straight 0° and flexion positive."
        )
    if low < LOWEST_DEG or high > HIGHEST_DEG + 10:
        raise InputError(
            f"{found}, beyond any joint. Scale it to degrees, with straight at 0° and flexion "
            "positive."
        )


def _smooth(recording: Recording, channel: str, span: float) -> bool:
    """Tells a small movement from a still sensor's noise."""
    return bool(np.nanstd(np.diff(recording[channel])) < span / 10)


def check_moves(recordings: Sequence[Recording], channel: str) -> None:
    angles = np.concatenate([recording[channel] for recording in recordings])
    low, high = np.percentile(angles[np.isfinite(angles)], [1, 99])
    if high - low < LEAST_MOVEMENT_DEG:
        raise InputError(
            f"{sources(recordings)}: {channel} is nearly constant ({low:.1f}° to {high:.1f}°). "
            "Check the angle sensor, and record several movements over the whole range."
        )


def check_posture(recordings: Sequence[Recording]) -> None:
    """Units and signs, also where every angle is held still."""
    for recording in recordings:
        check_angle(recording, "knee_deg")
    knee, hip = (
        np.nanpercentile(np.concatenate([r[name] for r in recordings]), [1, 99])
        for name in ("knee_deg", "hip_deg")
    )
    found = f"{sources(recordings)}: {{}} runs from {{:.4g}} to {{:.4g}}"
    # A hip may well stay near 0°, but not at a steady 1.57°.
    seated_in_radians = np.allclose(hip, np.pi / 2, atol=0.01)
    for name, (low, high), suspect in (
        ("knee_deg", knee, knee[1] > 0.2),
        ("hip_deg", hip, np.ptp(hip) > 0.3 or seated_in_radians),
    ):
        if suspect and max(-low, high) <= 2.6:
            raise InputError(
                f"{found.format(name, low, high)}, which looks like radians. Give degrees."
            )
        # A walking hip extends about as far as it flexes.
        if low < -45 or low > 140 or high > 170:
            raise InputError(
                f"{found.format(name, low, high)}, so its sign or its zero looks wrong. "
                "Make straight 0° and flexion positive."
            )
