"""Turning the envelope's path into the drive's own profile: how fast to go, and where to stop if
nothing more is heard.

The cyclic modes would take a serial set-point as a step, and fault on a late PDO (error 0x8250).
"""

from myoexo.controller.interfaces import Command, Mode
from myoexo.controller.limits import Limits

RAMP_S = 0.05  # to the speed limit; a retreat from a spasm needs that
_CATCH_UP_S = 0.06  # over three of the slowest cycles, so that the correction does not ring
_CATCH_UP_SHARE = 0.8  # of the wearer's speed, since a servo that starts in haste overshoots
_CREEP_DEG_S = 3.0


class Profile:
    """It goes by where the drive's profile must have got to. Going by the measured angle would add
    to the servo's effort whenever the gear sticks."""

    def __init__(self, limits: Limits, period_ms: int, at_deg: float) -> None:
        self._limits, self._wearers_deg_s = limits, min(limits.speed_deg_s, limits.therapy_deg_s)
        self._trails_s = period_ms / 2000  # making up for that would shake the limb
        self._path_deg = self._demand_deg = self._target_deg = at_deg
        self.path_deg_s = self._deg_s = 0.0

    def speed_deg_s(self, command: Command, elapsed_s: float, slack_deg_s: float) -> float:
        """A change of no more than `slack_deg_s` is left for the next set-point to make up."""
        self._take(command)
        most_deg, deg_s = self._deg_s * elapsed_s, self.path_deg_s
        self._demand_deg += min(max(self._target_deg - self._demand_deg, -most_deg), most_deg)
        behind_deg = self._path_deg - self._demand_deg - deg_s * self._trails_s
        most_deg_s = max(abs(deg_s), _CATCH_UP_SHARE * self._wearers_deg_s)
        wanted_deg_s = min(max(abs(deg_s + behind_deg / _CATCH_UP_S), _CREEP_DEG_S), most_deg_s)
        if abs(wanted_deg_s - self._deg_s) > slack_deg_s or self._deg_s > most_deg_s:
            self._deg_s = wanted_deg_s
        return self._deg_s

    def target_deg(self, command: Command, lead_s: float) -> float:
        self._take(command)
        limits, path_deg, deg_s = self._limits, self._path_deg, self.path_deg_s
        angle_deg = path_deg + deg_s * (lead_s + RAMP_S * abs(deg_s) / limits.speed_deg_s / 2)
        low_deg, high_deg = min(limits.min_deg, path_deg), max(limits.max_deg, path_deg)
        self._target_deg = min(max(angle_deg, low_deg), high_deg)
        return self._target_deg

    def _take(self, command: Command) -> None:
        self.path_deg_s, most_deg_s = 0.0, self._limits.speed_deg_s
        if command.mode is Mode.POSITION:
            self._path_deg = command.angle_deg
            self.path_deg_s = min(max(command.speed_deg_s, -most_deg_s), most_deg_s)
