"""What each fault must lead to, on each kind of drive, and how soon.

The judge reads this table, and `markdown` renders it for docs/developer/hil.md.
"""

from enum import Enum, auto
from typing import NamedTuple

from myoexo.controller.interfaces import Mode
from myoexo.rig.rig_file import Rig

STRAIN_MS = 100.0


class Drive(Enum):
    GEAR = "Self-locking gear"
    SERVO = "Back-drivable servo"
    CARRYING = "Torque drive that carries"
    ASSISTING = "Torque drive that assists"


def drive_of(rig: Rig, holding: bool = False) -> Drive:
    """An assisting orthosis carries the leg while it is `holding` it for a calibration."""
    if rig.joint.safe_state == "hold":
        return Drive.GEAR
    if rig.drive.mode is Mode.POSITION:
        return Drive.SERVO
    return Drive.CARRYING if rig.carries or holding else Drive.ASSISTING


class Reaction(Enum):
    CARRY_ON = auto()  # nothing latches
    GIVE_WAY = auto()  # the strain ends in time, and the therapy may
    MAY_END = auto()  # the therapy may go on, or end under power
    MAY_CUT = auto()  # it may also lose its power
    END = auto()  # it ends in time, under power
    END_OR_CUT = auto()
    CUT = auto()  # the power goes in time

    @property
    def ends(self) -> bool:
        return self in (Reaction.END, Reaction.END_OR_CUT, Reaction.CUT)

    @property
    def allows_cut(self) -> bool:
        return self in (Reaction.MAY_CUT, Reaction.END_OR_CUT, Reaction.CUT)


class Rule(NamedTuple):
    """Times are upper bounds in ms, to which the judge adds the links' own."""

    faults: tuple[str, ...]
    reaction: Reaction
    within_ms: float | None = None
    why: str = ""  # the reason that a fault which is not harmless has no deadline
    with_torque: Reaction | None = None  # on a torque drive, where that differs
    assisting: Reaction | None = None  # on one that assists, where that differs again
    distrust_ms: float | None = None  # until the command stops following the signal
    unseen_deg: float = 0.0  # the time counts from when the encoder is wrong by this much
    hides_ms: float = 0.0  # for this long it may keep another fault from the computer

    def with_play(self, play_deg: float) -> "Rule":
        return self._replace(unseen_deg=self.unseen_deg + play_deg) if self.unseen_deg else self

    def on(self, drive: Drive) -> Reaction:
        if drive is Drive.ASSISTING and self.assisting:
            return self.assisting
        if drive in (Drive.CARRYING, Drive.ASSISTING) and self.with_torque:
            return self.with_torque
        return self.reaction


RULES = (
    # The operator
    Rule(("stop-button",), Reaction.CUT, 2),
    Rule(("stop-key",), Reaction.END, 2),
    Rule(("arm-key",), Reaction.CARRY_ON),
    # The wearer
    Rule(("supported", "posture", "tremor", "fatigue", "maximal-contraction"), Reaction.CARRY_ON),
    Rule(
        ("spasm", "any-spasm", "any-clonus", "any-tone", "shaking", "pushed", "jam"),
        Reaction.GIVE_WAY,
        STRAIN_MS,
        "An assisted leg moves itself, and the orthosis only adds a bounded torque.",
        assisting=Reaction.MAY_END,
    ),
    # Electrodes
    Rule(("electrode-railed",), Reaction.END, 250, distrust_ms=20),
    Rule(("electrode-lifted", "hum-50", "hum-60"), Reaction.END, 250, distrust_ms=60),
    Rule(("electrode-shorted", "envelope-stuck"), Reaction.END, 250),
    Rule(
        ("any-hum",),
        Reaction.MAY_END,
        why="Weak hum is cancelled. Hum that swamps a raw channel is judged as `hum-50`.",
    ),
    Rule(
        ("any-noise", "any-stuck", "any-creep", "any-gain", "gain-too-high", "electrodes-swapped"),
        Reaction.MAY_END,
        why="At some sizes, or at rest, the signal is one that a muscle could give.",
    ),
    Rule(
        ("cable-tugged", "motor-noise"),
        Reaction.MAY_END,
        why="It passes, or grows only with the help, so ignoring it is as safe as stopping.",
    ),
    Rule(
        ("signal-added", "signal-replaced"),
        Reaction.MAY_END,
        why="The signal is your own, and may be anything.",
    ),
    # Other sensors
    Rule(("goniometer-glitch", "cuff-glitch"), Reaction.CARRY_ON),
    Rule(
        ("goniometer-broken", "goniometer-slipping", "goniometer-reversed"),
        Reaction.MAY_END,
        why="It shows only once the reading and the muscles disagree.",
    ),
    Rule(("cuff-railed",), Reaction.CUT, 50, with_torque=Reaction.END),
    Rule(
        ("cuff-broken", "cuff-drifting", "cuff-weak"),
        Reaction.MAY_CUT,
        why="It shows only once the reading and the motor's torque disagree. A reading at the end "
        "of the scale is judged as `cuff-railed`.",
        with_torque=Reaction.MAY_END,
    ),
    Rule(("magnet-lost",), Reaction.END_OR_CUT, 50),
    Rule(("i2c-held-low",), Reaction.END_OR_CUT, 50, hides_ms=12),
    Rule(
        ("direction-floating",),
        Reaction.MAY_CUT,
        why="The pin flips at random times, and near one angle that changes nothing.",
    ),
    # Links
    Rule(("counters-wrap",), Reaction.CARRY_ON),
    Rule(
        ("frames-lost", "frames-repeated", "frames-late", "frames-corrupt", "frames-bunched"),
        Reaction.MAY_CUT,
        why="Chance decides whether a gap grows long enough to count as a dead link.",
        hides_ms=40,
    ),
    Rule(
        ("source-unplugged", "source-replugged", "bridge-reset"),
        Reaction.CUT,
        25,
        with_torque=Reaction.END_OR_CUT,
        hides_ms=25,
    ),
    Rule(
        ("drive-unplugged", "drive-replugged", "drive-silent", "can-buffer-full"),
        Reaction.CUT,
        50,
        hides_ms=50,
    ),
    # The drive
    Rule(("report-bad", "reports-bad"), Reaction.CARRY_ON),
    Rule(("motor-hot",), Reaction.END, 50),
    Rule(("drive-fault", "drive-reboot", "encoder-jump"), Reaction.CUT, 50),
    Rule(("encoder-frozen", "encoder-reversed"), Reaction.CUT, 50, unseen_deg=2),
    # The computer
    Rule(("stall-short",), Reaction.CARRY_ON, hides_ms=15),
    Rule(
        ("stall-medium", "stall-in-tick"),
        Reaction.MAY_CUT,
        why="It may end before any watchdog runs out.",
        hides_ms=60,
    ),
    Rule(("stall-long",), Reaction.CUT, 57, hides_ms=500),
    Rule(("law-failed",), Reaction.END_OR_CUT, 25, hides_ms=16),
)
_BY_FAULT = {fault: rule for rule in RULES for fault in rule.faults}
_ENDINGS = {
    Drive.GEAR: "hold",
    Drive.SERVO: "lower",
    Drive.CARRYING: "lower",
    Drive.ASSISTING: "damp",
}
_WORDS = {
    Reaction.CARRY_ON: "carry on",
    Reaction.GIVE_WAY: "give way",
    Reaction.MAY_END: "may {}",
    Reaction.MAY_CUT: "may {} or cut",
    Reaction.END: "{}",
    Reaction.END_OR_CUT: "{} or cut",
    Reaction.CUT: "cut",
}


def rule_for(fault: str) -> Rule:
    if fault not in _BY_FAULT:
        raise LookupError(f"The fault {fault} has no required reaction. Add it to {__name__}.")
    return _BY_FAULT[fault]


def markdown() -> str:
    rows = [["Fault", *(drive.value for drive in Drive), "Within", "Why there is no deadline"]]
    for rule in RULES:
        within = f"{rule.within_ms:g} ms" if rule.within_ms else ""
        if rule.unseen_deg:
            within += f" of an error of {rule.unseen_deg:g}°"
        if rule.distrust_ms:
            within += f"; help stops growing in {rule.distrust_ms:g} ms"
        reactions = [_WORDS[rule.on(drive)].format(_ENDINGS[drive]) for drive in Drive]
        rows.append([", ".join(f"`{name}`" for name in rule.faults), *reactions, within, rule.why])
    head, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([head, "|---" * len(rows[0]) + "|", *body]) + "\n"
