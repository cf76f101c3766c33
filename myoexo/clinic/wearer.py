"""A wearer's own limits and prescription, and what they make of the rig."""

import unicodedata
from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from myoexo.calibration.profile import Side
from myoexo.controller.safety.limits import Adjustment
from myoexo.errors import InputError
from myoexo.rig.hazards import NARROWEST_DEG, USUAL_HANGING_DEG, contradictions, fall, fall_hazard
from myoexo.rig.rig_file import Rig
from myoexo.rig.sections import EFFORT_LED, TherapySection
from myoexo.rig.travel import travel
from myoexo.session.info import check_wearer
from myoexo.settings import Section
from myoexo.visit.owner import Owner
from myoexo.visit.protocols import protocol, shank_nm

Mode = Literal["mirror", "assist", "passive", "triggered", "proportional"]
_PACED: tuple[Mode, ...] = ("passive", "triggered", "proportional")
_UNWORKABLE = {
    "weight": "The strongest push cannot lift so heavy a limb. Raise it, or check the weight.",
    "speed": "This device cannot move a limb smoothly so slowly. Raise the top speed.",
}


def plain_id(text: str) -> str:
    """Alike however a keyboard composed its accents."""
    check_wearer(text := unicodedata.normalize("NFC", text).strip())
    return text


class Prescription(Section):
    """Without a `target_deg`, the target is the far end of the wearer's range."""

    mode: Mode
    sets: int = Field(default=3, ge=1, le=20)
    repetitions: int = Field(default=10, ge=1, le=100)
    pace_deg_s: float = Field(default=30.0, ge=5, le=120)
    hold_s: float = Field(default=2.0, ge=0.5, le=60)
    rest_s: float = Field(default=60.0, ge=0, le=900)
    target_deg: float | None = None


class Wearer(Section):
    """`side` is the impaired one. `limb_nm` holds the limp limb and the brace level."""

    format: Literal[1] = 1
    id: Annotated[str, AfterValidator(plain_id)]
    joint: Literal["elbow", "knee"]
    side: Side
    limb_nm: float | None = Field(default=None, ge=0, le=30)
    min_deg: float
    max_deg: float
    speed_deg_s: float = Field(ge=5)
    torque_nm: float = Field(ge=1)
    assistance: float = Field(default=1.0, ge=0, le=1)
    prescription: Prescription

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max_deg <= self.min_deg:
            raise ValueError("the range is empty: bend further than you straighten")
        return self

    @property
    def owner(self) -> Owner:
        return Owner(self.id, self.side)

    @property
    def allowed(self) -> Adjustment:
        """The range is no part of their rig, since a limb may rest outside it."""
        return Adjustment(self.assistance, self.min_deg, self.max_deg)

    def rig(self, rig: Rig, mode: Mode | None = None) -> Rig:
        """Never more than `rig` allows."""
        if self.joint != rig.joint.name:
            raise InputError(
                f"{self.id}'s record is for the {self.joint}. Add them under a new ID."
            )
        if (mode := mode or self.prescription.mode) not in modes(rig):
            raise InputError("This device cannot give the prescribed therapy. Choose another.")
        torque_nm = min(self.torque_nm, rig.limits.torque_nm)
        limits = {
            "speed_deg_s": min(self.speed_deg_s, rig.limits.speed_deg_s),
            "torque_nm": torque_nm,
            "yield_nm": rig.limits.yield_nm and max(1.0, min(rig.limits.yield_nm, torque_nm)),
        }
        hanging_deg = USUAL_HANGING_DEG if rig.joint.hanging_deg is None else rig.joint.hanging_deg
        joint = {"limb_nm": self.limb_nm, "hanging_deg": hanging_deg} if self.limb_nm else {}
        pace = self.prescription.model_dump(include={"pace_deg_s", "hold_s"})
        therapy = pace if mode in _PACED else {}
        own = _in_mode(rig, mode).changed(limits=limits, joint=joint, therapy=therapy)
        for hazard in contradictions(own):
            raise InputError(_UNWORKABLE.get(hazard.name, f"{hazard.text}. {hazard.remedy}"))
        return own

    def check(self, rig: Rig) -> None:
        """What a therapist enters is refused, and not quietly cut to the rig's limits."""
        limits, plan = rig.limits, self.prescription
        for name, value, low, high, unit in (
            ("range", self.min_deg, limits.min_deg, limits.max_deg, "°"),
            ("range", self.max_deg, limits.min_deg, limits.max_deg, "°"),
            ("top speed", self.speed_deg_s, 5, limits.speed_deg_s, "°/s"),
            ("strongest push", self.torque_nm, 1, limits.torque_nm, " N·m"),
            ("pace", plan.pace_deg_s, 5, self.speed_deg_s, "°/s"),
            ("target", plan.target_deg, self.min_deg, self.max_deg, "°"),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"The {name} must lie between {low:g} and {high:g}{unit}.")
        if self.max_deg - self.min_deg < NARROWEST_DEG:
            raise InputError(f"The range leaves too little to move in. Allow {NARROWEST_DEG:g}°.")
        if plan.target_deg is not None and plan.mode in _PACED:
            raise InputError("In this therapy the device goes to the end. Leave the target empty.")
        own = self.rig(rig)
        if own.carries:
            gone = travel(own, self.allowed._replace(assistance=1))
            weak = gone.max_deg - gone.min_deg < NARROWEST_DEG
        else:
            steps = protocol(own, "full", self.allowed)
            weak = any(s.holds and shank_nm(own, s.knee_deg or 0) > self.torque_nm for s in steps)
        if weak:
            raise InputError(
                "The strongest push cannot lift the limb into this range. Raise the push, let the "
                "range come lower, or check the weight."
            )

    def warnings(self, rig: Rig) -> list[str]:
        """Rule S13, with their own weight, speed and range."""
        own = self.rig(rig).changed(limits={"min_deg": self.min_deg, "max_deg": self.max_deg})
        if not fall_hazard(own):
            return []
        beyond_deg, fastest_deg_s = fall(own)
        past = f", and {beyond_deg:.0f}° past their range" * (beyond_deg >= 1)
        return [
            f"If the power is cut, a limp limb falls at up to {fastest_deg_s:.0f}°/s{past}. Be "
            "ready to catch it."
        ]


def modes(rig: Rig) -> list[Mode]:
    """The rig's own, and those that its sensors allow. A mirror's leader must be measured."""
    others: list[Mode] = [*_PACED] if rig.carries else []
    if rig.carries and rig.angle_name in rig.names and rig.impaired_muscles == rig.muscles:
        others.append("mirror")
    found = [rig.therapy.mode]
    for mode in (each for each in others if each not in found):
        with suppress(InputError):
            _in_mode(rig, mode)
            found.append(mode)
    return found


def _in_mode(rig: Rig, mode: Mode) -> Rig:
    if mode == rig.therapy.mode or (rig.effort_led and mode in EFFORT_LED):
        return rig.changed(therapy={"mode": mode})
    return rig.changed(therapy=dict.fromkeys(TherapySection.model_fields) | {"mode": mode})
