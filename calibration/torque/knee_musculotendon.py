"""Calibrating the knee's musculotendon model, on the trials and folds of the Hill model's fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from myoexo.calibration.common.grid import Series
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import Profile
from myoexo.calibration.torque.knee_hill import (
    Fold,
    HillFit,
    fit_hill,
    maximum_notes,
    validation,
    with_command_note,
)
from myoexo.calibration.torque.knee_trials import Mask
from myoexo.calibration.torque.musculotendon_fit import FIRM, OWN, UNDETERMINED, Problem
from myoexo.controller.models.torque.knee_geometry import MUSCLES
from myoexo.controller.signals.activation import is_raw
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording


def fit_knee_musculotendon(recordings: Sequence[Recording], options: Options) -> Profile:
    hill = fit_hill(recordings, options.during(0.0, 0.1))
    return with_command_note(fit_musculotendon(hill, options.during(0.1, 1.0)), recordings).profile


def fit_musculotendon(hill: HillFit, options: Options) -> HillFit:
    trials, known = hill.trials, options.anatomy or MUSCLES
    if missing := [name for name in trials.muscles if name not in known]:
        raise InputError(
            f"The OpenSim model has no {' or '.join(missing)}. Give one whose right leg's muscles "
            "are named as in gait2392 or Rajagopal's model, or leave those channels out."
        )
    # The stiff model's tendon scales are those of held pushes, of an earlier profile, or 1.
    scales = np.array([muscle.tendon_scale for muscle in hill.model.muscles.values()])
    anatomies = [known[name] for name in trials.muscles]
    raw = np.array([is_raw(name) for name in hill.profile.levels])
    problem = Problem(trials, hill.model, raw, anatomies, scales ** (not options.anatomy))
    even = np.ones(len(problem.priors))
    steps, left = problem.solve(trials.knee_nm, even, 0 * even)
    firmness = np.where(undetermined := left > UNDETERMINED, FIRM, 1.0)
    steps, _ = problem.solve(trials.knee_nm, firmness, steps * ~undetermined)
    held_out, folds = np.full(len(trials.knee_nm), np.nan), []
    for done, fold in enumerate(hill.folds, 2):
        options.progress(done / (2 + len(hill.folds)))
        knee_nm = trials.knee_nm.copy()
        knee_nm[fold.held] = np.nan
        found_nm = problem.knee_nm(problem.solve(knee_nm, firmness, steps)[0])
        folds.append(Fold(fold.held, found_nm))
        held_out[fold.held] = found_nm[fold.held]
    options.progress(1.0)
    model = problem.model(steps)
    source = "the wearer's OpenSim model" if options.anatomy else "gait2392"
    notes = (
        *hill.profile.notes[: hill.isometric],  # which says at what angles the pushes were
        f"The muscles' geometry is that of {source}.",
        *_parameter_notes(problem, trials.muscles, steps, undetermined),
        *maximum_notes(trials, options),
    )
    fields = {"model": model, "outputs": model.outputs, "notes": notes}
    profile = hill.profile.model_copy(update=fields | {"validation": validation(held_out, trials)})
    knee_nm = problem.knee_nm(steps)
    return replace(hill, profile=profile, model=model, folds=folds, knee_nm=knee_nm)


def _parameter_notes(
    problem: Problem, muscles: Sequence[str], steps: Series, undetermined: Mask
) -> Iterator[str]:
    def listed(chosen: Mask) -> str:
        own, shared = np.split(chosen, [len(OWN) * len(muscles)])
        parts = [
            f"the {prior.words} of {', '.join(np.array(muscles)[row])}"
            for prior, row in zip(OWN.values(), own.reshape(len(OWN), -1), strict=True)
            if row.any()
        ]
        return "; ".join(
            parts + [problem.priors[n - len(shared)].words for n in np.flatnonzero(shared)]
        )

    if undetermined.any():
        yield f"Undetermined by these data, and kept near the usual value: {listed(undetermined)}."
    bounded = [
        any(
            abs(value - end) < 0.002 * np.ptp(prior.bounds) and end != prior.usual
            for end in prior.bounds
        )
        for value, prior in zip(problem.values(steps), problem.priors, strict=True)
    ]
    if any(bounded):
        yield f"At a bound, and so not the wearer's own: {listed(np.array(bounded))}."
