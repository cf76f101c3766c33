"""The one state machine that decides whether the motor may be driven (rules S1 and S3)."""

from enum import StrEnum

from myoexo.controller.interfaces import SECOND, Request
from myoexo.controller.kernels import Record, kernel, record, whole
from myoexo.controller.safety.faults import Fault

ARMING_TIMEOUT_NS = 4 * SECOND  # the slowest drive boots and enables in half of this


class State(StrEnum):
    DISARMED = "disarmed"
    ARMING = "arming"  # motor power is on, and the drive is being enabled where it stands
    ACTIVE = "active"
    FAULT = "fault"


DISARMED, ARMING, ACTIVE, FAULTED = range(len(State))  # as kernels know them


def supervisor() -> Record:
    """`cause` is latched until the operator arms again."""
    return record(state=whole(DISARMED), cause=whole(), deadline_ns=whole())


@kernel
def supervise(it: Record, request: int, danger: int, unready: int, drive: int, now_ns: int) -> None:
    """`danger` always counts, `unready` only before assisting, `drive` only once powered."""
    if it.state in (DISARMED, FAULTED):
        if request == Request.ARM and not danger and not unready:
            it.state, it.cause = ARMING, Fault.NONE
            it.deadline_ns = now_ns + ARMING_TIMEOUT_NS
    elif danger:
        trip(it, danger)
    elif it.state == ACTIVE and drive:
        trip(it, drive)
    elif request >= Request.STOP:
        it.state = DISARMED
    elif it.state == ARMING:
        if not drive and not unready:
            it.state = ACTIVE
        elif now_ns > it.deadline_ns:
            trip(it, _why_not_started(drive, unready))


@kernel
def trip(it: Record, cause: int) -> None:
    it.state, it.cause = FAULTED, cause


@kernel
def _why_not_started(drive: int, unready: int) -> int:
    if drive in (Fault.POWER_LOST, Fault.DRIVE_STALE, Fault.DRIVE_DISABLED):
        return Fault.NOT_STARTED.value
    return drive if drive else unready
