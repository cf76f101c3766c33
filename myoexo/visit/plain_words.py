"""Each fault and limit as a therapist reads it: what happened, and what to do."""

from myoexo.controller.limits import Adjustment
from myoexo.controller.safety.faults import Fault, Finding
from myoexo.drivers.drives.epos4.settings import SENSOR_FAULTS, UNREFERENCED, Epos4Base
from myoexo.rig.hazards import smaller_limits
from myoexo.rig.rig_file import Rig, spoken
from myoexo.rig.travel import travel

_SHORT_DEG = 1.0  # less would not show in whole degrees
_ENGINEER = "If it happens again, show the details to whoever looks after the device."
_OF_THE_DEVICE = f"The device has a fault. Check its cables and its power. {_ENGINEER}"
_BUSY = f"The computer was too busy for a moment. Start again. {_ENGINEER}"
_UNREADY = "The device may not move anyone, because {}. Tell whoever looks after it."
_UNHOMED = "The brace does not know its position. End the visit, take the brace off, and home it."
_ELECTRODES = "Press the electrodes down or renew them, and tape the cable to the skin."
_WORDS = {
    Fault.NO_PROFILE: "There is no calibration yet. Calibrate first.",
    Fault.POOR_PROFILE: "The calibration is not good enough to use. Calibrate again.",
    Fault.NO_POWER_LINE: _UNREADY.format("nothing would cut its power if the computer froze"),
    Fault.SLOW_INPUT: _UNREADY.format("its muscle signals come too slowly"),
    Fault.NO_CUFF_SENSOR: _UNREADY.format("it has no sensor in the cuff to feel a spasm"),
    Fault.NO_DAMPER: _UNREADY.format("a raised limb would fall if its power were cut"),
    Fault.LONE_MUSCLE: _UNREADY.format("it has electrodes for one muscle only"),
    Fault.SETTLING: "The signals have only just started, or are unsteady. Wait a second.",
    Fault.NOT_RELAXED: "{muscle}: the muscle is not relaxed. Let it rest, or check its electrodes.",
    Fault.TOO_QUIET: "{muscle}: the signal is too quiet. Check that its sensor is switched on.",
    Fault.STOP_BUTTON: "The stop button is pressed. Release it once the wearer is safe.",
    **dict.fromkeys(
        (Fault.STALE_EMG, Fault.LOSSY_EMG),
        f"The muscle signals were cut off. Check the cable from the sensors. {_ENGINEER}",
    ),
    Fault.FLAT: "{muscle}: there is no signal. Check its sensor's switch and cable.",
    **dict.fromkeys(
        (Fault.RAILED, Fault.STUCK, Fault.HUM, Fault.NOISE, Fault.TOO_LOUD, Fault.ARTEFACT),
        f"{{muscle}}: the signal is bad. {_ELECTRODES}",
    ),
    **dict.fromkeys(
        (Fault.HELD, Fault.RESTLESS),
        "{muscle}: the muscle has not relaxed for a long time. Let the wearer rest, and check the "
        "electrodes.",
    ),
    Fault.DISAGREES: "The muscles do not match the healthy limb's movement. See that it holds "
    "and touches nothing, or calibrate again.",
    Fault.SLIPPED: "The healthy limb reads as raised, although its muscles rest. Let it hang free, "
    "or strap its angle sensor on again, the right way round.",
    Fault.UNTRUSTED: f"The muscle signals are in doubt. {_ELECTRODES}",
    Fault.UNEARNED: "The device was lifting the limb without the wearer. Keep the electrodes' "
    "cables away from the motor's, and see that nothing blocks the limb.",
    Fault.CUFF_SENSOR: f"The cuff's sensor reads wrongly. Check its cable. {_ENGINEER}",
    Fault.TORQUES_DIFFER: "The motor and the cuff's sensor disagree. See that nothing but the limb "
    f"touches the brace. {_ENGINEER}",
    Fault.TOO_STRONG: _UNREADY.format("its motor pushes harder than its settings say"),
    Fault.STRAINED: "Support the limb and open the quick release, unless it relaxes at once. It is "
    "pressing on its cuff, and the device cannot give way.",
    Fault.YIELDING: "The device is still giving way. Wait until the limb relaxes.",
    **dict.fromkeys((Fault.LOOP_STALLED, Fault.RECORDER_STALLED), _BUSY),
    Fault.NOT_FINITE: f"The device's calculations failed. Start again. {_ENGINEER}",
    Fault.POWER_LOST: f"The motor lost its power. Check the cables, and start again. {_ENGINEER}",
    Fault.NOT_STARTED: f"The motor did not start. Check its power and its cables. {_ENGINEER}",
    **dict.fromkeys((Fault.DRIVE_STALE, Fault.DRIVE_ERROR, Fault.DRIVE_DISABLED), _OF_THE_DEVICE),
    **dict.fromkeys(
        (Fault.ANGLE_JUMPED, Fault.SPEED_DIFFERS),
        f"The motor reports a wrong angle. Check its cables. {_ENGINEER}",
    ),
    Fault.ANGLE_FROZEN: "The brace seems not to move. Look for a snag, and check the motor's "
    f"cables. {_ENGINEER}",
    Fault.ANGLE_OUTSIDE: f"The joint is outside the device's range. Bring it back. {_ENGINEER}",
    Fault.ZERO_LOST: _UNHOMED,
    Fault.ANGLE_SENSOR: f"An angle sensor is lost. Check its straps and its cable. {_ENGINEER}",
    Fault.ANGLES_DIFFER: f"The device is unsure of its angle. Let the limb hang. {_ENGINEER}",
    **{
        fault: "The lab's own program failed. Show the details to whoever wrote it."
        for fault in Fault
        if "{law}" in fault.words[0]
    },
    Fault.HOT: "The motor is too hot. Let it cool, and take longer rests.",
    Fault.NOT_FOLLOWING: f"The brace did not move as it should. Look for a snag. {_ENGINEER}",
    Fault.RESISTED: "The limb resisted, so the device gave way. Check for a spasm, pain or a "
    "caught limb.",
    Fault.WEIGHTLESS: "The device felt no weight while it measured the limb. Let the limb lie in "
    "the brace alone, and start again.",
    Fault.OUT_OF_REACH: "The device cannot bring the limb into its range. Let the range come "
    "nearer to where the limb hangs.",
    Fault.STALLED: "The device cannot move the limb any further. Check for a caught limb. "
    "Otherwise narrow the range, or raise the strongest push.",
}
_SMALLER = {
    "leading limb": "No sensor measures the healthy limb, so the device moves at no more than "
    "{0.therapy_deg_s:g}°/s.",
    "torque scale": "Nothing has checked how hard this motor pushes, so its strongest push is "
    "{0.torque_nm:.2g} N·m.",
    "damper": "Without power the device could let only {0.droppable_nm:.2g} N·m down gently, so it "
    "does not lift a heavier limb all the way.",
}


def plainly(finding: Finding, rig: Rig) -> str:
    if finding.fault is Fault.DRIVE_ERROR and isinstance(rig.drive, Epos4Base):
        return _UNHOMED if finding.detail in (UNREFERENCED, *SENSOR_FAULTS) else _OF_THE_DEVICE
    words = _WORDS[finding.fault]
    if "{muscle}" in words:
        return words.format(muscle=spoken(rig.names[finding.detail]).capitalize())
    return words


def limb_word(rig: Rig) -> str:
    return "arm" if rig.joint.name == "elbow" else "leg"


def plain_limits(rig: Rig) -> list[str]:
    """What the device gives up for want of a sensor or a damper (S15)."""
    return [_SMALLER[each.name].format(rig.bounds) for each in smaller_limits(rig)]


def short_reach(rig: Rig, allowed: Adjustment, reach_deg: tuple[float, float]) -> str | None:
    """How far the limb goes, if its sweep ended short of the prescribed travel."""
    wanted, found = travel(rig, allowed), travel(rig, allowed, reach_deg)
    ends = {
        -1: ("straightens", found.min_deg, wanted.min_deg),
        1: ("bends", found.max_deg, wanted.max_deg),
    }
    short = {way: end for way, end in ends.items() if way * (end[2] - end[1]) >= _SHORT_DEG}
    if not short:
        return None
    how_far = ", and ".join("{} only to {:z.0f}°, not {:z.0f}°".format(*e) for e in short.values())
    damper = " or the damper" * any(each.name == "damper" for each in smaller_limits(rig))
    heavy = f"too heavy for the strongest push{damper}, " * (-rig.falling_way in short)
    return (
        f"The {limb_word(rig)} {how_far}. When it was measured, it may have been {heavy}stiff "
        "or blocked."
    )


def at_the_end(rig: Rig) -> str:
    held = f" The brace stays where it is: take the {limb_word(rig)}'s weight before you free it."
    return "The visit has ended, and the motor is off." + held * rig.bounds.self_locking
