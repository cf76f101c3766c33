"""The searches for today's gains, and the choice between them and no change."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from myoexo.calibration import metrics
from myoexo.calibration.common.grid import Series
from myoexo.calibration.common.held_out import Mask
from myoexo.calibration.relevelling.today import GAIN_STEP, Channels, Setting, Trials

ROUNDS, LONGEST_MOVE = 4, 3.0
# A step away from the start must be worth this share of the squared error. All gains together are
# freer, since today's movement may be lighter or harder than the calibration's.
PULL, COMMON_PULL = 0.02, 0.002
CLEARLY_BETTER = 0.8
COARSE, FINE = range(-8, 9, 2), (-3, -1, 1, 3)
OBVIOUS = 0.5  # of the unchanged profile's error
CONVINCING = 0.7  # a search that takes away this share of the squared error is followed in full


class Candidate(NamedTuple):
    """`unseen` holds each fold's estimates from a search that left the fold out."""

    words: str
    setting: Setting
    unseen: Series


def best(trials: Trials, channels: Channels) -> Candidate:
    """A brief recording is a noisy judge, so a search that wins narrowly is followed only part of
    the way from the unchanged profile, or from gains that match the noise if those plainly fit."""
    own = _own_search(trials, channels)
    if trials.forecasts:  # which rest on the angle, so that their error says little of a gain
        return own._replace(words="Each channel was given its calibrated range.")
    unchanged, amplified = (
        Candidate(words, setting, trials.estimates(setting))
        for words, setting in (
            ("The unchanged profile", channels.scaled(np.ones(len(channels.names)))),
            ("Matching the noise", channels.amplified()),
        )
    )

    def error(each: Candidate) -> float:
        return max(metrics.rmse(each.unseen, trials.truth), 1e-30)

    tried = [
        unchanged,
        *[amplified] * bool(channels.raw.all()),
        own,
        _plain_search(trials, channels),
    ]
    # A changed amplifier shows in the noise, which no search can have been misled about.
    base = (
        amplified
        if channels.raw.all() and error(amplified) < OBVIOUS * error(unchanged)
        else unchanged
    )
    chosen = min(tried, key=error)
    share = min(1.0, (1 - (error(chosen) / error(base)) ** 2) / CONVINCING)
    gains = chosen.setting.gains**share * base.setting.gains ** (1 - share)
    # The offsets that the model sees are shared out likewise.
    zeros = share * (chosen.setting.zeros - channels.scaled(chosen.setting.gains).zeros)
    zeros = channels.scaled(gains).zeros + zeros
    listed = ", ".join(f"{each.words.lower()} {error(each):.1f}" for each in tried)
    followed = f", and is followed {100 * share:.0f} % of the way" * (0 < share < 1)
    words = f"{chosen.words} did best on held-out stretches{followed} (RMSE: {listed})."
    unseen = share * chosen.unseen + (1 - share) * base.unseen
    return Candidate(words, Setting(zeros, gains, channels.order), unseen)


def _plain_search(trials: Trials, channels: Channels) -> Candidate:
    """All gains together, then each alone, then all again. It assumes nothing of today's levels."""
    count = len(channels.names)
    tried: dict[tuple[float, ...], Series] = {}

    def chosen(rows: Mask) -> tuple[float, ...]:
        def cost(steps: tuple[float, ...]) -> float:
            error = metrics.rmse(tried[steps][rows], trials.truth[rows])
            return 2 * math.log(error + 1e-30) + float(steps @ _pull(count, count) @ steps)

        return min(tried, key=cost)

    steps, every = (0.0,) * count, np.ones(len(trials.truth), bool)
    together = np.ones(count)
    for way, sizes in (together, COARSE), *((one, FINE) for one in np.eye(count)), (together, FINE):
        for moved in {tuple(steps + size * way) for size in sizes} - tried.keys():
            tried[moved] = trials.estimates(channels.scaled(np.exp(GAIN_STEP * np.array(moved))))
        steps = chosen(every)
    setting = channels.scaled(np.exp(GAIN_STEP * np.array(steps)))
    return Candidate("A plain search", setting, _unseen(trials, lambda rows: tried[chosen(rows)]))


def _pull(size: int, gains: int) -> Series:
    pull = PULL * np.eye(size)
    pull[:gains, :gains] += (COMMON_PULL / gains - PULL) / gains
    return pull


def _unseen(trials: Trials, estimate: Callable[[Mask], Series]) -> Series:
    unseen = np.empty_like(trials.truth)
    for fold in trials.folds:
        unseen[fold] = estimate(~np.isin(np.arange(len(unseen)), fold))[fold]
    return unseen


def _own_search(trials: Trials, channels: Channels) -> Candidate:
    """Gauss–Newton, from the gains that give each muscle its calibrated range."""

    def errors_at(steps: Series) -> Series:
        return trials.errors(channels.setting(steps))

    count = len(channels.names)
    start = channels.matched()
    errors, unchanged = errors_at(start), errors_at(0 * start)
    # Ranges mislead if today's movement is unlike the calibration's.
    if np.linalg.norm(unchanged) < CLEARLY_BETTER * np.linalg.norm(errors):
        start, errors = 0 * start, unchanged
    pull = np.eye(len(start)) if trials.forecasts else _pull(len(start), count)

    def cost(steps: Series, errors: Series) -> float:
        return math.log(np.sum(errors**2) + 1e-30) + float((steps - start) @ pull @ (steps - start))

    def move(rows: Mask) -> Series:
        slope, missed = slopes[rows].reshape(-1, len(start)), errors[rows].ravel()
        held = pull * (missed @ missed + 1e-30)
        way = np.linalg.solve(slope.T @ slope + held, -slope.T @ missed - held @ (steps - start))
        return np.asarray(way / max(1.0, np.abs(way).max() / LONGEST_MOVE))

    steps, every = start, np.ones(len(errors), bool)
    for done in range(ROUNDS):
        side = (-1) ** done
        probes = [errors_at(steps + side * one) - errors for one in np.eye(len(start))]
        slopes = side * np.stack(probes, axis=-1)
        way = move(every)
        tried = [(each, errors_at(each)) for each in (steps + way, steps + way / 2)]
        before, (steps, errors) = steps, min((steps, errors), *tried, key=lambda t: cost(*t))
        if done and np.abs(steps - before).max() < 0.25:
            break

    unseen = _unseen(trials, lambda rows: trials.estimates(channels.setting(steps + move(rows))))
    return Candidate("Matching the levels", channels.setting(steps), unseen)
