"""A wearer's own limits and prescription, and what they make of the rig."""

import math
import unicodedata
from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from myoexo.calibration.profile import Side
from myoexo.controller.limits import Adjustment
from myoexo.controller.safety.faults import Fault
from myoexo.controller.therapies.descriptors import THERAPIES, TherapyMode
from myoexo.errors import InputError
from myoexo.rig.hazards import NARROWEST_DEG, SLOWEST_SPRING_DEG_S, contradictions
from myoexo.rig.rig_file import Rig
from myoexo.rig.wiring import veto
from myoexo.session.info import check_wearer
from myoexo.settings import Section
from myoexo.visit.owner import Owner
from myoexo.visit.plain_words import plain_limits, plainly
from myoexo.visit.protocols import protocol, shank_nm


def plain_id(text: str) -> str:
    """Alike however a keyboard composed its accents."""
    check_wearer(text := unicodedata.normalize("NFC", text).strip())
    return text


class Prescription(Section):
    """Without a `target_deg`, the target is the far end of the device's travel."""

    mode: TherapyMode
    sets: int = Field(default=3, ge=1, le=20)
    repetitions: int = Field(default=10, ge=1, le=100)
    pace_deg_s: float = Field(default=30.0, ge=5, le=120)
    hold_s: float = Field(default=2.0, ge=0.5, le=60)
    rest_s: float = Field(default=60.0, ge=0, le=900)
    target_deg: float | None = None


class Wearer(Section):
    """`side` is the impaired one. Nobody is asked for `limb_nm`, since each visit measures the
    limb. Where a record has one, it is the guess that sizes a knee's calibration."""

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

    def rig(self, rig: Rig, mode: TherapyMode | None = None) -> Rig:
        """Never more than `rig` allows."""
        if self.joint != rig.joint.name:
            raise InputError(
                f"{self.id}'s record is for the {self.joint}. Add them under a new ID."
            )
        if (mode := mode or self.prescription.mode) not in modes(rig):
            raise InputError("This device cannot give the prescribed therapy. Choose another.")
        torque_nm = min(self.torque_nm, rig.limits.torque_nm)
        limits = {
            "torque_nm": torque_nm,
            "yield_nm": rig.limits.yield_nm and max(1.0, min(rig.limits.yield_nm, torque_nm)),
        }
        joint = {"limb_nm": self.limb_nm} if self.limb_nm else {}
        therapy = self.prescription.model_dump(include=set(THERAPIES[mode].settings))
        therapy["speed_deg_s"] = min(self.speed_deg_s, top_speed_deg_s(rig))
        own = _in_mode(rig, mode).changed(limits=limits, joint=joint, therapy=therapy)
        for hazard in contradictions(own):
            raise InputError(f"{hazard.text}. {hazard.remedy}")
        if own.carries and own.bounds.takes_torque and self.speed_deg_s < SLOWEST_SPRING_DEG_S:
            raise InputError(
                "This device cannot move a limb smoothly so slowly. Raise the top speed."
            )
        return own

    def check(self, rig: Rig) -> None:
        """What a therapist enters is refused, and not quietly cut to the rig's limits."""
        limits, plan = rig.limits, self.prescription
        for name, value, low, high, unit in (
            ("range", self.min_deg, limits.min_deg, limits.max_deg, "°"),
            ("range", self.max_deg, limits.min_deg, limits.max_deg, "°"),
            ("top speed", self.speed_deg_s, 5, top_speed_deg_s(rig), "°/s"),
            ("strongest push", self.torque_nm, 1, limits.torque_nm, " N·m"),
            ("pace", plan.pace_deg_s, 5, self.speed_deg_s, "°/s"),
            ("target", plan.target_deg, self.min_deg, self.max_deg, "°"),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"The {name} must lie between {low:g} and {high:g}{unit}.")
        if self.max_deg - self.min_deg < NARROWEST_DEG:
            raise InputError(f"The range leaves too little to move in. Allow {NARROWEST_DEG:g}°.")
        if plan.target_deg is not None and THERAPIES[plan.mode].paced:
            raise InputError("In this therapy the device goes to the end. Leave the target empty.")
        own = self.rig(rig)
        steps = [] if own.carries else protocol(own, "full", self.allowed)
        if any(s.holds and shank_nm(own, s.knee_deg or 0) > self.torque_nm for s in steps):
            raise InputError(
                "The strongest push cannot lift the limb into this range for its calibration. "
                "Raise the push, or let the range come lower."
            )

    def warnings(self, rig: Rig) -> list[str]:
        """Why the device will not move them, or else where it does less than their record says."""
        own = self.rig(rig)
        return [refused] if (refused := refusal(own)) else plain_limits(own)


def refusal(rig: Rig) -> str | None:
    """What keeps this rig from arming, however well a wearer is calibrated (S15)."""
    finding = veto(rig, None, holding=True)
    return None if finding.fault is Fault.NONE else plainly(finding, rig)


def top_speed_deg_s(rig: Rig) -> float:
    """The most that a wearer may be given."""
    return min(rig.limits.speed_deg_s, rig.therapy.speed_deg_s or math.inf)


def modes(rig: Rig) -> list[TherapyMode]:
    """The rig's own, and those that its sensors allow. A mirror's leader must be measured."""
    found = [rig.therapy.mode]
    leads = rig.angle_name in rig.names and rig.impaired_muscles == rig.muscles
    for mode, each in sorted(THERAPIES.items(), key=lambda item: not item[1].paced):
        if rig.carries and each.carries and mode not in found and (each.paced or leads):
            with suppress(InputError):
                _in_mode(rig, mode)
                found.append(mode)
    return found


def _in_mode(rig: Rig, mode: TherapyMode) -> Rig:
    foreign = set(rig.descriptor.settings) - set(THERAPIES[mode].settings)
    return rig.changed(therapy=dict.fromkeys(foreign) | {"mode": mode})
