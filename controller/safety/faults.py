"""Everything that stops the device or keeps it from arming, with its cause and remedy."""

from enum import IntEnum
from typing import NamedTuple, Self


class Fault(IntEnum):
    """In a kernel, a finding is a fault's number, plus `CHANNEL` times the channel's index."""

    words: tuple[str, str]

    def __new__(cls, cause: str, remedy: str) -> Self:
        fault = int.__new__(cls, len(cls.__members__))
        fault._value_, fault.words = len(cls.__members__), (cause, remedy)
        return fault

    NONE = ("", "")
    NO_PROFILE = (
        "no profile was given, so this session only records",
        "Fit one to the recording and pass it with --profile",
    )
    POOR_PROFILE = (
        "the profile predicts too poorly to drive a motor",
        "Calibrate again",
    )
    NO_POWER_LINE = (
        "a worn rig needs the motor-power line",
        "Wire it to the bridge (source.power_line), or through a timer to a pin (gpio.timer_ms)",
    )
    SLOW_INPUT = (
        "EMG sampled at under 30 Hz records but does not arm",
        "Raise source.rate_hz",
    )
    NO_CUFF_SENSOR = (
        "a worn device that moves the limb must feel it, and this rig has no channel cuff_nm",
        "Fit a torque sensor in the cuff, and add it to the rig as cuff_nm",
    )
    NO_DAMPER = (
        "without power, the rig would let a raised limb fall beyond its range or speed",
        "Fit a one-way rotary damper, or a firmer one, and state it as joint.damper_nms_deg",
    )
    LONE_MUSCLE = (
        "assistance with one muscle alone cannot tell its signal from noise",
        "Put electrodes on a second muscle of the thigh, and calibrate again",
    )
    SETTLING = ("the signals have only just started, or are unsteady", "Wait a second")
    NOT_RELAXED = (
        "{channel}: the muscle is not relaxed",
        "Let it rest; if it is resting, check the electrodes or calibrate again",
    )
    TOO_QUIET = (
        "{channel}: far quieter than at rest during calibration",
        "Check the sensor's power and the channel's scale, or calibrate again on this rig",
    )
    STOP_BUTTON = (
        "the stop button is pressed, or its wire is broken",
        "Release the button once the wearer is safe",
    )
    STALE_EMG = (
        "EMG samples stopped arriving",
        "Check the source's cable and power",
    )
    LOSSY_EMG = (
        "many EMG samples are being lost",
        "Check the source's cable, and keep it away from the motor's",
    )
    RAILED = (
        "{channel}: pinned at the end of its scale",
        "Press the electrodes down or lower the sensor's gain",
    )
    FLAT = (
        "{channel}: the signal is flat",
        "Check the sensor's power and its signal wire",
    )
    STUCK = (
        "{channel}: stuck at a high level",
        "Check the electrodes, and that the sensor is isolated from the mains",
    )
    HUM = (
        "{channel}: swamped by mains hum",
        "Press the electrodes down, the reference too, and keep power cables away",
    )
    NOISE = (
        "{channel}: swamped by noise that is unlike this muscle's signal",
        "Press the electrodes down, and check the sensor's gain and its cable",
    )
    TOO_LOUD = (
        "{channel}: far louder than in the calibration, while the other muscles are not",
        "Check its electrodes and the sensor's gain",
    )
    ARTEFACT = (
        "{channel}: swamped by movement of its cable or electrodes",
        "Tape the cable to the skin and press the electrodes down",
    )
    HELD = (
        "{channel}: well above its calibrated peak for ten seconds",
        "Let the wearer rest, and check the electrodes and the sensor's gain",
    )
    RESTLESS = (
        "{channel}: has not come back to rest for a minute and a half",
        "Let the wearer rest; if the level stays up, renew the electrodes and calibrate again",
    )
    DISAGREES = (
        "the muscles keep saying another angle than the leading limb has",
        "Let that limb hold and touch nothing; if it does, calibrate again",
    )
    SLIPPED = (
        "the leading limb reads as raised, although its muscles rest",
        "Let that limb hang free; if it does, strap its angle sensor on again, the right way round",
    )
    UNTRUSTED = (
        "the muscles' signals are in doubt, so the device is not following them",
        "Check the electrodes and their cables, and keep them away from the motor's",
    )
    UNEARNED = (
        "the device alone was lifting the limb, on signals that its movement does not bear out",
        "Keep the electrodes' cables away from the motor's, and see that nothing blocks the limb",
    )
    CUFF_SENSOR = (
        "the cuff's torque sensor reads what no limb could do",
        "Check its cable, and its zero and scale in the rig",
    )
    TORQUES_DIFFER = (
        "the drive's torque and the cuff's sensor disagree",
        "Check the drive's torque scale and the sensor's, in the rig",
    )
    TOO_STRONG = (
        "the drive gives more torque than the rig says",
        "Correct the drive's torque scale in the rig, as `myoexo check --move` weighs it",
    )
    STRAINED = (
        "the limb in the brace is pressing on its cuff",
        "Free it with the quick release, unless it relaxes at once",
    )
    YIELDING = ("the device is still giving way to the limb", "Wait until the limb relaxes")
    NOT_FINITE = (
        "a measurement, estimate or command was NaN or infinite",
        "Check the sensors and the profile",
    )
    LOOP_STALLED = (
        "the control loop was held up",
        "Close other programs and give myoexo real-time rights",
    )
    RECORDER_STALLED = (
        "the recorder is frozen, or the disk too slow",
        "Check the disk, or record to a faster one",
    )
    POWER_LOST = (
        "the motor-power line dropped",
        "Check the bridge's cable, and that this computer is not overloaded",
    )
    DRIVE_STALE = ("the drive stopped answering", "Check its cable and power")
    DRIVE_ERROR = ("the drive reports {error}", "Remove the cause")
    DRIVE_DISABLED = ("the drive switched itself off", "Check its supply and enable wiring")
    NOT_STARTED = (
        "the drive did not become ready",
        "Check the motor supply, the relay on the motor-power line, the drive's cable and ID",
    )
    ANGLE_OUTSIDE = (
        "the measured angle is well outside the rig's range",
        "Check the encoder and the drive's zero and direction, or bring the joint into range",
    )
    ANGLE_JUMPED = ("the measured angle jumped", "Check the encoder and its cable")
    ANGLE_FROZEN = (
        "the measured angle stands still, although the joint should be moving",
        "Check the encoder and its cable, and that nothing blocks the joint",
    )
    ZERO_LOST = (
        "the drive's angle changed while the joint was held, so its zero is lost",
        "End the session, take the device off, and home the drive",
    )
    ANGLE_SENSOR = (
        "{channel}: the angle sensor is lost, or reads what no joint can reach",
        "Check its cable, and its zero and scale in the rig, and wait two seconds",
    )
    ANGLES_DIFFER = (
        "the drive's angle and the sensor joint_deg disagree",
        "Bring the joint to drive.arming_deg; check the sensor's magnet, and both zeros",
    )
    SPEED_DIFFERS = ("the drive's angle and speed disagree", "Check the encoder and its cable")
    HOT = ("the motor is too hot", "Let it cool, and lower the torque or take more breaks")
    NOT_FOLLOWING = (
        "the drive is not doing as it is told",
        "Check that nothing blocks the joint, and the drive's encoder and tuning",
    )
    RESISTED = (
        "the limb resisted, so the device gave way",
        "Check for a spasm, pain or a caught limb",
    )
    STALLED = (
        "the motor is at its torque limit and cannot move the limb any further",
        "Check for a caught limb; otherwise narrow the range, or allow more torque",
    )
    WEIGHTLESS = (
        "the sweep felt no weight, so something is carrying the limb",
        "Let the limb lie in the brace alone; a hand or a sling may take it after the sweep",
    )
    OUT_OF_REACH = (
        "the limb resists, or is too heavy, before it is inside the wearer's range",
        "Let the range come nearer to where the limb hangs",
    )
    LAW_RAISED = ("{law} raised an exception", "Read law-errors.txt in the session's folder")
    LAW_SLOW = (
        "{law} took too long",
        "Read law-errors.txt in the session's folder. Keep the law under 0.75 ms a tick, and "
        "import and compile at the top of its file",
    )
    LAW_NONSENSE = (
        "{law} returned neither a Torque nor a Position of one number",
        "Read law-errors.txt in the session's folder",
    )
    LAW_NOT_FINITE = ("{law} asked for NaN or infinity", "Check its arithmetic and its channels")
    LAW_NO_PROFILE = ("{law} reads the estimate, which needs a profile", "Pass one with --profile")
    LAW_NO_TORQUE = (
        "{law} asked for a torque, which a position drive can give only through a cuff sensor",
        "Add the channel cuff_nm, or have it return a Position",
    )
    LAW_NO_POSITION = (
        "{law} asked for a position, and a rig for assistance never holds the limb",
        "Have it return a Torque, or use a seated rig whose therapy moves the limb",
    )


class Finding(NamedTuple):
    fault: Fault
    detail: int = 0  # a channel's index in the rig, or the drive's error code


FINE = Finding(Fault.NONE)
NOTHING, CHANNEL = 0, 256
