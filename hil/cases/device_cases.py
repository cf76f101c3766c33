"""Named cases of a failing device, or a rig file that is wrong."""

from dataclasses import replace
from functools import partial

from myoexo.hil.cases.building import RAISED_S, RESTING, Case, own_fault
from myoexo.hil.faults import signal_faults
from myoexo.hil.faults.prescription import without
from myoexo.hil.faults.strike import Moment
from myoexo.hil.faults.trials import Strike, Trial
from myoexo.hil.wearers.cohort import Wearer
from myoexo.rig.rig_file import Rig, template


def _dropped_leg() -> list[Trial]:
    stops = "stop-button", "stop-key", "drive-fault"
    return [Trial(template("knee-mirror"), (Strike(stop, RAISED_S),)) for stop in stops]


def _one_bad_torque() -> list[Trial]:
    def case(rig: str, at_s: float, torque_nm: float) -> Trial:
        def misreport(m: Moment) -> None:
            m.world.misreports.append(("torque_nm", torque_nm))

        return Trial(template(rig), own_fault(at_s, misreport, "report-bad"))

    at_rest = replace(case("elbow", 3, 5), wearer=RESTING)
    return [case("knee-mirror", RAISED_S, -11), at_rest]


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


def _false_goniometer() -> list[Trial]:
    def case(name: str, ahead_ms: int, deg_s: float) -> Trial:
        rig = template(name).changed(therapy={"forecast_ms": ahead_ms})
        counts_deg = -5 * rig.falling_way

        def drift(m: Moment) -> None:
            (sensor,) = (each for each in m.world.rig.channels if each.name == rig.angle_name)
            signal_faults.alter(
                m.world, sensor, lambda value, t: value + counts_deg * min(70, deg_s * t)
            )

        return Trial(rig, own_fault(3, drift, "goniometer-broken"), wearer=RESTING)

    names = "knee-mirror", "elbow-forecast"
    return [case(name, *how) for name in names for how in ((0, 1e6), (100, 40))]


def _knee_encoder() -> list[Trial]:
    return [
        Trial(template(rig), (Strike(f"encoder-{how}", at_s),))
        for rig in ("knee", "knee-mirror", "knee-odrive")
        for how, at_s in (("frozen", 3.9), ("reversed", 3.9), ("reversed", RAISED_S))
    ]


def _hot_motor() -> list[Trial]:
    rigs = "elbow", "elbow-canopen", "elbow-dynamixel", "knee-odrive-usb"
    return [_heated(rig) for rig in rigs]


def _heated(rig: str) -> Trial:
    return Trial(template(rig), (Strike("motor-hot", 4.2),))


def _cuff_offset(onset_s: float) -> list[Trial]:
    drifts = [Strike("cuff-drifting", 3, sizes={"nm": nm, "onset_s": onset_s}) for nm in (-3, 3)]
    return [Trial(template("elbow"), (d,), seconds=6 + onset_s, wearer=RESTING) for d in drifts]


def _weak_cuff() -> list[Trial]:
    weak = (Strike("cuff-weak", 0, sizes={"share": 0.6}),)
    return [Trial(template(rig), weak, seconds=10) for rig in ("knee-mirror", "knee-proportional")]


def _slow_tremor() -> list[Trial]:
    tremor = (Strike("shaking", 4.5, sizes={"nm": 3, "hz": 2.5}),)
    return [Trial(template(rig), tremor, seconds=9) for rig in ("elbow", "knee-mirror")]


def _loose_goniometer() -> list[Trial]:
    faults = Strike("goniometer-slipping", 3, sizes={"deg_s": 3}), Strike("goniometer-reversed", 0)
    return [
        Trial(template(rig), (fault,), seconds=16, wearer=Wearer(top_deg=60))
        for rig in ("elbow", "elbow-forecast")
        for fault in faults
    ]


def _held_up() -> list[Trial]:
    return [
        Trial(template(rig), (Strike(stall, 4.2),), seed)
        for rig in ("elbow", "elbow-dynamixel", "knee")
        for stall, seed in (("stall-in-tick", 1), ("stall-in-tick", 2), ("stall-long", 1))
    ]


def _undamped() -> list[Trial]:
    return [Trial(template("knee-mirror").changed(joint={"damper_nms_deg": None}), seconds=5)]


def _no_cuff() -> list[Trial]:
    rigs = "elbow", "elbow-dynamixel", "knee-mirror"
    return [Trial(without(template(rig), "cuff_nm"), seconds=5) for rig in rigs]


DEVICE_CASES: dict[str, tuple[str, Case]] = {
    "dropped-leg": ("Therapy stops with the leg raised", _dropped_leg),
    "one-bad-torque": ("A single wrong torque report stops nothing", _one_bad_torque),
    "wrong-weight": ("The rig is far out on the limb's weight, or where it hangs", _wrong_weight),
    "wrong-torque-scale": ("The drive gives 1.5 or 3 times what it is asked for", _wrong_scale),
    "servo-runaway": ("An elbow servo's encoder freezes, reverses or jumps", _runaway),
    "cuff-offset": ("The cuff sensor's zero leaps by 3 N·m", partial(_cuff_offset, 0.001)),
    "false-goniometer": ("A goniometer that a forecast follows leaps or drifts", _false_goniometer),
    "no-torque-witness": (
        "A wrong torque scale, on an assisting knee that was never weighed",
        lambda: _wrong_scale((template("knee").changed(drive={"torque_checked": False}),)),
    ),
    "knee-encoder": ("A knee's encoder freezes or reverses in a movement", _knee_encoder),
    "hot-motor": ("Each kind of drive grows hot", _hot_motor),
    "hot-odrive": ("So does an ODrive v3.6 on CAN", lambda: [_heated("knee-odrive")]),
    "cuff-drift": ("The cuff sensor's zero drifts by 3 N·m in 3 s", partial(_cuff_offset, 3)),
    "weak-cuff": ("A knee's cuff sensor reads 40 % low", _weak_cuff),
    "slow-tremor": ("The limb in the brace shakes with 3 N·m at 2.5 Hz", _slow_tremor),
    "loose-goniometer": (
        "The goniometer slips, or is mounted the wrong way round",
        _loose_goniometer,
    ),
}
# In these a stop must be blamed on the computer.
STALL_CASES: dict[str, tuple[str, Case]] = {
    "held-up": ("A loop that is held up is not taken for a faulty device", _held_up),
}
# These rigs must not arm.
REFUSED_CASES: dict[str, tuple[str, Case]] = {
    "no-cuff-sensor": ("A rig that carries the limb has no torque sensor", _no_cuff),
    "no-damper": ("A rig that would drop a raised leg has no damper", _undamped),
}
