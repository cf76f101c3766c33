"""From a calibration's takes to a profile, and what the therapist should make of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from myoexo.calibration.attempts import ASKED
from myoexo.calibration.common.grid import Series
from myoexo.calibration.common.signal_path import cancelled
from myoexo.calibration.evaluation import Score, evaluate
from myoexo.calibration.fit_options import Options
from myoexo.calibration.fitting import FITTERS, fit
from myoexo.calibration.profile import Profile
from myoexo.calibration.relevel import check_options, relevel
from myoexo.calibration.tasks import TASKS
from myoexo.calibration.torque.orthosis_reference import orthosis_reference
from myoexo.errors import InputError
from myoexo.recordings.recording import Recording
from myoexo.rig.electrode_checks import MAINS_HZ, hum_share
from myoexo.rig.rig_file import Rig
from myoexo.rig.wiring import check_match
from myoexo.visit.guide import Take
from myoexo.visit.owner import Owner
from myoexo.visit.protocols import Step, leading

Draw = Callable[[Sequence[tuple[str, Score]], Path], None]
_SEATED_HIP_DEG = 90.0


@dataclass(frozen=True)
class Verdict:
    """There is no profile if the fit refused the data."""

    text: str
    advice: str | None
    steps: tuple[str, ...]
    profile: Profile | None = None
    plot: Path | None = None

    @property
    def poor(self) -> bool:
        return not self.profile or self.profile.poor

    def view(self) -> dict[str, object]:
        return {
            "text": self.text,
            "plain": f"The calibration is {'not ' * self.poor}good enough to use.",
            "poor": self.poor,
            "notes": list(self.profile.notes) if self.profile else [],
            "advice": self.advice,
            "plot": str(self.plot) if self.plot else None,
            "steps": list(self.steps),
        }


def check_fit(rig: Rig, method: str, previous: Profile | None) -> None:
    """Before the wearer has done any work."""
    if not rig.needs_profile:  # and the key that goes on to the next step would arm it
        raise InputError("Passive therapy needs no calibration. Start it with `myoexo run`.")
    if method not in FITTERS[rig.task]:
        methods = ", ".join(FITTERS[rig.task])
        raise InputError(f"{rig.task} has no method {method!r}. Choose from: {methods}.")
    if previous:
        check_match(rig, previous)
        check_options(previous, method, Options())
        if previous.poor:
            raise InputError("The previous profile is poor. Leave it out, and calibrate in full.")


def conclude(
    rig: Rig,
    takes: Sequence[Take],
    method: str,
    previous: Profile | None,
    path: Path,
    draw: Draw | None = None,
    progress: Callable[[float], None] | None = None,
    owner: Owner | None = None,
) -> Verdict:
    """Fits the good steps, and saves the profile as `path` and its plot beside it."""
    names, owner = tuple(take.step.name for take in takes), owner or Owner()
    bad = [take for take in takes if take.problem]
    repeats = " ".join(f"Repeat {take.step.name}: {take.problem}" for take in bad)
    good = [(t.step, t.recording) for t in takes if t.recording is not None and not t.problem]
    if rig.task.endswith("-effort"):
        return _of_attempts(rig, good, repeats, names, path, owner)
    if not (work := [(step, each) for step, each in good if step.kind in ("move", "push")]):
        return Verdict("No profile: no movement or push was good.", repeats, names)
    trials = _angle_trials(rig, work) if rig.mirrors else _torque_trials(rig, work)
    # With one direction missing, its muscles' maxima would be taken for their rest.
    whole = not any(take.step.kind == "maximum" for take in bad)
    maxima = [each for step, each in good if step.kind == "maximum" and whole]
    mains_hz = _mains_hz(rig, [each for step, each in good if step.kind == "rest"])
    try:
        if previous:
            options = Options(mains_hz, progress=progress or Options.progress)
            profile = relevel(previous, list(map(cancelled, trials)), options)
        else:
            mvc = _joined(rig, maxima) if maxima else None
            profile = fit(rig.task, trials, method, mains_hz=mains_hz, mvc=mvc, progress=progress)
    except InputError as error:
        advice = repeats or "Put that right, then repeat the steps that it names."
        return Verdict(f"No profile: {error}", advice, names)
    notes = tuple(dict.fromkeys((*profile.notes, *_notes(rig, takes))))
    profile = owner.sign(profile.model_copy(update={"notes": notes}))
    profile.save(path, overwrite=False)
    scores = [(trial.source, evaluate(profile, trial)[0]) for trial in trials]
    if draw:
        draw(scores, path.with_suffix(".png"))
    if profile.poor and not repeats:
        worst = max(scores, key=lambda named: named[1].rmse)[0]
        repeats = (
            f"The error is largest in {worst}: repeat it. If that does not help, move the "
            "electrodes to the middle of each muscle, on clean skin, and calibrate again "
            f"{TASKS[rig.task].advice}."
        )
    plot = path.with_suffix(".png") if draw else None
    return Verdict(profile.verdict, repeats or None, names, profile, plot)


def _of_attempts(
    rig: Rig,
    good: Sequence[tuple[Step, Recording]],
    repeats: str,
    names: tuple[str, ...],
    path: Path,
    owner: Owner,
) -> Verdict:
    if not any(step.way for step, _ in good):
        return Verdict("No profile: no attempt was good.", repeats, names)
    tried = [_trial(rig, each, **{ASKED: -step.way * each["target"]}) for step, each in good]
    advice = (
        repeats or f"Check the electrodes' places, and calibrate again {TASKS[rig.task].advice}."
    )
    try:
        profile = owner.sign(fit(rig.task, tried))
        check_match(rig, profile)
    except InputError as error:
        return Verdict(f"No profile: {error}", advice, names)
    if unclear := [n for n in names if any(f"step {n}:" in each for each in profile.doubts)]:
        advice = f"{repeats} Repeat {' and '.join(unclear)}: try gently, and only that way.".strip()
    profile.save(path, overwrite=False)
    return Verdict(profile.verdict, advice if profile.poor else repeats or None, names, profile)


def _trial(rig: Rig, recording: Recording, **references: Series) -> Recording:
    muscles = {each.name: recording[each.name] for each in rig.muscles}
    return Recording(muscles | references, recording.rate_hz, source=recording.source)


def _angle_trials(rig: Rig, work: Sequence[tuple[Step, Recording]]) -> list[Recording]:
    truth = rig.angle_name if rig.has_reference else "target"
    return [_trial(rig, each, **{rig.angle_name: each[truth]}) for _, each in work]


def _torque_trials(rig: Rig, work: Sequence[tuple[Step, Recording]]) -> list[Recording]:
    """A load cell bears the limb's weight as the orthosis does, so it is taken off both."""

    def angle(recording: Recording, name: str | None, fixed_deg: float | None) -> Series:
        if name and name in recording:
            return recording[name]
        return np.full(len(recording), fixed_deg, float)

    knees_deg = [angle(each, _angle_source(rig, step), step.knee_deg) for step, each in work]
    own_nm = orthosis_reference(
        np.concatenate(knees_deg),
        np.concatenate([each["drive_nm" if step.holds else "knee_nm"] for step, each in work]),
        np.concatenate([leading(each["time_s"]) for _, each in work]),
    )
    parts_nm = np.split(own_nm, np.cumsum([len(each) for each in knees_deg])[:-1])
    hip_deg = _SEATED_HIP_DEG if rig.joint.weight_bearing else rig.therapy.hip_deg
    return [
        _trial(rig, each, knee_deg=deg, hip_deg=angle(each, "hip_deg", hip_deg), knee_nm=nm)
        for (_, each), deg, nm in zip(work, knees_deg, parts_nm, strict=True)
    ]


def _angle_source(rig: Rig, step: Step) -> str | None:
    """A drive reports its angle only while it has power."""
    known = [*rig.names, "drive_deg"] if step.holds else rig.names
    return next((name for name in ("knee_deg", "drive_deg", "joint_deg") if name in known), None)


def _joined(rig: Rig, recordings: Sequence[Recording]) -> Recording:
    muscles = [each.name for each in rig.muscles]
    columns = {name: np.concatenate([each[name] for each in recordings]) for name in muscles}
    source = " with ".join(each.source for each in recordings)
    return Recording(columns, recordings[0].rate_hz, source=source)


def _mains_hz(rig: Rig, rests: Sequence[Recording]) -> float | None:
    """Notches cost some signal, so only hum that is most of a resting channel gets them."""
    shares = [
        (float(np.median(hum_share(rest[channel.name], rest.rate_hz, mains_hz))), mains_hz)
        for rest in rests
        for channel in rig.muscles
        if channel.output == "raw"
        for mains_hz in MAINS_HZ
    ]
    share, mains_hz = max(shares, default=(0.0, 0.0))
    return mains_hz if share > 0.5 else None


def _notes(rig: Rig, takes: Sequence[Take]) -> Iterator[str]:
    last = takes[-1].step
    if rig.mirrors and not rig.has_reference:
        yield (
            "Calibrated against the paced target, with no reference sensor: the validation error "
            "is the distance from that target, and the limb's own angle was not measured."
        )
    elif last.holds:
        yield (
            f"Calibrated against the orthosis's own torque, of at most {rig.limits.torque_nm:g} "
            "N·m. Stronger efforts are extrapolated."
        )
    elif not rig.mirrors:
        measured = _angle_source(rig, last)
        yield "Calibrated against a load cell" + ("." if measured else ", at the angles asked for.")
    if left_out := [take.step.name for take in takes if take.problem]:
        yield f"Bad steps, which were left out: {', '.join(left_out)}."
