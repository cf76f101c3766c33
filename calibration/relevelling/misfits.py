"""What gains can paper over on one movement, and will not on the next."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from myoexo.calibration.relevelling.today import GAIN_STEP, MOST_CHANGE, Channels, Setting, Trials
from myoexo.controller.signals.effort import pull

WORKED, SILENT = 3.0, 1.5  # a muscle's peak over its rest
FAINTEST = 0.1  # of the calibrated range
LEAST_CONFIDENCE = 0.7  # on average; real wearers' own later movements keep 0.8 or more
MOST_EXCHANGED = 8  # among more channels, only antagonists are tried in each other's places
ERROR_WEIGHT, GAIN_WEIGHT, DOUBT, FAR_BETTER = 5.0, 0.1, 2.0, 3.0


def misfits(trials: Trials, channels: Channels, setting: Setting) -> Iterator[str]:
    worked = channels.old_rise > (WORKED - 1) * np.abs(channels.old_rest)
    hissing = channels.raw & (channels.rise < (SILENT - 1) * channels.rest)
    faint = channels.rise < FAINTEST * channels.old_rise
    silent = (worked & hissing) | (faint & (worked | ~channels.raw | (channels.rest < 1e-12)))
    for name, quiet, gain in zip(channels.names, silent, setting.gains, strict=True):
        if quiet:
            yield f"{name} is silent"
        elif not 1 / MOST_CHANGE < gain < MOST_CHANGE:
            yield f"{name} is {1 / gain:.2g} times as strong as in the calibration"
    if (confidence := trials.confidence(setting)) < LEAST_CONFIDENCE:
        yield f"the muscles work unlike in the calibration (confidence {confidence:.2f})"


def exchanges(trials: Trials, channels: Channels, joint: str) -> Iterator[str]:
    """Antagonists must be likelier in their own places than in each other's. Muscles that work
    together can stand in for each other, and so have the benefit of the doubt."""
    names, here, found = channels.names, _unlikeliness(trials, channels), []
    for a, b in combinations(range(len(names)), 2):
        opposed = pull(joint, names[a]) * pull(joint, names[b]) < 0
        if channels.raw[a] == channels.raw[b] and (opposed or len(names) <= MOST_EXCHANGED):
            # A forecast rests on the angle, so its error says little of an electrode.
            doubt = 0.0 if opposed and not trials.forecasts else DOUBT
            found.append((_unlikeliness(trials, channels.exchanged(a, b)) + doubt, a, b))
    if found and min(found)[0] < here:
        _, a, b = min(found)
        yield f"{names[a]} and {names[b]} fit better the other way round"


def _unlikeliness(trials: Trials, channels: Channels) -> float:
    """Of these electrodes being on these muscles. It adds up how much each raw channel's rise out
    of its noise has changed, the model's error, and how far the gains must change for that error.
    Today's movement may work a muscle harder, so unchanged gains count if they fit far better."""
    raw = channels.raw
    now, then = (
        np.log1p(rise[raw] / np.maximum(rest[raw], 1e-30))
        for rise, rest in ((channels.rise, channels.rest), (channels.old_rise, channels.old_rest))
    )
    steps = channels.matched()
    matched, unchanged = (
        ERROR_WEIGHT * math.log(trials.rmse(channels.setting(each)) + 1e-30)
        for each in (steps, 0 * steps)
    )
    matched += GAIN_WEIGHT * float(np.sum((GAIN_STEP * steps) ** 2))
    return float(np.sum((now - then) ** 2)) + min(matched, unchanged + FAR_BETTER)
