"""`auto` for the knee's torque: the better muscle model, and a learned residual if that helps."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import nnls

from myoexo.calibration import metrics
from myoexo.calibration.common.grid import GRID_HZ, Series
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import Profile
from myoexo.calibration.torque.knee_hill import (
    Fold,
    HillFit,
    command_error,
    fit_hill,
    with_command_note,
)
from myoexo.calibration.torque.knee_musculotendon import fit_musculotendon
from myoexo.calibration.torque.residual_regressions import (
    CANDIDATES,
    blend,
    each_alone_nm,
    fit_candidates,
    grid_features,
)
from myoexo.controller.models.torque.knee_residual import KneeLearned
from myoexo.recordings.recording import Recording

# In less, the held-out stretches are pieces of one movement, which a model merely joins up.
SHORTEST_S = 8.0
# Rows this near a held-out stretch resemble it too much to be learned from.
GAP_S = 0.1
MUST_GAIN = 0.1
LEAST_SHARE = 0.1
HILL_PROGRESS, MODELS_PROGRESS = 0.1, 0.7


def fit_torque_auto(recordings: Sequence[Recording], options: Options) -> Profile:
    hill = fit_hill(recordings, options.during(0.0, HILL_PROGRESS))
    chosen, choice = _driver(recordings, hill, options.during(HILL_PROGRESS, MODELS_PROGRESS))
    chosen = with_command_note(chosen, recordings)
    profile = _with_residual(recordings, chosen, options.during(MODELS_PROGRESS, 1.0).progress)
    options.progress(1.0)
    return _noted(profile, choice)


def _driver(
    recordings: Sequence[Recording], hill: HillFit, options: Options
) -> tuple[HillFit, str]:
    if np.isfinite(hill.trials.knee_nm).sum() < SHORTEST_S * GRID_HZ:
        return hill, f"Chose hill to drive the orthosis: musculotendon needs {SHORTEST_S:g} s."
    fuller = fit_musculotendon(hill, options)
    # A model may owe its gain to passive force, which the motor is never given.
    fuller_nm, hill_nm = (command_error(each, recordings)[0] for each in (fuller, hill))
    better = fuller_nm < (1 + MUST_GAIN) * hill_nm and _clearly_better(fuller.folds, hill)
    return fuller if better else hill, (
        f"Chose {'musculotendon' if better else 'hill'} to drive the orthosis. On held-out "
        f"stretches, musculotendon gives {fuller.profile.validation.rmse:.2f} N·m RMSE, and hill "
        f"{hill.profile.validation.rmse:.2f} N·m. Their commands give {fuller_nm:.1f} and "
        f"{hill_nm:.1f} N·m."
    )


def _clearly_better(folds: Sequence[Fold], than: HillFit) -> bool:
    """By a tenth on the held-out stretches, and in most of the folds."""
    squares = np.array(
        [
            [np.sum((f.knee_nm - than.trials.knee_nm)[f.held] ** 2) for f in each]
            for each in (folds, than.folds)
        ]
    )
    lower = squares[0].sum() < (1 - MUST_GAIN) ** 2 * squares[1].sum()
    return bool(lower and np.mean(squares[0] < squares[1]) > 0.5)


def _with_residual(
    recordings: Sequence[Recording], hill: HillFit, progress: Callable[[float], None]
) -> Profile:
    reference_nm = hill.trials.knee_nm
    known = np.isfinite(reference_nm)
    if hill.isometric:
        return _noted(
            hill.profile, "No learned residual: pushes at held angles teach nothing of movement."
        )
    if known.sum() < SHORTEST_S * GRID_HZ:
        return _noted(
            hill.profile,
            f"No learned residual: it needs {SHORTEST_S:g} s of repeated movement.",
        )

    features = grid_features(recordings, hill)
    hill_nm, each_nm = _held_out(hill, features, progress)
    missed_nm, blend_nm = reference_nm - hill_nm, hill_nm.copy()
    for fold in hill.folds:
        # The stretches that are scored have no say in their shares either.
        others = np.setdiff1d(np.flatnonzero(known), fold.held)
        blend_nm[fold.held] += each_nm[fold.held] @ _shares(each_nm[others], missed_nm[others])
    shares = _shares(each_nm[known], missed_nm[known])
    errors = (
        f"{metrics.rmse(blend_nm, reference_nm):.2f} N·m RMSE on held-out stretches, against "
        f"{hill.profile.validation.rmse:.2f} N·m without it"
    )
    if not _clearly_better([Fold(fold.held, blend_nm) for fold in hill.folds], hill):
        return _noted(hill.profile, f"No learned residual: it gave no clear gain ({errors}).")

    whole = fit_candidates(
        features[known], len(hill.model.muscles), hill.knee_nm[known], reference_nm[known]
    )
    model = KneeLearned(hill=hill.model, residual=blend(whole, shares.tolist()))
    notes = [
        f"A learned residual changes knee_nm alone: {errors}. It never reaches the motor, so the "
        "verdict leaves it out."
    ]
    for name, alone_nm, share in zip(CANDIDATES, each_nm.T, shares, strict=True):
        outcome = f"share {100 * share:.0f} %" if share else "left out, as it added nothing"
        notes.append(f"With {name}: {metrics.rmse(alone_nm, missed_nm):.2f} N·m; {outcome}.")
    return _noted(hill.profile.model_copy(update={"model": model}), *notes)


def _held_out(
    hill: HillFit, features: Series, progress: Callable[[float], None]
) -> tuple[Series, Series]:
    """The Hill model's torque and each candidate's residual, from fits that left the row out."""
    reference_nm, muscles = hill.trials.knee_nm, len(hill.model.muscles)
    hill_nm = np.full(len(features), np.nan)
    each_nm = np.full((len(features), len(CANDIDATES)), np.nan)
    for done, fold in enumerate(hill.folds, 1):
        held = np.isin(np.arange(len(features)), fold.held)
        rows = np.isfinite(reference_nm) & ~maximum_filter1d(held, 2 * round(GAP_S * GRID_HZ) + 1)
        whole = fit_candidates(features[rows], muscles, fold.knee_nm[rows], reference_nm[rows])
        hill_nm[held] = fold.knee_nm[held]
        each_nm[held] = each_alone_nm(whole, features[held], hill_nm[held])
        progress(done / (len(hill.folds) + 1))
    return hill_nm, each_nm


def _shares(each_nm: Series, missed_nm: Series) -> Series:
    """Stacking (Breiman 1996): positive, with a sum of at most 1."""
    shares = nnls(each_nm, missed_nm)[0]
    shares[shares < LEAST_SHARE] = 0.0
    return np.asarray(shares / max(shares.sum(), 1.0))


def _noted(profile: Profile, *notes: str) -> Profile:
    return profile.model_copy(update={"notes": (*notes, *profile.notes)})
