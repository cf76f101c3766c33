"""Each fault as a therapist reads it: what happened, and what to do."""

from myoexo.controller.safety.faults import Fault, Finding
from myoexo.drivers.drives.epos4.settings import SENSOR_FAULTS, UNREFERENCED, Epos4Base
from myoexo.rig.rig_file import Rig, spoken

_ENGINEER = "If it happens again, show the details to whoever looks after the device."
_OF_THE_DEVICE = f"The device has a fault. Check its cables and its power. {_ENGINEER}"
_BUSY = f"The computer was too busy for a moment. Start again. {_ENGINEER}"
_UNREADY = "The device is not set up to move anyone. Show the details to whoever looks after it."
_UNHOMED = "The brace does not know its position. End the visit, take the brace off, and home it."
_ELECTRODES = "Press the electrodes down or renew them, and tape the cable to the skin."
_WORDS = {
    Fault.NO_PROFILE: "There is no calibration yet. Calibrate first.",
    Fault.POOR_PROFILE: "The calibration is not good enough to use. Calibrate again.",
    **dict.fromkeys((Fault.NO_POWER_LINE, Fault.SLOW_INPUT), _UNREADY),
    Fault.SETTLING: "The signals have only just started. Wait a second.",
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
    Fault.STRAINED: "The limb is pressing on its cuff. Let it relax, or free it with the quick "
    "release. If it is limp, check the wearer's limb weight.",
    Fault.LOWERING: "The device is still lowering the limb. Wait a moment.",
    **dict.fromkeys((Fault.LOOP_STALLED, Fault.RECORDER_STALLED), _BUSY),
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
    "caught limb, and check the wearer's limb weight.",
}


def plainly(finding: Finding, rig: Rig) -> str:
    """What a therapist cannot mend is only called a fault of the device."""
    if finding.fault is Fault.DRIVE_ERROR and isinstance(rig.drive, Epos4Base):
        return _UNHOMED if finding.detail in (UNREFERENCED, *SENSOR_FAULTS) else _OF_THE_DEVICE
    words = _WORDS.get(finding.fault, _OF_THE_DEVICE)
    if "{muscle}" in words:
        return words.format(muscle=spoken(rig.names[finding.detail]).capitalize())
    return words
