"""Re-levelling: the model stays, and each channel is brought back to the levels that it knows.

The search always starts from the full calibration, so nothing builds up from day to day.
"""

from collections.abc import Sequence

import numpy as np

from myoexo.calibration import metrics, recording_checks
from myoexo.calibration.common.grid import GRID_HZ, peak_above
from myoexo.calibration.common.signal_path import signature
from myoexo.calibration.evidence import evidence
from myoexo.calibration.fit_options import Options
from myoexo.calibration.profile import Electrode, Level, Profile, Relevel, Validation
from myoexo.calibration.relevelling.misfits import exchanges, misfits
from myoexo.calibration.relevelling.search import best
from myoexo.calibration.relevelling.today import SHORTEST_S, Channels, Trials
from myoexo.calibration.tasks import TASKS
from myoexo.controller.models.torque.knee_residual import KneeLearned
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording


def check_options(previous: Profile, method: str, options: Options) -> None:
    if method not in ("auto", previous.method) or options.mvc or options.paper_filter:
        raise InputError(
            f"Re-levelling keeps the previous profile's model ({previous.method}). Leave out "
            "method, mvc and paper_filter, or leave out previous (--previous) to calibrate in full."
        )


def relevel(
    previous: Profile, recordings: Sequence[Recording], options: Options, method: str = "auto"
) -> Profile:
    """The recordings are free of hum already."""
    check_options(previous, method, options)
    first = _as_calibrated(previous, options.mains_hz)
    _check(first, recordings)
    trials, channels = Trials(first, first.model, recordings), Channels(first, recordings)
    choice, setting, unseen = best(trials, channels)
    if isinstance(first.model, KneeLearned):
        # The verdict is on the part that drives the motor, since angles alone can predict a regular
        # movement's torque and would hide useless EMG.
        trials = Trials(first, first.model.hill, recordings)
        unseen = trials.estimates(setting)
    options.progress(0.6)
    validation = Validation(
        rmse=min(metrics.rmse(unseen, trials.truth), 1000.0),
        baseline_rmse=trials.baseline,
        lag_ms=metrics.lag_ms(unseen[:, 0], trials.truth[:, 0], GRID_HZ),
    )
    joint = first.task.partition("-")[0]
    flaws = [*misfits(trials, channels, setting), *exchanges(trials, channels, joint)]
    if first.poor:
        flaws.append("the full calibration behind it was poor")
    electrodes, levels = {}, {}
    for name, zero, gain, rest in zip(
        channels.names, *(v.tolist() for v in (*setting[:2], channels.rest)), strict=True
    ):
        then = first.levels[name]
        electrodes[name] = Electrode(zero=zero, gain=gain, calibrated=then)
        # A brief movement need not reach the peak, but it does show today's noise.
        levels[name] = Level(
            rest=rest, peak=peak_above(rest, rest + (then.peak - then.rest) / gain)
        )
    changes = ", ".join(f"{name} {1 / each.gain:.2f}" for name, each in electrodes.items())
    options.progress(1.0)
    return first.model_copy(
        update={
            "levels": levels,
            "signatures": {name: signature(recordings, name, levels[name]) for name in levels},
            "validation": validation,
            "evidence": evidence(first, recordings, needed=1),
            "notes": (
                f"Re-levelled. Signals over the calibration's: {changes}.",
                choice,
                *first.notes,
            ),
            "relevel": Relevel(
                electrodes=electrodes,
                misfits=tuple(flaws),
                validation=first.validation,
                evidence=first.evidence,
                notes=first.notes,
            ),
        }
    )


def _as_calibrated(profile: Profile, mains_hz: float | None) -> Profile:
    fields: dict[str, object] = {"mains_hz": mains_hz or profile.mains_hz, "relevel": None}
    if done := profile.relevel:
        levels = {name: done.electrodes[name].calibrated for name in profile.levels}
        fields |= {"levels": levels, "validation": done.validation, "evidence": done.evidence}
        fields["notes"] = done.notes
    return profile.model_copy(update=fields)


def _check(profile: Profile, recordings: Sequence[Recording]) -> None:
    for recording in recordings:
        needed = dict.fromkeys((*profile.inputs, TASKS[profile.task].reference))
        if missing := [name for name in needed if name not in recording]:
            raise InputError(
                f"{recording.source} has no {', '.join(missing)}, which re-levelling needs. Record "
                "the calibration's channels, or leave out previous (--previous)."
            )
        for name in needed:
            recording_checks.check_filled(recording, name)
        for name in profile.levels:
            recording_checks.check_sampling(recording, name)
            if np.ptp(np.nanpercentile(recording[name], [1, 99])):  # a flat one gets a verdict
                recording_checks.check_alive(recording, name)
    if (seconds := recording_checks.seconds(recordings)) < SHORTEST_S:
        raise InputError(
            f"{recording_checks.sources(recordings)} is too short: {seconds:.3g} s, and "
            f"re-levelling needs {SHORTEST_S:g} s. Record 10 to 20 s of rest and movement."
        )
    if "hip_deg" in profile.inputs:
        recording_checks.check_posture(recordings)
