"""`auto` for the elbow's and the knee's angle: fit the candidates, and choose their blend."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from myoexo.calibration import elbow_fit, metrics
from myoexo.calibration.angle_trials import grid_angles
from myoexo.calibration.examples import Muscles, measure, muscle_channels
from myoexo.calibration.forest_fit import fit_forest
from myoexo.calibration.held_out import FOLDS, Mask, held_out
from myoexo.calibration.levels import GRID_HZ, Series, grid_amplitude, sustained
from myoexo.calibration.markov_fit import fit_markov, spread_out
from myoexo.calibration.profile import Level, Profile, Validation
from myoexo.calibration.tasks import TASKS, Options
from myoexo.controller.elbow import BICEPS
from myoexo.controller.features import Floats, Records
from myoexo.controller.forest import Forest, forest_estimates
from myoexo.controller.jit import kernel
from myoexo.controller.learned import (
    MARKOV_STAGE,
    Follower,
    Learned,
    Paper,
    effort,
    follow,
    follower_record,
    loudness,
)
from myoexo.controller.markov import Markov, markov_estimates, markov_table
from myoexo.controller.model import HIGHEST_DEG, LOWEST_DEG
from myoexo.recordings.recording import Recording

KNEE_SHORTEST_S = 2.0
# The members aim this far ahead, which makes up for the follower's delay.
LEAD_S = 0.08
# From prompt to calm: `follow_s`, and `calm_deg` as a share of the range.
FOLLOWERS = ((0.02, 0.0), (0.04, 0.02), (0.06, 0.04), (0.08, 0.07), (0.1, 0.1), (0.14, 0.14))
MOST_TRAVEL = 1.1
# A few held-out movements are a noisy judge, so the even blend yields only to a clear gain.
CLEAR_GAIN = 0.07
FAMILIAR_GAINS, MOST_FAMILIAR = (1.0, 1.4), 128

FOREST, MARKOV = "trees", "Markov filter"
# A published method: its profile, and its held-out estimates on the grid.
PaperFit = Callable[[Sequence[Recording], Options], tuple[Profile, Series]]


def fit_elbow_auto(recordings: Sequence[Recording], options: Options) -> Profile:
    papers = [elbow_fit.validated_hill] if any(name in recordings[0] for name in BICEPS) else []
    return _fit("elbow-angle", elbow_fit.SHORTEST_S, papers, recordings, options)


def fit_knee_auto(recordings: Sequence[Recording], options: Options) -> Profile:
    return _fit("knee-angle", KNEE_SHORTEST_S, [], recordings, options)


class _Trial(NamedTuple):
    """A blend in equal parts, and how it did on held-out stretches."""

    members: tuple[str, ...]
    follower: Follower
    estimates: Series
    rmse: float
    travel: float


@dataclass
class _Calibration:
    muscles: Muscles
    angle_deg: Series

    def __post_init__(self) -> None:
        self.features, self.examples = self.muscles.features(), self.muscles.examples()
        self.effort = _efforts(self.muscles.records(), self.features)
        self.starts = np.cumsum([len(levels) for levels in self.muscles.levels])[:-1]

    def ahead(self, now: NDArray[np.int64], paces: float | Floats, rows: Mask) -> Series:
        """The angle `LEAD_S` later; the present one where that is held out or in another trial."""
        later = np.minimum(now + np.rint(LEAD_S * GRID_HZ * paces).astype(np.int64), len(rows) - 1)
        trial_now, trial_later = np.searchsorted(self.starts, [now, later], "right")
        return np.asarray(
            self.angle_deg[np.where(rows[later] & (trial_now == trial_later), later, now)]
        )

    def forest(self, rows: Mask) -> Forest:
        features, steps, paces = self.examples
        kept = rows[steps]
        target_deg = self.ahead(steps[kept], paces[kept], rows)
        return fit_forest(features[kept].reshape(len(target_deg), -1), target_deg)

    def markov(self, rows: Mask) -> Markov:
        target_deg = self.ahead(np.arange(len(rows)), 1.0, rows)
        return fit_markov(self.features[:, :, MARKOV_STAGE], self.angle_deg, target_deg, rows)

    def run(self, member: Forest | Markov) -> Series:
        if isinstance(member, Forest):
            return forest_estimates(member.nodes(), self.features.reshape(len(self.features), -1))
        trials = np.split(self.features[:, :, MARKOV_STAGE].copy(), self.starts)
        return np.concatenate(
            [markov_estimates(markov_table(member), member.evidence, seen) for seen in trials]
        )

    def wear(self, members: tuple[str, ...], aim_deg: Series, span: Follower) -> _Trial:
        """With the most accurate follower that does not tremble, or failing that the calmest."""
        known = np.flatnonzero(np.isfinite(aim_deg))
        aim_deg = np.interp(np.arange(len(aim_deg)), known, aim_deg[known])
        parts = list(zip(*(np.split(v, self.starts) for v in (aim_deg, self.effort)), strict=True))
        trials = []
        for follow_s, calm in FOLLOWERS:
            calm_deg = calm * (span.highest_deg - span.lowest_deg)
            follower = span.model_copy(update={"follow_s": follow_s, "calm_deg": calm_deg})
            worn = np.concatenate([_worn(follower_record(follower), *part) for part in parts])
            pair = worn, self.angle_deg
            trials.append(
                _Trial(members, follower, worn, metrics.rmse(*pair), metrics.travel(*pair, GRID_HZ))
            )
        smooth = [trial for trial in trials if trial.travel <= MOST_TRAVEL]
        return min(smooth or trials[-1:], key=lambda trial: trial.rmse)


def _fit(
    task: str,
    shortest_s: float,
    paper_fits: Sequence[PaperFit],
    recordings: Sequence[Recording],
    options: Options,
) -> Profile:
    angle, inputs = TASKS[task].output, muscle_channels(recordings[0])
    angle_deg = grid_angles(recordings, angle, inputs, shortest_s).clip(LOWEST_DEG, HIGHEST_DEG)
    known = np.isfinite(angle_deg)
    data = _Calibration(measure(recordings, inputs, options.mains_hz), angle_deg)
    fits, done = 2 * FOLDS + 2, count(1)

    def validate(fit: Callable[[Mask], Forest | Markov]) -> Series:
        def estimate(rows: Mask) -> Series:
            estimates = data.run(fit(rows))
            options.progress(next(done) / fits)
            return estimates

        return held_out(estimate, known)

    papers, aims = {}, {}
    for paper_fit in paper_fits:
        profile, estimates = paper_fit(recordings, options)
        papers[profile.method], aims[profile.method] = profile, estimates
    aims |= {FOREST: validate(data.forest), MARKOV: validate(data.markov)}

    span = _span(angle_deg[known], data.effort[known], hangs=task == "elbow-angle")
    blends = [(FOREST, MARKOV), *((n,) for n in aims), *((FOREST, MARKOV, n) for n in papers)]
    even, *others = (data.wear(b, np.mean([aims[n] for n in b], axis=0), span) for b in blends)
    best = min(others, key=lambda trial: trial.rmse)
    chosen = best if best.rmse < (1 - CLEAR_GAIN) * even.rmse else even

    paper = next((papers[name] for name in chosen.members if name in papers), None)
    model = Learned(
        bands=data.muscles.bands,
        follower=chosen.follower,
        familiar=_familiar(data.muscles),
        paper=_paper(paper, 1 / len(chosen.members)) if paper else None,
        forest=data.forest(known) if FOREST in chosen.members else None,
        markov=data.markov(known) if MARKOV in chosen.members else None,
    )
    at_rest = np.abs(angle_deg - span.rest_deg) <= 0.05 * (span.highest_deg - span.lowest_deg)
    levels = {name: _level(recordings, name, options.mains_hz, at_rest) for name in inputs}
    options.progress(1.0)
    return Profile(
        format=1,
        task=task,
        method="auto",
        inputs=inputs,
        outputs=(angle, "confidence"),
        mains_hz=options.mains_hz,
        levels=levels,
        validation=Validation(
            rmse=chosen.rmse,
            baseline_rmse=float(np.std(angle_deg[known])),
            lag_ms=metrics.lag_ms(chosen.estimates, angle_deg, GRID_HZ),
        ),
        notes=_notes(chosen, [even, *others]),
        model=model,
    )


def _paper(profile: Profile, share: float) -> Paper:
    return Paper.model_validate({"share": share, "inputs": profile.inputs, "model": profile.model})


def _span(angle_deg: Series, working: Series, *, hangs: bool) -> Follower:
    """The range, and the rest posture: where the limb keeps still with the least effort."""
    low, high = np.percentile(angle_deg, [0.5, 99.5], method="nearest").tolist()
    window = sliding_window_view(np.pad(angle_deg, 12, mode="edge"), 25)
    still = np.ptp(window, axis=1) < 0.1 * (high - low)
    # An elbow can also balance at the top of a curl, and a walking knee is never still.
    if hangs or still.mean() < 0.1:
        still = angle_deg <= low + 0.1 * (high - low)
    quiet = still & (working <= np.percentile(working[still], 25))
    rest_deg = float(np.percentile(angle_deg[quiet], 50, method="nearest").clip(low, high))
    return Follower(rest_deg=rest_deg, lowest_deg=low, highest_deg=high, follow_s=1.0, calm_deg=0.0)


def _familiar(muscles: Muscles) -> tuple[tuple[float, ...], ...]:
    """Levels that together cover the calibration, and the same done with more effort."""
    bands, count = muscles.records(), len(muscles.inputs)
    levels = np.concatenate(
        [_loudnesses(bands, muscles.features(g), count) for g in FAMILIAR_GAINS]
    )
    return tuple(map(tuple, spread_out(levels, MOST_FAMILIAR, 0.05).round(3).tolist()))


def _level(
    recordings: Sequence[Recording], channel: str, mains_hz: float | None, at_rest: Mask
) -> Level:
    level = np.concatenate([sustained(grid_amplitude(r, channel, mains_hz)) for r in recordings])
    return elbow_fit.level_of(level, at_rest)


def _notes(chosen: _Trial, trials: list[_Trial]) -> tuple[str, ...]:
    errors = "; ".join(f"{' + '.join(trial.members)} {trial.rmse:.1f}°" for trial in trials)
    why = (
        "it has the least error"
        if chosen.rmse <= min(trial.rmse for trial in trials)
        else f"nothing beats it by {100 * CLEAR_GAIN:.0f} %"
    )
    notes = [f"Chose {' + '.join(chosen.members)}: {why} on held-out stretches ({errors})."]
    if chosen.travel > 1.5:
        notes.append(
            f"The estimate trembles: it travels {chosen.travel:.1f} times as far as the limb. "
            "A cleaner signal or another muscle would steady it."
        )
    return tuple(notes)


@kernel
def _efforts(bands: Records, features: Floats) -> Series:
    return np.array([effort(bands, step) for step in features])


@kernel
def _loudnesses(bands: Records, features: Floats, inputs: int) -> Floats:
    levels = np.empty((len(features), inputs))
    for i in range(len(features)):
        loudness(bands, features[i], levels[i])
    return levels


@kernel
def _worn(states: Records, aim_deg: Series, working: Series) -> Series:
    """The live output's mean over each step, during which it glides to the last step's result."""
    state, worn = states[0], np.empty(len(aim_deg))
    for i in range(len(aim_deg)):
        worn[i] = (state["before_deg"] + state["angle_deg"]) / 2
        follow(state, aim_deg[i], working[i])
    return worn
