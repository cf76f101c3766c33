"""`auto` for the elbow's and the knee's angle: fit the candidates, and choose their blend."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from myoexo.calibration import metrics, recording_checks
from myoexo.calibration.angle import effort_map, elbow_hill
from myoexo.calibration.angle.blend_confidence import fit_familiarity
from myoexo.calibration.angle.blend_examples import measure
from myoexo.calibration.angle.blend_members import Members
from myoexo.calibration.angle.lwpr import validated_lwpr
from myoexo.calibration.angle.polynomial import validated_polynomial
from myoexo.calibration.common.grid import (
    GRID_HZ,
    Series,
    grid_amplitude,
    grid_angles,
    level_of,
    sustained,
)
from myoexo.calibration.common.held_out import FOLDS, Mask, held_out
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import Level, Profile, Validation
from myoexo.calibration.tasks import TASKS
from myoexo.controller.estimator import HIGHEST_DEG, LOWEST_DEG, is_muscle
from myoexo.controller.models.angle_blend import MOST_BANDS, Follower, Learned, Paper
from myoexo.controller.models.elbow_hill import BICEPS
from myoexo.controller.models.forest import LEAF, Forest, Tree
from myoexo.controller.models.lwpr import MOST_INPUTS
from myoexo.controller.models.markov import Markov
from myoexo.recordings.recording import Recording

MOST_TRAVEL = 1.1
# A few held-out movements are a noisy judge, so the first blend yields only to a clear gain: this
# share of its error in a calibration of 15 s, and less in a longer one.
CLEAR_GAIN, CLEAR_GAIN_S = 0.07, 15.0
# These need twice that gain: their narrow wins on real knees did not last on later movements.
_MEMORYLESS = frozenset({"polynomial", "lwpr"})
BACKWARDS_BETTER = 0.75
# If the limb then stops or slows, a lead is an overshoot. So it spans at most this share of the
# range, at the calibration's pace. A calibration is slow if that share takes `SLOW_S` or more.
LEAD_SHARE, SLOW_S = 0.1, 0.2

FOREST, MARKOV, REST = "trees", "Markov filter", "the rest posture"
# A published method: its profile, and its held-out estimates on the grid.
PaperFit = Callable[[Sequence[Recording], Options], tuple[Profile, Series]]
_Followers = tuple[tuple[float, float], ...]  # prompt to calm: seconds, and share of the range


class _Joint(NamedTuple):
    task: str
    shortest_s: float
    hangs: bool
    leads_s: tuple[float, float]  # for a brisk calibration, and the most for a slow one
    followers: _Followers


# An elbow's prompt follower needs slow lifts to be judged on: brisk ones hide its trembling.
_CALM = ((0.04, 0.16), (0.06, 0.2))
_PROMPT = ((0.04, 0.1), (0.04, 0.13))
_ELBOW = _Joint("elbow-angle", elbow_hill.SHORTEST_S, True, (0.14, 0.3), _CALM)
_KNEE = _Joint("knee-angle", 2.0, False, (0.08, 0.08), ((0.03, 0.03), (0.03, 0.08), *_CALM))


class _Blend(NamedTuple):
    """In equal parts, and how it did on held-out stretches."""

    members: tuple[str, ...]
    follower: Follower
    estimates: Series
    rmse: float
    travel: float

    @property
    def name(self) -> str:
        return " + ".join(self.members)


def fit_elbow_auto(recordings: Sequence[Recording], options: Options) -> Profile:
    papers = [elbow_hill.validated_hill] if any(name in recordings[0] for name in BICEPS) else []
    return _fit(_ELBOW, papers, recordings, options)


def fit_knee_auto(recordings: Sequence[Recording], options: Options) -> Profile:
    suited = (
        recording_checks.seconds(recordings) >= effort_map.SHORTEST_S
        and sum(map(is_muscle, recordings[0].channels)) <= MOST_INPUTS
    )
    papers = [validated_polynomial, validated_lwpr] if suited else []
    return _fit(_KNEE, papers, recordings, options)


def _fit(
    joint: _Joint, paper_fits: Sequence[PaperFit], recordings: Sequence[Recording], options: Options
) -> Profile:
    angle, inputs = (
        TASKS[joint.task].output,
        recording_checks.muscle_channels(recordings[0], MOST_BANDS // 2),
    )
    angle_deg = grid_angles(recordings, angle, inputs, joint.shortest_s)
    muscles = measure(recordings, inputs, options.mains_hz)
    stride_s = LEAD_SHARE * _crossing_s(angle_deg)
    lead_s = float(np.clip(stride_s, *joint.leads_s))
    slow = joint is _ELBOW and stride_s >= SLOW_S
    # In slow lifts the biceps trades work with the other flexors; a second muscle can tell.
    sharing = tuple(name for name in BICEPS if name in inputs and slow and len(inputs) > 1)
    data = Members(muscles, angle_deg.clip(LOWEST_DEG, HIGHEST_DEG), lead_s, sharing)
    rest_deg, low_deg, high_deg = data.postures_deg(hangs=joint.hangs)
    followers = [
        Follower(
            rest_deg=rest_deg,
            lowest_deg=low_deg,
            highest_deg=high_deg,
            follow_s=follow_s,
            calm_deg=calm * (high_deg - low_deg),
        )
        for follow_s, calm in (_PROMPT if slow else ()) + joint.followers
    ]
    done = count(1)

    def validate(members: Members, fit: Callable[[Mask], Forest | Markov]) -> Series:
        def estimate(rows: Mask) -> Series:
            options.progress(next(done) / (3 * FOLDS + 2))
            return members.run(fit(rows))

        return held_out(estimate, members.known)

    papers, aims = {}, {}
    for paper_fit in paper_fits:
        profile, estimates = paper_fit(recordings, replace(options, progress=Options.progress))
        papers[profile.method], aims[profile.method] = profile, estimates
    aims |= {FOREST: validate(data, data.forest), MARKOV: validate(data, data.markov)}
    tried = [(FOREST, MARKOV), *((n,) for n in aims), *((FOREST, MARKOV, n) for n in papers)]
    if sharing:  # only the trees learn of that drift, so they are the ones to beat
        tried.sort(key=lambda members: members != (FOREST,))
    chosen, note = _choose([_blend(data, {n: aims[n] for n in t}, followers) for t in tried])

    # Any rhythm can be learned as the clock of another, so a good validation is not proof enough.
    baseline_deg, backwards = float(np.nanstd(angle_deg)), data.backwards()
    given_deg = metrics.rmse(aims[MARKOV], angle_deg)
    reversed_deg = metrics.rmse(validate(backwards, backwards.markov), angle_deg)
    if chosen.rmse <= baseline_deg / 2 and reversed_deg < BACKWARDS_BETTER * given_deg:
        chosen = _blend(data, {REST: np.full(len(angle_deg), rest_deg)}, followers)
        note = (
            f"Chose to stay at rest: the EMG tells the angle better when played backwards "
            f"({reversed_deg:.1f}° against {given_deg:.1f}°), so it only shares the movement's "
            "rhythm. Check that both were recorded together, on one clock."
        )

    at_rest = np.abs(data.angle_deg - rest_deg) <= 0.05 * (high_deg - low_deg)
    profile = Profile(
        format=1,
        task=joint.task,
        method="auto",
        inputs=inputs,
        outputs=(angle, "confidence"),
        mains_hz=options.mains_hz,
        levels={name: _level(recordings, name, options.mains_hz, at_rest) for name in inputs},
        validation=Validation(
            rmse=chosen.rmse,
            baseline_rmse=baseline_deg,
            lag_ms=metrics.lag_ms(chosen.estimates, angle_deg, GRID_HZ),
        ),
        notes=(note, f"Relaxed muscles give {round(rest_deg)}°."),
        model=_model(data, chosen, papers),
    )
    options.progress(1.0)
    return profile


def _crossing_s(angle_deg: Series) -> float:
    """How long the whole range takes, at the speed of the calibration's quicker movements."""
    known_deg, steps = angle_deg[np.isfinite(angle_deg)], round(0.2 * GRID_HZ)
    speed_deg_s = np.abs(known_deg[steps:] - known_deg[:-steps]) * GRID_HZ / steps
    low_deg, high_deg = np.percentile(known_deg, [1, 99])
    return float((high_deg - low_deg) / max(np.percentile(speed_deg_s, 90), 1.0))


def _blend(data: Members, aims: dict[str, Series], followers: list[Follower]) -> _Blend:
    """With the most accurate follower that does not tremble, or failing that the calmest."""
    aim_deg, blends = np.mean(list(aims.values()), axis=0), []
    for follower in followers:
        worn = data.worn(aim_deg, follower)
        rmse, travel = (
            metrics.rmse(worn, data.angle_deg),
            metrics.travel(worn, data.angle_deg, GRID_HZ),
        )
        blends.append(_Blend(tuple(aims), follower, worn, rmse, travel))
    smooth = [blend for blend in blends if blend.travel <= MOST_TRAVEL]
    return min(smooth or blends[-1:], key=lambda blend: blend.rmse)


def _choose(blends: list[_Blend]) -> tuple[_Blend, str]:
    usual = blends[0]
    gain = CLEAR_GAIN * math.sqrt(CLEAR_GAIN_S * GRID_HZ / len(usual.estimates))

    def needed(blend: _Blend) -> float:
        return gain * (2 if _MEMORYLESS.intersection(blend.members) else 1)

    clear = [blend for blend in blends if blend.rmse < (1 - needed(blend)) * usual.rmse]
    if clear:
        chosen, why = min(clear, key=lambda blend: blend.rmse), "it is clearly better"
    else:
        chosen, why = usual, "nothing is clearly better"
    errors = "; ".join(f"{blend.name} {blend.rmse:.1f}°" for blend in blends)
    return chosen, f"Chose {chosen.name}: {why} on held-out stretches ({errors})."


def _model(data: Members, blend: _Blend, papers: dict[str, Profile]) -> Learned:
    forest = data.forest(data.known) if FOREST in blend.members else None
    if REST in blend.members:
        forest = Forest(trees=(Tree(features=(LEAF,), values=(blend.follower.rest_deg,)),))
    paper = None
    for name in papers.keys() & set(blend.members):
        stored = {"inputs": papers[name].inputs, "model": papers[name].model}
        paper = Paper.model_validate({"share": 1 / len(blend.members), **stored})
    familiar, doubtful = fit_familiarity(data.muscles)
    return Learned(
        bands=data.muscles.bands,
        follower=blend.follower,
        familiar=familiar,
        doubtful=doubtful,
        paper=paper,
        forest=forest,
        markov=data.markov(data.known) if MARKOV in blend.members else None,
    )


def _level(
    recordings: Sequence[Recording], channel: str, mains_hz: float | None, at_rest: Mask
) -> Level:
    level = np.concatenate([sustained(grid_amplitude(r, channel, mains_hz)) for r in recordings])
    return level_of(level, at_rest)
