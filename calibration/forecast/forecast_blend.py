"""`auto` for the forecast: candidates blended by their errors on held-out stretches."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.optimize import nnls

from myoexo.calibration.common.grid import GRID_HZ, Series
from myoexo.calibration.fit_options import Options
from myoexo.calibration.forecast.forecast_examples import FOLDS, Examples, gather
from myoexo.calibration.forecast.kernel_ridge import (
    RECIPES,
    angle_only,
    blend,
    fit_regressions,
    plain_slopes,
)
from myoexo.calibration.forecast.narx import fit_network
from myoexo.calibration.profile import Profile
from myoexo.controller.models.forecast_blend import Forecast, HedgedForecast
from myoexo.controller.models.forecast_regressors import HORIZONS_MS
from myoexo.recordings.recording import Recording

CANDIDATES = (*RECIPES, "narx")
# A few strides cannot rank the candidates surely, so the blend leans towards equal shares,
# as strongly as this much held-out data would pull it away from them.
CAUTION_S = 5.0
LEAST_SHARE = 0.1


def fit_forecast_auto(
    angle: str, recordings: Sequence[Recording], options: Options, hedged: bool = False
) -> Profile:
    examples = gather(recordings, angle, options.mains_hz)
    estimates, errors = [], []
    for done, (training, held) in enumerate(examples.folds(), 1):
        fits: list[Callable[[Series], Series]] = [*fit_regressions(examples, training).values()]
        fits.append(fit_network(examples, training))
        estimates.append(np.stack([fit(examples.features[held]) for fit in fits], axis=-1))
        errors.append(estimates[-1] - examples.change_deg[held, :, None])
        options.progress(done / (FOLDS + 1))
    # The stretch that is scored has no say in its shares either.
    held_out = np.concatenate(
        [(e * _shares(errors[:n] + errors[n + 1 :])).sum(axis=-1) for n, e in enumerate(estimates)]
    )
    shares = _shares(errors).T
    fitted = fit_regressions(examples, examples.everything)
    kind = partial(HedgedForecast, plain=plain_slopes(fitted)) if hedged else Forecast
    model = kind(
        regression=blend(list(zip(fitted.values(), shares[:-1], strict=True))),
        network=(
            fit_network(examples, examples.everything).scaled(shares[-1])
            if shares[-1].any()
            else None
        ),
        **examples.shared_fields(angle_only(fitted)),
    )
    options.progress(1.0)
    notes = _notes(examples, np.concatenate(estimates), shares, held_out)
    return examples.profile(model, held_out, notes)


def _shares(errors: list[Series]) -> Series:
    """(rows, horizons, candidates) → for each horizon, shares that are positive and sum to 1."""
    found = []
    for error in np.concatenate(errors).transpose(1, 0, 2):
        error = error / max(np.linalg.norm(error, axis=0).min(), 1e-9)
        count, caution = error.shape[1], CAUTION_S * GRID_HZ / len(error)
        # With the sum asked to be 1 in a last row, rescaling gives the constrained minimum.
        system = np.vstack([error, np.sqrt(caution) * np.eye(count), np.ones(count)])
        shares = nnls(system, np.r_[np.zeros(len(system) - 1), 1.0])[0]
        shares[shares < LEAST_SHARE * shares.sum()] = 0.0
        found.append(shares / shares.sum())
    return np.array(found)


def _notes(examples: Examples, estimates: Series, shares: Series, held_out: Series) -> list[str]:
    horizons = ", ".join(map(str, HORIZONS_MS))
    notes = [
        f"Blended by their errors on held-out stretches, to {examples.rmse(held_out):.2f}° RMSE. "
        f"Shares are for {horizons} ms."
    ]
    for n, name in enumerate(CANDIDATES):
        percents = ", ".join(f"{100 * share:.0f}" for share in shares[n])
        outcome = f"shares {percents} %" if shares[n].any() else "left out, as it added nothing"
        notes.append(f"{name}: {examples.rmse(estimates[..., n]):.2f}° alone; {outcome}.")
    return notes
