"""Calibrating the knee's Hill model, in whichever way the recordings allow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from myoexo.calibration import metrics, recording_checks
from myoexo.calibration.common.grid import GRID_HZ, Series, on_grid
from myoexo.calibration.fit_options import Options
from myoexo.calibration.prediction import predict
from myoexo.calibration.profile import Profile, Validation
from myoexo.calibration.torque.dynamic_fit import Parameters, fit_torque, usual
from myoexo.calibration.torque.isometric_fit import (
    FEWEST_ANGLES,
    distinct_deg,
    find_holds,
    fit_isometric,
)
from myoexo.calibration.torque.knee_trials import Channel, Trials, knee_channels, prepare
from myoexo.controller.models.torque.knee_geometry import muscle_of
from myoexo.controller.models.torque.knee_hill import (
    ANGLES,
    LARGEST_OFFSET_NM,
    LONGEST_DELAY_MS,
    SHAPE_RANGE,
    WIDTH_RANGE,
    KneeHill,
    KneeModel,
    KneeMuscle,
)
from myoexo.controller.models.torque.knee_musculotendon import KneeMusculotendon
from myoexo.controller.models.torque.knee_residual import KneeLearned
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

# Each fold holds out several stretches, so that none takes away a whole direction of pushing.
# They are unevenly spaced, or a fold could take the same phase out of every repetition.
FOLDS, FOLD_OF_STRETCH = 4, (0, 1, 2, 3, 1, 2, 3, 0, 2, 3, 0, 1)
RELEVEL_S = (10.0, 20.0)
_ISOMETRIC = "Isometric calibration"  # stored profiles are known by this note


@dataclass(frozen=True)
class Fold:
    """`knee_nm` covers every row, and comes from a fit that left out the rows in `held`."""

    held: NDArray[np.int64]
    knee_nm: Series


@dataclass(frozen=True)
class HillFit:
    """A profile, and what a fit of its residual needs. `knee_nm` is the model's, on the grid."""

    profile: Profile
    model: KneeHill | KneeMusculotendon
    trials: Trials
    isometric: bool
    folds: list[Fold]
    knee_nm: Series


def fit_knee_hill(recordings: Sequence[Recording], options: Options) -> Profile:
    return with_command_note(fit_hill(recordings, options), recordings).profile


def fit_hill(recordings: Sequence[Recording], options: Options) -> HillFit:
    trials, channels = prepare(recordings, options)
    _check_torque_sign(recordings, trials)
    earlier = _earlier_scales(trials, options.previous)
    scales = np.array([earlier.get(muscle, 1.0) for muscle in trials.muscles])
    holds = find_holds(trials)
    held_deg = distinct_deg([np.median(trials.knee_deg[hold]) for hold in holds])
    isometric = len(held_deg) >= FEWEST_ANGLES
    if not isometric and not earlier:
        _check_angles(recordings, trials, held_deg)

    def calibrate(part: Trials) -> tuple[Parameters, dict[str, str]]:
        if isometric:
            return fit_isometric(part, holds, scales)
        return fit_torque(part, usual(part, scales)), {}

    held_out, folds = np.full(len(trials.knee_nm), np.nan), []
    stretches = np.array_split(np.flatnonzero(np.isfinite(trials.knee_nm)), len(FOLD_OF_STRETCH))
    for fold in range(FOLDS):
        rows = np.concatenate([stretches[n] for n, f in enumerate(FOLD_OF_STRETCH) if f == fold])
        knee_nm = trials.knee_nm.copy()
        knee_nm[rows] = np.nan
        folds.append(Fold(rows, calibrate(replace(trials, knee_nm=knee_nm))[0].knee_nm(trials)))
        held_out[rows] = folds[-1].knee_nm[rows]
        options.progress((fold + 1) / (FOLDS + 1))
    found, doubts = calibrate(trials)
    options.progress(1.0)

    model = _model(trials, channels, found, options)
    notes = [
        *(_isometric_notes(held_deg, doubts) if isometric else _dynamic_notes(trials, earlier)),
        *_bound_notes(model, trials),
        *maximum_notes(trials, options),
    ]
    profile = Profile(
        format=1,
        task="knee-torque",
        method="hill",
        inputs=(*(channel.name for channel in channels), *ANGLES),
        outputs=model.outputs,
        mains_hz=options.mains_hz,
        levels={channel.name: channel.level for channel in channels},
        model=model,
        notes=tuple(notes),
        validation=validation(held_out, trials),
    )
    return HillFit(profile, model, trials, isometric, folds, found.knee_nm(trials))


def validation(held_out_nm: Series, trials: Trials) -> Validation:
    return Validation(
        rmse=min(metrics.rmse(held_out_nm, trials.knee_nm), 1000.0),
        baseline_rmse=float(np.nanstd(trials.knee_nm)),
        lag_ms=metrics.lag_ms(held_out_nm, trials.knee_nm, GRID_HZ),
    )


def command_error(fit: HillFit, recordings: Sequence[Recording]) -> tuple[float, float]:
    """The RMSE of `knee_nm_active`, which is all that the motor is told, against the torque that
    follows it; and by how many ms it leads that torque."""
    parts = [on_grid(predict(fit.profile, r)["knee_nm_active"], r.rate_hz) for r in recordings]
    command_nm, leads_ms = np.concatenate(parts), range(0, 2 * int(LONGEST_DELAY_MS), 5)
    return min(
        (metrics.rmse(fit.trials.delayed(ms / 1000 * GRID_HZ, command_nm), fit.trials.knee_nm), ms)
        for ms in leads_ms
    )


def with_command_note(fit: HillFit, recordings: Sequence[Recording]) -> HillFit:
    error_nm, lead_ms = command_error(fit, recordings)
    note = (
        f"The motor's command leaves out passive force, and leads the torque by {lead_ms:.0f} ms. "
        f"Its RMSE on these recordings is {error_nm:.1f} N·m."
    )
    return replace(
        fit, profile=fit.profile.model_copy(update={"notes": (*fit.profile.notes, note)})
    )


def _check_torque_sign(recordings: Sequence[Recording], trials: Trials) -> None:
    """Only when the torque negated is far the better fit, since antagonists work too."""

    def error_nm(knee_nm: Series) -> float:
        signed = replace(trials, knee_nm=knee_nm)
        return metrics.rmse(usual(signed, np.ones(len(trials.muscles))).knee_nm(signed), knee_nm)

    if error_nm(-trials.knee_nm) < 0.8 * error_nm(trials.knee_nm):
        raise InputError(
            f"{recording_checks.sources(recordings)}: knee_nm runs against the muscles, so its "
            "sign looks wrong. Make extension positive, and check that each electrode is on its "
            "muscle."
        )


def only_levels_change(recordings: Sequence[Recording], options: Options, method: str) -> bool:
    """Whether `previous` is to be re-levelled. Otherwise only its tendon scales carry over."""
    if not (previous := options.previous) or options.mvc or options.paper_filter or options.anatomy:
        return False
    muscles = {muscle_of(name) for name in previous.levels}
    alike = all(
        {*previous.inputs} <= {*r.channels} and {*map(muscle_of, knee_channels(r))} == muscles
        for r in recordings
    )
    brief = RELEVEL_S[0] <= round(recording_checks.seconds(recordings), 1) <= RELEVEL_S[1]
    if not (alike and brief and method in ("auto", previous.method)):
        return False
    # A movement after held pushes is the second half of the paper's calibration (§IV-B).
    spans_deg = [np.ptp(np.nanpercentile(r["knee_deg"], [1, 99])) for r in recordings]
    pushed = any(note.startswith(_ISOMETRIC) for note in previous.notes)
    return not (pushed and max(spans_deg) >= recording_checks.LEAST_MOVEMENT_DEG)


def _earlier_scales(trials: Trials, previous: Profile | None) -> dict[str, float]:
    if previous is None:
        return {}
    model = previous.model.hill if isinstance(previous.model, KneeLearned) else previous.model
    if not isinstance(model, KneeModel):
        raise InputError("The previous profile holds no tendon scales. Give one for knee-torque.")
    muscles = model.muscles
    return {name: muscles[name].tendon_scale for name in trials.muscles if name in muscles}


def _check_angles(recordings: Sequence[Recording], trials: Trials, held_deg: list[float]) -> None:
    effort_nm = np.nan_to_num(np.abs(trials.knee_nm - np.nanmedian(trials.knee_nm)))
    still = np.abs(trials.knee_deg - np.roll(trials.knee_deg, round(GRID_HZ / 2))) < 2
    held = bool(held_deg) and effort_nm[still].sum() > 0.9 * effort_nm.sum()
    if (
        held
        or np.ptp(np.percentile(trials.knee_deg, [1, 99])) < recording_checks.LEAST_MOVEMENT_DEG
    ):
        raise InputError(
            f"{recording_checks.sources(recordings)} has too few angles: the knee stays near "
            f"{_degrees(held_deg or [float(np.median(trials.knee_deg))])}. Record pushes at "
            f"{FEWEST_ANGLES} or more angles across the range, or a movement such as a "
            "sit-to-stand, or give an earlier profile (--previous)."
        )


def _model(
    trials: Trials, channels: list[Channel], found: Parameters, options: Options
) -> KneeHill:
    muscles = {
        muscle: KneeMuscle(
            whitening_hz=channel.whitening_hz,
            rest=channel.rest,
            mvc=channel.mvc,
            shape=float(found.shape[m]),
            max_force_n=float(found.max_force_n[m]),
            tendon_scale=float(found.tendon_scale[m]),
            passive=float(found.passive[m]),
        )
        for m, (muscle, channel) in enumerate(zip(trials.muscles, channels, strict=True))
    }
    return KneeHill(
        envelope="paper" if options.paper_filter else "adaptive",
        width=found.width,
        delay_ms=float(found.delay_ms),
        offset_nm=float(found.offset_nm),
        muscles=muscles,
    )


def maximum_notes(trials: Trials, options: Options) -> Iterator[str]:
    if options.mvc is None:
        yield (
            f"With no maximal contraction (--mvc), A is kept above {trials.lowest_shape:g}, and F0 "
            "is the force at an assumed maximum, not the wearer's strength."
        )


def _degrees(angles_deg: list[float]) -> str:
    return ", ".join(f"{angle:.0f}°" for angle in angles_deg)


def _isometric_notes(held_deg: list[float], doubts: dict[str, str]) -> Iterator[str]:
    yield f"{_ISOMETRIC}, from pushes at {_degrees(held_deg)}."
    if doubts:
        listed = ", ".join(f"{muscle} ({doubt})" for muscle, doubt in doubts.items())
        yield (
            f"Undetermined, and kept near the earlier or the published tendon scale: {listed}. "
            "Only strong pushes in both directions, against a load cell, can settle them."
        )


def _dynamic_notes(trials: Trials, earlier: dict[str, float]) -> Iterator[str]:
    yield "Dynamic calibration, which does not fit tendon scales."
    if earlier:
        yield f"Tendon scales carried over from the previous profile: {', '.join(earlier)}."
    if published := [muscle for muscle in trials.muscles if muscle not in earlier]:
        yield f"Tendon scales as published: {', '.join(published)}."


def _bound_notes(model: KneeHill, trials: Trials) -> Iterator[str]:
    values = [
        ("the delay", model.delay_ms, (0.0, LONGEST_DELAY_MS), " ms"),
        ("the force–length width", model.width, WIDTH_RANGE, ""),
        ("the offset", model.offset_nm, (-LARGEST_OFFSET_NM, LARGEST_OFFSET_NM), " N·m"),
    ]
    for name, muscle in model.muscles.items():
        values.append((f"F0 of {name}", muscle.max_force_n, trials.force_range_n, " N"))
        values.append((f"A of {name}", muscle.shape, SHAPE_RANGE, ""))
    reached = [
        f"{name} ({bound:.5g}{unit})"
        for name, value, bounds, unit in values
        for bound in bounds
        if abs(value - bound) < 0.002 * (bounds[1] - bounds[0])
    ]
    if reached:
        yield (
            f"At a bound: {', '.join(reached)}. Such a value is not the wearer's own: the muscle "
            "may have been idle, or may stand in for one that is not measured."
        )
