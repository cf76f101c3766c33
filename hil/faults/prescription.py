"""What a scenario changes about its rig: a therapist's prescription, and missing sensors."""

import math

from pydantic import Field

from myoexo.controller.limits import Adjustment
from myoexo.controller.therapies.descriptors import THERAPIES, TherapyMode
from myoexo.errors import InputError
from myoexo.rig.rig_file import Rig
from myoexo.settings import Section


class Prescription(Section):
    """As the page would set it. Whatever is left out stays as the rig has it."""

    mode: TherapyMode | None = None
    min_deg: float = -math.inf
    max_deg: float = math.inf
    speed_deg_s: float | None = Field(default=None, ge=5)
    pace_deg_s: float | None = Field(default=None, ge=5, le=120)
    hold_s: float | None = Field(default=None, ge=0.5, le=60)
    size: float = Field(default=1.0, ge=0, le=1)

    @property
    def allowed(self) -> Adjustment:
        return Adjustment(self.size, self.min_deg, self.max_deg)

    def applied_to(self, rig: Rig) -> Rig:
        self._check(rig)
        keys = {"mode", "speed_deg_s", "pace_deg_s", "hold_s"}
        own = THERAPIES[self.mode or rig.therapy.mode].settings
        # One therapy's settings mean nothing to another.
        dropped = dict.fromkeys(key for key in rig.descriptor.settings if key not in own)
        return rig.changed(therapy=dropped | self.model_dump(include=keys, exclude_none=True))

    def _check(self, rig: Rig) -> None:
        limits = rig.limits
        for key, value, low, high in (
            ("min_deg", self.min_deg, limits.min_deg, limits.max_deg),
            ("max_deg", self.max_deg, limits.min_deg, limits.max_deg),
            ("speed_deg_s", self.speed_deg_s or math.inf, 5, limits.speed_deg_s),
        ):
            if math.isfinite(value) and not low <= value <= high:
                raise InputError(f"prescription.{key} must lie between {low:g} and {high:g}.")
        if max(self.min_deg, limits.min_deg) >= min(self.max_deg, limits.max_deg):
            raise InputError("prescription.max_deg must exceed prescription.min_deg.")


def without(rig: Rig, *names: str) -> Rig:
    """The rig, less those channels and sensors."""
    return rig.changed(
        channels=[each.model_dump() for each in rig.channels if each.name not in names],
        sensors=[each.model_dump() for each in rig.sensors if each.name not in names],
    )
