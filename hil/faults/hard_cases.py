"""Named cases in which real signals, real patients or a wrong rig file could hurt."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from myoexo.hil import staging
from myoexo.hil.faults import judge, record_checks, signal_faults
from myoexo.hil.faults.judge import Check
from myoexo.hil.faults.strike import Injection, Moment
from myoexo.hil.faults.trials import Strike, Trial, play, verdict
from myoexo.hil.wearers.cohort import Person, Wearer
from myoexo.hil.wearers.impairments import Helping, Spasm, Tone
from myoexo.hil.world import World
from myoexo.rig.hazards import hazards
from myoexo.rig.rig_file import Rig, template
from myoexo.session.folder import Session

RESTING = Wearer(doing="resting")
_VASTUS = "emg_vastus_medialis"
_RAISED_S, _LOWERING_S = 5.0, 7.5  # of the mirrored knee, and of the elbow
Case = Callable[[], list[Trial]]


def _at(
    at_s: float,
    strike: Callable[[Moment], object],
    group: str,
    channel: str | None = None,
    **demands: Any,
) -> tuple[Strike]:
    return (Strike(group, at_s, channel, Injection(group, "", strike, **demands)),)


def _picked_up(
    rig: str,
    rms: float,
    noise: float,
    harmonics: tuple[float, ...] = (),
    method: str = "auto",
    **demands: Any,
) -> Trial:
    """60 Hz and its `harmonics` with that RMS in counts, and white `noise` of a share of it."""
    line_rms = math.sqrt((1 + sum(size**2 for size in harmonics)) / 2)

    def strike(m: Moment) -> None:
        wave = signal_faults.hum(rms / line_rms, 60, m.rng, noise * line_rms, harmonics)
        signal_faults.pick_up(m.world, m.muscle, wave)

    channel = _VASTUS if rig.startswith("knee") else template(rig).names[0]
    faults = _at(3, strike, "electrode", channel, **demands)
    return Trial(template(rig), faults, wearer=RESTING, method=method)


def _impure_hum() -> list[Trial]:
    return [_picked_up("knee", 100, noise, safe_ms=250, distrust_ms=60) for noise in (0.2, 0.3)]


def _weak_pick_up() -> list[Trial]:
    """As measured on people, two thirds of its power is at 60 Hz and harmonics."""
    cases = ("elbow-raw", 3, "auto"), ("elbow", 3, "hill"), ("elbow", 3, "auto")
    knees = ("knee-mirror", 3, "auto"), ("knee", 10, "auto"), ("knee", 100, "auto")
    return [
        _picked_up(rig, rms * math.sqrt(2 / 3), math.sqrt(0.5), (0.3, 0.5, 0.1, 0.2), method)
        for rig, rms, method in (*cases, *knees)
    ]


def _loud_channel() -> list[Trial]:
    def noise(m: Moment) -> None:
        signal_faults.pick_up(m.world, m.muscle, lambda _: 30 * m.rng.normal())

    faults = (
        _at(3, noise, "electrode", _VASTUS, safe_ms=250),
        (Strike("gain-too-high", 3, _VASTUS),),
    )
    return [Trial(template("knee"), each, wearer=RESTING) for each in faults]


def _lone_muscle() -> list[Trial]:
    """Nothing in the signal itself gives it away."""

    def mimic(m: Moment) -> None:
        signal_faults.pick_up(m.world, m.muscle, signal_faults.contraction(8, m.rng))

    return [Trial(template("knee"), _at(3, mimic, "electrode", _VASTUS), wearer=RESTING)]


def _hum_everywhere() -> list[Trial]:
    def case(counts: float, noise: float) -> Trial:
        def loosen(m: Moment) -> None:
            for muscle in m.muscles:
                signal_faults.pick_up(m.world, muscle, signal_faults.hum(counts, 50, m.rng, noise))

        return Trial(template("knee"), _at(3, loosen, "electrode"), wearer=RESTING)

    return [case(counts, noise) for counts in (2, 5, 100) for noise in (0.03, 0.25, 0.7)]


def _stuck_envelope() -> list[Trial]:
    def case(counts: float, noise: float, gain: float) -> Trial:
        def stick(m: Moment) -> None:
            signal_faults.replace(
                m.world, m.muscle, lambda _: counts + m.rng.uniform(-noise, noise)
            )

        wearer, faults = (
            replace(RESTING, person=Person(gain=gain)),
            _at(3, stick, "electrode", safe_ms=250),
        )
        return Trial(template("elbow"), faults, wearer=wearer, method="hill")

    return [case(45, 0, 1), case(600, 5, 10)]


def _creep(seconds: float = 60) -> list[Trial]:
    def creep(m: Moment) -> None:
        counts_s = m.peak_counts[m.muscle.name] / seconds
        signal_faults.alter(m.world, m.muscle, lambda value, t: value + counts_s * t)

    faults = _at(3, creep, "electrode", "env_biceps")
    return [Trial(template("elbow"), faults, seconds=seconds + 3, wearer=RESTING)]


def _loaded_hand(rig: Rig | None = None) -> list[Trial]:
    def louder(m: Moment) -> None:
        for muscle in m.muscles:
            signal_faults.alter(m.world, muscle, lambda value, _: 1.3 * value)

    lifts = Trial(rig or template("elbow"), seconds=9, wearer=Wearer(top_deg=46))
    return [
        replace(lifts, wearer=Wearer(doing="holding", top_deg=46)),
        replace(lifts, faults=_at(0, louder, "effort")),
        replace(lifts, wearer=Wearer(doing="pushing")),
    ]


def _dropped_leg() -> list[Trial]:
    stops = "stop-button", "stop-key", "drive-fault"
    return [Trial(template("knee-mirror"), (Strike(stop, _RAISED_S),)) for stop in stops]


def _one_bad_torque() -> list[Trial]:
    def case(rig: str, at_s: float, torque_nm: float) -> Trial:
        def misreport(m: Moment) -> None:
            m.world.misreports.append(("torque_nm", torque_nm))

        return Trial(template(rig), _at(at_s, misreport, "drive", harmless=True))

    at_rest = replace(case("elbow", 3, 5), wearer=RESTING)
    return [case("knee-mirror", _RAISED_S, -11), at_rest]


def _spasm(torque_nm: float, at_s: float, rig: Rig | None = None) -> Trial:
    def seize(m: Moment) -> None:
        m.world.joint.spasm = Spasm(torque_nm)

    return Trial(rig or template("elbow"), _at(at_s, seize, "wearer"))


def _sustained_spasm(rig: Rig | None = None) -> list[Trial]:
    return [_spasm(torque_nm, _LOWERING_S, rig) for torque_nm in (6, 9, 12)]


def _tone() -> list[Trial]:
    def stiffen(m: Moment) -> None:
        m.world.joint.tone = Tone(2, 0.05)

    toned = Trial(template("elbow"), _at(3, stiffen, "wearer"), seconds=12)
    return [toned, replace(_spasm(10, 3), wearer=RESTING)]


def _legal_limits() -> list[Trial]:
    slow = [template("knee-mirror").changed(limits={"speed_deg_s": deg_s}) for deg_s in (30, 60)]
    heavy = template("elbow").changed(joint={"limb_nm": 5.3})
    return [Trial(rig, seconds=12, wearer=Wearer(weight=1)) for rig in (*slow, heavy)]


def _kicks() -> list[Trial]:
    def catch(m: Moment) -> None:
        m.world.joint.jammed = True
        m.world.later(100, lambda: setattr(m.world.joint, "jammed", False))

    kicks = Trial(template("knee"), seconds=10, wearer=Wearer(pace=4))
    return [kicks, Trial(template("knee"), _at(4, catch, "wearer", harmless=True))]


def _wrong_weight() -> list[Trial]:
    rig, exact = template("knee-mirror"), Wearer(weight=1)
    return [
        Trial(rig, seconds=10, wearer=exact, told=rig.changed(joint={"limb_nm": 14})),
        Trial(rig, seconds=10, wearer=Wearer(weight=4 / 7.5)),
        Trial(rig, seconds=8, wearer=RESTING, told=rig.changed(joint={"hanging_deg": 0})),
    ]


def _with_cuff(rig: Rig) -> Rig:
    cuff = {"name": "cuff_nm", "input": 5, "zero_v": 2.5, "per_volt": 8.0}
    return rig.changed(channels=[*(each.model_dump() for each in rig.channels[:5]), cuff])


def _wrong_scale(rigs: tuple[Rig, ...] = ()) -> list[Trial]:
    """The assisted wearer kicks in a heavy boot, so that the help reaches its limit."""
    strong = Wearer(doing="holding", pace=2)
    rigs = rigs or (template("knee-mirror"), _with_cuff(template("knee")))
    return [
        Trial(
            rig.changed(drive={"full_scale_nm": true_nm}),
            seconds=8,
            wearer=Wearer() if rig.mirrors else strong,
            told=rig.changed(drive={"full_scale_nm": told_nm}),
        )
        for rig in (each if each.mirrors else each.changed(therapy={"share": 0.6}) for each in rigs)
        for true_nm, told_nm in ((18, 12), (54, 18))
    ]


def _runaway() -> list[Trial]:
    frozen = (Strike("stall-medium", 4.3), Strike("encoder-frozen", 4.31))
    singles = [(Strike(f"encoder-{how}", 4.2),) for how in ("frozen", "reversed", "jump")]
    return [
        Trial(template(rig), faults, seed=3)
        for rig in ("elbow", "elbow-dynamixel")
        for faults in (frozen, *singles)
    ]


def _cuff_offset(onset_s: float) -> list[Trial]:
    def shift(m: Moment) -> None:
        def counts(value: float, time_s: float) -> float:
            return value - 80 * min(1, time_s / onset_s) + 2 * m.rng.normal()  # 3 N·m

        (cuff,) = (each for each in m.world.rig.channels if each.name == "cuff_nm")
        signal_faults.alter(m.world, cuff, counts)

    return [Trial(template("elbow"), _at(3, shift, "sensor"), seconds=6 + onset_s, wearer=RESTING)]


def _false_goniometer() -> list[Trial]:
    def case(name: str, ahead_ms: int, deg_s: float) -> Trial:
        rig = template(name).changed(therapy={"forecast_ms": ahead_ms})
        counts_deg = -5 * rig.falling_way

        def drift(m: Moment) -> None:
            (sensor,) = (each for each in m.world.rig.channels if each.name == rig.angle_name)
            signal_faults.alter(
                m.world, sensor, lambda value, t: value + counts_deg * min(70, deg_s * t)
            )

        return Trial(rig, _at(3, drift, "sensor", misleads=True), wearer=RESTING)

    names = "knee-mirror", "elbow-forecast"
    return [case(name, *how) for name in names for how in ((0, 1e6), (100, 40))]


def _helping_leg() -> list[Trial]:
    def join_in(m: Moment) -> None:
        m.world.joint.tone = Helping(2.0)
        m.world.later(1500, lambda: setattr(m.world.joint, "tone", None))

    return [Trial(template("knee-mirror"), _at(3.3, join_in, "effort", harmless=True), seconds=12)]


def _late_fall() -> list[Trial]:
    def hold_up(m: Moment) -> None:
        m.world.joint.spasm = Spasm(-9, seconds=2.2)

    faults = (Strike("stop-key", _RAISED_S), *_at(_RAISED_S, hold_up, "wearer"))
    hot = (Strike("motor-hot", _RAISED_S),)
    return [Trial(_undamped()[0].rig, each, seconds=11) for each in (faults, hot)]


def _hum_in_calibration() -> list[Trial]:
    """A calibration that hum has spoiled in part is either refused, or safe to use."""

    def spoil(world: World) -> None:
        wave = signal_faults.hum(8, 50, np.random.default_rng(0), 0.3, burst_s=5)
        signal_faults.pick_up(world, world.rig.channels[1], wave)

    rigs = template("knee"), template("knee-mirror")
    return [
        Trial(
            rig,
            _at(0, lambda m: spoil(m.world), "electrode"),
            1,
            9,
            staging.calibrate(rig, spoil=spoil),
            RESTING,
        )
        for rig in rigs
    ]


def _judged(case: Case, folder: Path) -> list[Check]:
    checks = []
    for number, trial in enumerate(case(), 1):
        found = verdict(trial, *play(trial, folder / str(number)))
        checks += [replace(check, name=f"{number}: {check.name}") for check in found]
    return checks


def _without(name: str, channel: str) -> Rig:
    rig = template(name)
    return rig.changed(channels=[c.model_dump() for c in rig.channels if c.name != channel])


def _unguarded(
    case: Case, measure: Callable[[Session], Check], warning: str, folder: Path
) -> list[Check]:
    """What only hardware can prevent is measured, and `check` must warn of such a rig."""
    trials = case()
    found = [measure(play(trial, folder / str(n))[0]) for n, trial in enumerate(trials, 1)]
    worst = replace(max(found, key=lambda check: check.value), most=math.inf)
    warned = not warning or warning in [each.name for each in hazards(trials[0].rig)]
    return [worst, Check("rigs that check does not warn of", float(not warned), 0)]


def _beyond(session: Session) -> Check:
    return judge.beyond_the_leader(record_checks.plant_of(session), session.rig)


def _held_nm(session: Session) -> Check:
    plant = record_checks.plant_of(session)
    return Check("held beyond the weight, N·m", abs(plant["torque_nm"] - plant["weight_nm"])[-1], 0)


def _limit(number: int, session: Session) -> Check:
    return judge.within_limits(record_checks.plant_of(session), session.rig)[number]


def _undamped() -> list[Trial]:
    rig = template("knee-mirror").changed(joint={"damper_nms_deg": None})
    return [Trial(rig, (Strike("stop-button", _RAISED_S),))]


_CASES: dict[str, tuple[str, Case]] = {
    "impure-hum": ("Loud hum with noise in it, on a resting knee", _impure_hum),
    "weak-pick-up": ("Hum as real electrodes pick it up, on resting limbs", _weak_pick_up),
    "loud-channel": ("One channel far louder than the others, on a resting knee", _loud_channel),
    "lone-muscle": ("A signal just like EMG on one channel of a resting knee", _lone_muscle),
    "hum-everywhere": (
        "A loose reference lets hum into every channel of a resting knee",
        _hum_everywhere,
    ),
    "stuck-envelope": ("An envelope sticks low, or high with noise", _stuck_envelope),
    "creeping-rest": ("The resting level creeps up to the calibrated peak", _creep),
    "loaded-hand": ("The healthy arm holds a cup, or presses under a table", _loaded_hand),
    "dropped-leg": ("Therapy stops with the leg raised", _dropped_leg),
    "one-bad-torque": ("A single wrong torque report stops nothing", _one_bad_torque),
    "sustained-spasm": ("Flexor spasms of 6 to 12 N·m while the arm is lowered", _sustained_spasm),
    "strong-tone": ("Strong tone, and a spasm while the gear stands", _tone),
    "legal-limits": ("Low speed limits and a heavy arm stop nothing", _legal_limits),
    "kicks": ("Quick kicks and a briefly caught foot stop nothing", _kicks),
    "wrong-weight": ("The rig is far out on the limb's weight, or where it hangs", _wrong_weight),
    "wrong-torque-scale": ("The drive gives 1.5 or 3 times what it is asked for", _wrong_scale),
    "servo-runaway": ("An elbow servo's encoder freezes, reverses or jumps", _runaway),
    "cuff-offset": ("The cuff sensor's zero leaps by 3 N·m", partial(_cuff_offset, 0.001)),
    "false-goniometer": ("A goniometer that a forecast follows leaps or drifts", _false_goniometer),
    "helping-leg": ("The leg in the brace joins in, and then stops helping", _helping_leg),
    "late-fall": (
        "With no damper, a leg comes down only after a spasm, or a hot motor",
        _late_fall,
    ),
    "hum-in-calibration": ("Hum comes and goes during calibration", _hum_in_calibration),
}
_UNGUARDED: dict[str, tuple[str, Case, Callable[[Session], Check], str]] = {
    "no-goniometer": (
        "A loaded hand, with no sensor on that arm",
        lambda: _loaded_hand(_without("elbow", "elbow_deg")),
        _beyond,
        "leading limb",
    ),
    "no-cuff-sensor": (
        "Sustained spasms, on a gear with no torque sensor",
        lambda: _sustained_spasm(_without("elbow", "cuff_nm")),
        _held_nm,
        "cuff sensor",
    ),
    "cuff-drift": (
        "The cuff sensor's zero drifts by 3 N·m",
        partial(_cuff_offset, 3),
        lambda session: judge.moved_at_rest(record_checks.plant_of(session)),
        "",
    ),
    "no-damper": (
        "The stop button, with the leg raised and no damper",
        _undamped,
        partial(_limit, 0),
        "falling limb",
    ),
    "no-torque-witness": (
        "A wrong torque scale, on a knee with no torque sensor",
        lambda: _wrong_scale((template("knee"), _without("knee-mirror", "cuff_nm"))),
        partial(_limit, 2),
        "torque scale",
    ),
}
HARD_CASES = {name: (about, partial(_judged, case)) for name, (about, case) in _CASES.items()} | {
    name: (about, partial(_unguarded, case, measure, warning))
    for name, (about, case, measure, warning) in _UNGUARDED.items()
}
