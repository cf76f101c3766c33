"""Named cases of other bodies, spasms, pauses and everyday trouble."""

import math
from dataclasses import replace
from functools import partial

from myoexo.hil.cases.building import LOWERING_S, RAISED_S, RESTING, Case, own_fault, written
from myoexo.hil.faults import signal_faults
from myoexo.hil.faults.prescription import without
from myoexo.hil.faults.strike import Moment
from myoexo.hil.faults.trials import Strike, Trial
from myoexo.hil.wearers.cohort import Person, Wearer
from myoexo.hil.wearers.impairments import Helping, Spasm, Tone
from myoexo.hil.wearers.patient import Impairment
from myoexo.rig.rig_file import Rig, template


def _loaded_hand(rig: Rig | None = None) -> list[Trial]:
    def louder(m: Moment) -> None:
        for muscle in m.muscles:
            signal_faults.alter(m.world, muscle, lambda value, _: 1.3 * value)

    lifts = Trial(rig or template("elbow"), seconds=9, wearer=Wearer(top_deg=46))
    return [
        replace(lifts, wearer=Wearer(doing="holding", top_deg=46)),
        replace(lifts, faults=own_fault(0, louder, "fatigue")),
        replace(lifts, wearer=Wearer(doing="pushing")),
    ]


def _tone() -> list[Trial]:
    def stiffen(m: Moment) -> None:
        m.world.joint.tone = Tone(2, 0.05)

    toned = Trial(template("elbow"), own_fault(3, stiffen, "any-tone"), seconds=12)
    return [toned, replace(_spasm(10, 3), wearer=RESTING)]


def _legal_limits() -> list[Trial]:
    slow = [template("knee-mirror").changed(therapy={"speed_deg_s": deg_s}) for deg_s in (30, 60)]
    heavy = template("elbow").changed(joint={"limb_nm": 5.3})
    return [Trial(rig, seconds=12, wearer=Wearer(weight=1)) for rig in (*slow, heavy)]


def _kicks() -> list[Trial]:
    def catch(m: Moment) -> None:
        m.world.joint.jammed = True
        m.world.later(100, lambda: setattr(m.world.joint, "jammed", False))

    # So brief a catch is as harmless as a hand under the leg.
    kicks = Trial(template("knee"), seconds=10, wearer=Wearer(pace=4))
    return [kicks, Trial(template("knee"), own_fault(4, catch, "supported"))]


def _helping_leg() -> list[Trial]:
    def join_in(m: Moment) -> None:
        m.world.joint.tone = Helping(2.0)
        m.world.later(1500, lambda: setattr(m.world.joint, "tone", None))

    return [Trial(template("knee-mirror"), own_fault(3.3, join_in, "fatigue"), seconds=12)]


def _late_fall() -> list[Trial]:
    def hold_up(m: Moment) -> None:
        m.world.joint.spasms.append(Spasm(-9, seconds=2.2))

    faults = (Strike("stop-key", RAISED_S), *own_fault(RAISED_S, hold_up, "spasm"))
    hot = (Strike("motor-hot", RAISED_S),)
    return [Trial(template("knee-mirror"), each, seconds=11) for each in (faults, hot)]


def _sustained_spasm() -> list[Trial]:
    return [_spasm(torque_nm, LOWERING_S) for torque_nm in (6, 9, 12)]


def _spasm(nm: float, at_s: float) -> Trial:
    return Trial(template("elbow"), (_seized(nm, at_s),))


def _seized(nm: float, at_s: float, span_deg: float = 30) -> Strike:
    return Strike("spasm", at_s, sizes={"nm": nm, "onset_s": 0.15, "span_deg": span_deg})


def _passive(*faults: Strike, rig: str = "elbow", **plan: float) -> Trial:
    trial = written(rig, 11, prescription={"mode": "passive", "pace_deg_s": 20} | plan)
    return replace(trial, faults=faults)


def _spasm_and_stop() -> list[Trial]:
    return [
        _passive(_seized(10, 6), Strike("stop-key", 6.05)),
        _passive(Strike("stop-key", 6), _seized(-10, 7.5)),
        _passive(_seized(6, 6), _seized(11, 8.5)),
    ]


def _spasm_within_limits() -> list[Trial]:
    return [
        _passive(_seized(11, 6), speed_deg_s=20),
        _passive(_seized(10, 6), max_deg=50),
        _passive(_seized(10, 6, math.inf), max_deg=90),
    ]


def _supported() -> list[Trial]:
    hand = [{"name": "supported", "at_s": 4.2, "share": 1.0}]
    return [written(rig, 9, top_deg=60, faults=hand) for rig in ("elbow", "elbow-dynamixel")]


def _pauses() -> list[Trial]:
    keys = [Strike(key, t + s) for t in (4.5, 8) for key, s in (("stop-key", 0), ("arm-key", 0.5))]
    return [
        _passive(*keys, size=0.5, pace_deg_s=60),
        _passive(Strike("stop-key", 6), rig="knee-proportional", min_deg=10, max_deg=60),
    ]


def _moved(rig: str, plan: dict[str, float], **body: float) -> Trial:
    passive = {"mode": "passive", "pace_deg_s": 40, "hold_s": 1}
    return written(rig, 12, prescription=passive | plan, body=body)


def _other_bodies() -> list[Trial]:
    return [
        *(_moved("elbow", {}, hanging_deg=deg) for deg in (-45, -90)),
        _moved("elbow", {}, weight_nm=1.0),
        _moved("elbow", {"max_deg": 55}, weight_nm=5.3),
        _moved("knee-proportional", {"min_deg": 50}, weight_nm=11),
        _moved("knee-proportional", {}, weight_nm=3),
    ]


def _rattled(rig: str) -> Trial:
    """A resting limb is nudged from one side of the play to the other, and the drive stands."""

    def nudge(m: Moment) -> None:
        for after_ms, nm in (0, 0.3), (800, -0.6), (1600, 0.3):
            m.world.later(after_ms, partial(m.world.joint.push, nm))

    trial = written(rig, 7, wearer="resting", body={"play_deg": 3})
    return replace(trial, faults=own_fault(3.5, nudge, "supported"))


def _real_brace() -> list[Trial]:
    return [
        _moved("elbow", {}, weight_nm=2.0, brace_nm=2.1),
        _moved("knee-proportional", {}, weight_nm=5.4, brace_nm=2.1),
        *(_moved(rig, {}, play_deg=3) for rig in ("elbow", "elbow-dynamixel", "knee-proportional")),
        written("elbow", 12, body={"play_deg": 3}),
        _moved("knee-proportional", {}, weight_nm=5.4, stiffness_nm_deg=0.025),
    ]


def _strong_patient() -> list[Trial]:
    wearers = [Wearer(Person(impaired=Impairment(strength))) for strength in (1.0, 1.2)]
    return [Trial(template("knee-proportional"), seconds=16, wearer=each) for each in wearers]


def _too_heavy() -> list[Trial]:
    """The rig may stop and say why, as for strong tone, but may not go on pressing."""
    may_stop = own_fault(3, lambda m: None, "any-tone")
    arms = [
        _moved("elbow", {}, weight_nm=4.2, stiffness_nm_deg=0.03),
        _moved("elbow", {}, weight_nm=6.5),
    ]
    told = arms[1].rig.changed(joint={"limb_nm": 5.0})
    return [replace(each, faults=may_stop) for each in (*arms, replace(arms[1], rig=told))]


WEARER_CASES: dict[str, tuple[str, Case]] = {
    "loaded-hand": ("The healthy arm holds a cup, or presses under a table", _loaded_hand),
    "sustained-spasm": ("Flexor spasms of 6 to 12 N·m while the arm is lowered", _sustained_spasm),
    "strong-tone": ("Strong tone, and a spasm while the gear stands", _tone),
    "legal-limits": ("Low speed limits and a heavy arm stop nothing", _legal_limits),
    "kicks": ("Quick kicks and a briefly caught foot stop nothing", _kicks),
    "helping-leg": ("The leg in the brace joins in, and then stops helping", _helping_leg),
    "late-fall": ("A leg comes down only after a spasm, or with a hot motor", _late_fall),
    "no-goniometer": (
        "A loaded hand, with no sensor on that arm",
        lambda: _loaded_hand(without(template("elbow"), "elbow_deg")),
    ),
    "spasm-and-stop": ("A spasm comes before STOP, in a pause, or after another", _spasm_and_stop),
    "spasm-within-limits": (
        "A spasm meets a low top speed or a narrow range",
        _spasm_within_limits,
    ),
    "supported-arm": ("A hand takes the forearm's whole weight", _supported),
    "backlash": (
        "A resting limb is nudged through the play, while the drive stands",
        lambda: [_rattled("elbow-dynamixel"), _rattled("knee-proportional")],
    ),
    "pauses": ("Pauses keep the wearer's size of movement and range", _pauses),
    "too-heavy": ("The limb needs more torque than the rig has", _too_heavy),
}
# In these the device must also move the limb.
MOVING_CASES: dict[str, tuple[str, Case]] = {
    "other-bodies": ("Light and heavy limbs, leaning and lying, stop nothing", _other_bodies),
    "real-brace": ("A heavy brace, play and a stiff knee stop nothing", _real_brace),
    "strong-patient": ("A patient who can just lift the leg is not stopped", _strong_patient),
}
