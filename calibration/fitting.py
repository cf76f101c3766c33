"""Recordings in, a wearer's profile out."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from os import PathLike

from myoexo.calibration.angle.angle_blend import fit_elbow_auto, fit_knee_auto
from myoexo.calibration.angle.elbow_hill import fit_elbow_hill
from myoexo.calibration.angle.lwpr import fit_lwpr
from myoexo.calibration.angle.polynomial import fit_polynomial
from myoexo.calibration.common.signal_path import cancelled, signature
from myoexo.calibration.effort import fit_effort
from myoexo.calibration.evidence import FEWEST_MOVEMENTS, evidence, long_enough
from myoexo.calibration.fit_options import Options
from myoexo.calibration.forecast.forecast_blend import fit_forecast_auto
from myoexo.calibration.forecast.narx import fit_narx
from myoexo.calibration.profile import MAINS_RANGE_HZ, Profile
from myoexo.calibration.relevel import relevel
from myoexo.calibration.tasks import TASKS
from myoexo.calibration.torque.knee_hill import fit_knee_hill, only_levels_change
from myoexo.calibration.torque.knee_musculotendon import fit_knee_musculotendon
from myoexo.calibration.torque.knee_residual import fit_torque_auto
from myoexo.calibration.torque.opensim_anatomy import read_anatomy
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording

Fitter = Callable[[Sequence[Recording], Options], Profile]
FITTERS: dict[str, dict[str, Fitter]] = {
    "elbow-angle": {"auto": fit_elbow_auto, "hill": fit_elbow_hill},
    "knee-torque": {
        "auto": fit_torque_auto,
        "hill": fit_knee_hill,
        "musculotendon": fit_knee_musculotendon,
    },
    "knee-angle": {
        "auto": fit_knee_auto,
        "polynomial": fit_polynomial,
        "lwpr": fit_lwpr,
    },
    "knee-forecast": {"auto": partial(fit_forecast_auto, "knee_deg"), "narx": fit_narx},
    "elbow-forecast": {"auto": partial(fit_forecast_auto, "elbow_deg", hedged=True)},
    "elbow-effort": {"auto": partial(fit_effort, "elbow")},
    "knee-effort": {"auto": partial(fit_effort, "knee")},
}


def check_method(task: str, method: str) -> None:
    if task not in FITTERS:
        raise InputError(f"Unknown task {task!r}. Choose from: {', '.join(FITTERS)}.")
    if method not in FITTERS[task]:
        raise InputError(
            f"{task} has no method {method!r}. Choose from: {', '.join(FITTERS[task])}."
        )


def fit(
    task: str,
    recordings: Iterable[Recording],
    method: str = "auto",
    *,
    mains_hz: float | None = None,
    mvc: Recording | None = None,
    previous: Profile | None = None,
    paper_filter: bool = False,
    opensim_model: str | PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Profile:
    """The same recordings always give the same profile. A poor fit is returned too, and says so.

    Hum is always cancelled; `mains_hz` adds fixed notches too. `mvc` holds a maximal voluntary
    contraction; without it, the peak seen stands in, or for knee torque a multiple of it.
    `previous` is this wearer's earlier profile, to be re-levelled to today's electrodes from 10 to
    20 s; it keeps its method. For `knee-torque` any other length, other muscles, `mvc`,
    `paper_filter` or a movement after held pushes gives a full fit with its tendon scales.
    `paper_filter` takes the paper's slower envelope filter, for the knee's `hill`, `polynomial`
    and `lwpr`. `opensim_model` is the wearer's scaled `.osim` file, which gives `musculotendon` its
    geometry. `progress` is called with the share that is done.
    """
    check_method(task, method)
    if mains_hz is not None and not MAINS_RANGE_HZ[0] <= mains_hz <= MAINS_RANGE_HZ[1]:
        raise InputError(f"{mains_hz:g} Hz is no mains frequency. Give 50 or 60, or leave it out.")
    trials = list(recordings) if isinstance(recordings, Iterable) else []
    if not trials or not all(isinstance(trial, Recording) for trial in trials):
        raise InputError("fit takes a list of one or more recordings: [myoexo.read(path)].")
    if not isinstance(mvc, Recording | None):
        raise InputError("mvc takes a recording of a maximal contraction: myoexo.read(path).")
    if previous is not None and not (isinstance(previous, Profile) and previous.task == task):
        raise InputError(f"previous (--previous) takes this wearer's earlier {task} profile.")
    if paper_filter and (task == "elbow-angle" or method not in ("hill", "polynomial", "lwpr")):
        raise InputError(
            f"{task} with {method} has only one filter. Leave out paper_filter (--paper-filter), "
            "or choose the knee's hill, polynomial or lwpr."
        )
    if opensim_model and (task != "knee-torque" or method == "hill"):
        raise InputError(
            "Only knee-torque with musculotendon or auto takes an OpenSim model. Leave out "
            "opensim_model (--opensim-model), or choose one of those."
        )
    anatomy = read_anatomy(opensim_model) if opensim_model else None
    mains_hz = None if mains_hz is None else float(mains_hz)
    trials, skipped = long_enough(trials)
    trials, mvc = list(map(cancelled, trials)), None if mvc is None else cancelled(mvc)
    options = Options(mains_hz, mvc, previous, paper_filter, progress or Options.progress, anatomy)
    measured = TASKS[task].measured
    if (
        previous
        and measured
        and (task != "knee-torque" or only_levels_change(trials, options, method))
    ):
        profile = relevel(previous, trials, options, method)
    else:
        profile = _in_full(task, method, trials, options)
    return profile.model_copy(update={"notes": (*profile.notes, *skipped)})


def _in_full(task: str, method: str, trials: Sequence[Recording], options: Options) -> Profile:
    profile = FITTERS[task][method](trials, options)
    if TASKS[task].measured:
        needed = 1 if options.previous else FEWEST_MOVEMENTS
        profile = profile.model_copy(update={"evidence": evidence(profile, trials, needed)})
    signatures = {name: signature(trials, name, level) for name, level in profile.levels.items()}
    shared = {"method": method, "signatures": signatures}
    return profile.model_copy(update=shared)
