"""Telling a stop that this computer's own stall explains from any other fault."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.interfaces import SECOND, TICK_NS
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.supervisor import State
from myoexo.runtime.tick_records import FAULTS, STATES
from myoexo.session.live import LiveSession

HARMLESS_S = 0.015  # the scenario stall-short shows that therapy rides this out
_BEFORE_S = 0.25  # a jolt from late set-points takes a guard this long at most
_AFTER_S = 0.05  # a freeze of all processes may reach the recorder a moment before the loop
# What follows from late bytes: silence, a power line that was not fed, and a drive that jolts.
_FROM_STALLS = {
    *(Fault.STALE_EMG, Fault.LOSSY_EMG, Fault.LOOP_STALLED, Fault.RECORDER_STALLED),
    *(Fault.POWER_LOST, Fault.DRIVE_STALE, Fault.DRIVE_ERROR, Fault.DRIVE_DISABLED),
    *(Fault.NOT_FOLLOWING, Fault.ANGLE_FROZEN, Fault.ANGLE_JUMPED, Fault.SPEED_DIFFERS),
    *(Fault.ANGLES_DIFFER, Fault.ANGLE_SENSOR),
}


class Stop(NamedTuple):
    time_s: float
    fault: Fault
    held_up: str  # the part that lost more time about then
    held_up_s: float

    @property
    def explained(self) -> bool:
        return self.fault in _FROM_STALLS and self.held_up_s > HARMLESS_S

    def __str__(self) -> str:
        return (
            f"this computer held {self.held_up} up for {1000 * self.held_up_s:.0f} ms, so a guard "
            "stopped the device"
        )


class StallWatch:
    """Follows a simulated session. A stop is listed in `stops` once both the loop and the
    simulator have run past it, since a stall shows only when it is over."""

    def __init__(self) -> None:
        self.stops: list[Stop] = []
        self.pending: list[tuple[float, Fault]] = []
        self._faulted = False
        self._ticks_s = self._plant_s = self._behind_s = np.empty(0)

    def __call__(self, live: LiveSession, ticks: NDArray[np.void]) -> None:
        self.feed(ticks, live.latest["plant"])

    def feed(self, ticks: NDArray[np.void], plant: NDArray[np.void]) -> None:
        faulted = ticks["state"] == STATES.index(State.FAULT)
        for tick in ticks[faulted & np.diff(faulted, prepend=self._faulted)]:
            self.pending.append((float(tick["time_s"]), FAULTS[tick["fault"]]))
        self._faulted = bool(faulted[-1])
        self._ticks_s = np.append(self._ticks_s, ticks["time_s"])
        self._plant_s = np.append(self._plant_s, plant["time_s"])
        self._behind_s = np.append(self._behind_s, plant["behind_s"])
        known_s = min(self._ticks_s[-1], self._plant_s.max(initial=0))
        while self.pending and self.pending[0][0] + _AFTER_S < known_s:
            self.stops.append(self._stop(*self.pending.pop(0)))
        if not self.pending:
            self._ticks_s = self._ticks_s[-1000:]
            self._plant_s, self._behind_s = self._plant_s[-1000:], self._behind_s[-1000:]

    def _stop(self, time_s: float, fault: Fault) -> Stop:
        from_s, to_s = time_s - _BEFORE_S, time_s + _AFTER_S
        gaps_s = np.diff(self._ticks_s)[(self._ticks_s[1:] > from_s) & (self._ticks_s[:-1] < to_s)]
        loop_s = float((np.floor(gaps_s * SECOND / TICK_NS) - 1).clip(0).sum() * TICK_NS / SECOND)
        near = (self._plant_s > from_s) & (self._plant_s < to_s)
        simulator_s = float(self._behind_s[near].max(initial=0))
        # What stalls both shows in both, and is then the loop's.
        if simulator_s > loop_s + HARMLESS_S / 2:
            return Stop(time_s, fault, "the simulator", simulator_s)
        return Stop(time_s, fault, "the loop", max(loop_s, simulator_s))
