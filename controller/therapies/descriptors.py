"""One descriptor for each therapy: what it needs of a rig, and which law runs it."""

from typing import Literal, NamedTuple

MIRROR, SHARE, PASSIVE, TRIGGERED, PROPORTIONAL, OWN, HELD = range(7)
TherapyMode = Literal["mirror", "assist", "passive", "triggered", "proportional"]
_PACED = ("pace_deg_s", "hold_s")
_EFFORT_LED = (*_PACED, "movement", "threshold", "least_help", "most_help")


class Descriptor(NamedTuple):
    law: int
    settings: tuple[str, ...]  # the keys of `[therapy]` that are its own
    estimates: Literal["angle", "torque", "effort"]  # its task, after the joint's name
    led_by: Literal["other limb", "own limb"] | None  # whose muscles its profile reads

    @property
    def carries(self) -> bool:
        """Whether the device moves the limb, and does not only add a torque."""
        return self.estimates != "torque"

    @property
    def paced(self) -> bool:
        """Whether the device goes to the end of the travel at a prescribed pace."""
        return "pace_deg_s" in self.settings


THERAPIES: dict[TherapyMode, Descriptor] = {
    "mirror": Descriptor(MIRROR, ("effort_over_rest", "forecast_ms"), "angle", "other limb"),
    "assist": Descriptor(SHARE, ("share", "hip_deg"), "torque", "own limb"),
    "passive": Descriptor(PASSIVE, _PACED, "effort", None),
    "triggered": Descriptor(TRIGGERED, _EFFORT_LED, "effort", "own limb"),
    "proportional": Descriptor(PROPORTIONAL, _EFFORT_LED, "effort", "own limb"),
}
