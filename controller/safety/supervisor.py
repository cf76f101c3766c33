"""The one state machine that decides whether the motor may be driven (rules S1 and S3)."""

from enum import StrEnum

from myoexo.controller.interfaces import SECOND, Request
from myoexo.controller.safety.faults import FINE, Fault, Finding

ARMING_TIMEOUT_NS = 4 * SECOND  # the slowest drive boots and enables in half of this


class State(StrEnum):
    DISARMED = "disarmed"
    ARMING = "arming"  # motor power is on, and the drive is being enabled where it stands
    ACTIVE = "active"
    FAULT = "fault"


class Supervisor:
    def __init__(self) -> None:
        self.state = State.DISARMED
        self.cause = FINE  # latched until the operator arms again
        self._deadline_ns = 0

    def decide(
        self, request: Request, danger: Finding, unready: Finding, drive: Finding, now_ns: int
    ) -> State:
        """`danger` always counts, `unready` only before assisting, `drive` only once powered."""
        if self.state in (State.DISARMED, State.FAULT):
            if request == Request.ARM and danger == FINE and unready == FINE:
                self.state, self.cause = State.ARMING, FINE
                self._deadline_ns = now_ns + ARMING_TIMEOUT_NS
        elif danger != FINE:
            self.trip(danger)
        elif self.state is State.ACTIVE and drive != FINE:
            self.trip(drive)
        elif request >= Request.STOP:
            self.state = State.DISARMED
        elif self.state is State.ARMING:
            if drive == FINE and unready == FINE:
                self.state = State.ACTIVE
            elif now_ns > self._deadline_ns:
                self.trip(_why_not_started(drive, unready))
        return self.state

    def trip(self, cause: Finding) -> None:
        self.state, self.cause = State.FAULT, cause


def _why_not_started(drive: Finding, unready: Finding) -> Finding:
    if drive.fault in (Fault.POWER_LOST, Fault.DRIVE_STALE, Fault.DRIVE_DISABLED):
        return Finding(Fault.NOT_STARTED)
    return unready if drive == FINE else drive
