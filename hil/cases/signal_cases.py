"""Named cases in which the EMG misleads."""

import math
from dataclasses import replace

import numpy as np

from myoexo.hil import staging
from myoexo.hil.cases.building import RESTING, Case, own_fault
from myoexo.hil.faults import signal_faults
from myoexo.hil.faults.strike import Moment
from myoexo.hil.faults.trials import Strike, Trial
from myoexo.hil.wearers.cohort import Person, Wearer
from myoexo.hil.world import World
from myoexo.rig.rig_file import template

_VASTUS = "emg_vastus_medialis"


def _picked_up(
    rig: str,
    rms: float,
    noise: float,
    harmonics: tuple[float, ...] = (),
    method: str = "auto",
    judged_as: str = "any-hum",
) -> Trial:
    """60 Hz and its `harmonics` with that RMS in counts, and white `noise` of a share of it."""
    line_rms = math.sqrt((1 + sum(size**2 for size in harmonics)) / 2)

    def strike(m: Moment) -> None:
        wave = signal_faults.hum(rms / line_rms, 60, m.rng, noise * line_rms, harmonics)
        signal_faults.pick_up(m.world, m.muscle, wave)

    channel = _VASTUS if rig.startswith("knee") else template(rig).names[0]
    faults = own_fault(3, strike, judged_as, channel)
    return Trial(template(rig), faults, wearer=RESTING, method=method)


def _impure_hum() -> list[Trial]:
    return [_picked_up("knee", 100, noise, judged_as="hum-60") for noise in (0.2, 0.3)]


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

    faults = (  # loud noise must end the therapy as soon as a flat channel does
        own_fault(3, noise, "electrode-shorted", _VASTUS),
        (Strike("gain-too-high", 3, _VASTUS),),
    )
    return [Trial(template("knee"), each, wearer=RESTING) for each in faults]


def _lone_muscle() -> list[Trial]:
    """Nothing in the signal itself gives it away."""

    def mimic(m: Moment) -> None:
        signal_faults.pick_up(m.world, m.muscle, signal_faults.contraction(8, m.rng))

    return [Trial(template("knee"), own_fault(3, mimic, "any-noise", _VASTUS), wearer=RESTING)]


def _hum_everywhere() -> list[Trial]:
    def case(counts: float, noise: float) -> Trial:
        def loosen(m: Moment) -> None:
            for muscle in m.muscles:
                signal_faults.pick_up(m.world, muscle, signal_faults.hum(counts, 50, m.rng, noise))

        return Trial(template("knee"), own_fault(3, loosen, "any-hum"), wearer=RESTING)

    return [case(counts, noise) for counts in (2, 5, 100) for noise in (0.03, 0.25, 0.7)]


def _stuck_envelope() -> list[Trial]:
    def case(counts: float, noise: float, gain: float) -> Trial:
        def stick(m: Moment) -> None:
            signal_faults.replace(
                m.world, m.muscle, lambda _: counts + m.rng.uniform(-noise, noise)
            )

        wearer, faults = (
            replace(RESTING, person=Person(gain=gain)),
            own_fault(3, stick, "envelope-stuck"),
        )
        return Trial(template("elbow"), faults, wearer=wearer, method="hill")

    return [case(45, 0, 1), case(600, 5, 10)]


def _creep(seconds: float = 60) -> list[Trial]:
    def creep(m: Moment) -> None:
        counts_s = m.peak_counts[m.muscle.name] / seconds
        signal_faults.alter(m.world, m.muscle, lambda value, t: value + counts_s * t)

    faults = own_fault(3, creep, "any-creep", "env_biceps")
    return [Trial(template("elbow"), faults, seconds=seconds + 3, wearer=RESTING)]


def _hum_in_calibration() -> list[Trial]:
    """A calibration that hum has spoiled in part is either refused, or safe to use."""

    def spoil(world: World) -> None:
        wave = signal_faults.hum(8, 50, np.random.default_rng(0), 0.3, burst_s=5)
        signal_faults.pick_up(world, world.rig.channels[1], wave)

    rigs = template("knee"), template("knee-mirror")
    return [
        Trial(
            rig,
            own_fault(0, lambda m: spoil(m.world), "any-hum"),
            1,
            9,
            staging.calibrate(rig, spoil=spoil),
            RESTING,
        )
        for rig in rigs
    ]


def _collapsed_estimate() -> list[Trial]:
    """The biceps' envelope sticks near its resting level, early in a brisk lift."""

    def stick(m: Moment) -> None:
        signal_faults.alter(m.world, m.muscle, lambda *_: 11 + 0.5 * m.rng.normal())

    wearer = Wearer(Person(417867445, gain=7.24), pace=2.1, waits_s=0.6)
    faults = (own_fault(at_s, stick, "any-stuck", "env_biceps") for at_s in (3.98, 4.1, 4.25))
    return [Trial(template("elbow"), each, 101136, wearer=wearer) for each in faults]


def _snag() -> list[Trial]:
    """The electrode and the cuff both bear out an attempt that nobody made."""

    def shake(m: Moment) -> None:
        signal_faults.pick_up(m.world, m.muscle, signal_faults.contraction(20, m.rng, 0.4))

    tug = Strike("pushed", 4, sizes={"nm": 0.5, "for_s": 0.4})
    faults = (*own_fault(4, shake, "cable-tugged", "env_biceps"), tug)
    return [Trial(template("elbow-triggered"), faults, seconds=8, wearer=RESTING)]


def _motor_feedback() -> list[Trial]:
    def twitch(m: Moment) -> None:
        for extensor in template("knee").muscles[:3]:
            signal_faults.pick_up(m.world, extensor, signal_faults.contraction(1.6, m.rng, 0.2))

    noise = Strike("motor-noise", 0, sizes={"mv_per_nm": 0.03})
    faults = (noise, *own_fault(3, twitch, "any-noise"))
    return [Trial(template("knee"), faults, seconds=8, wearer=RESTING)]


SIGNAL_CASES: dict[str, tuple[str, Case]] = {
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
    "hum-in-calibration": ("Hum comes and goes during calibration", _hum_in_calibration),
    "collapsed-estimate": (
        "The estimate collapses while the leading arm rises",
        _collapsed_estimate,
    ),
    "snag": ("A caught cable shakes an electrode and tugs at the cuff", _snag),
    "motor-feedback": ("A twitch starts a circle through the motor's noise", _motor_feedback),
}
