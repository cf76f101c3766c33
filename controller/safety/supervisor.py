"""The one state machine that decides whether there may be therapy (rules S1 and S3)."""

from enum import StrEnum

from myoexo.controller.interfaces import SECOND, Request
from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.safety.faults import NOTHING, Fault

ARMING_TIMEOUT_NS = 4 * SECOND  # the slowest drive boots and enables in half of this


class State(StrEnum):
    DISARMED = "disarmed"
    ARMING = "arming"  # motor power is on, and the drive is being enabled where it stands
    ACTIVE = "active"
    FAULT = "fault"
    MEASURING = "measuring"  # a sweep moves the relaxed limb, once, before the first therapy


DISARMED, ARMING, ACTIVE, FAULTED, MEASURING = range(len(State))  # as kernels know them


class Supervisor(Struct):
    state: int = DISARMED
    cause: int = NOTHING  # latched until the operator arms again
    deadline_ns: int = 0


class Findings(Struct):
    """What the checks found in this tick."""

    danger: int = NOTHING  # it ends the therapy, and refuses arming
    unready: int = NOTHING  # it only refuses arming
    device_fault: int = (
        NOTHING  # of the drive and its sensors, which counts only once they have power
    )
    driven: bool = False  # the motor still has the limb
    measured: bool = False


@kernel
def supervise(it: Supervisor, request: int, found: Findings, now_ns: int) -> None:
    clear = not (found.danger or found.unready)
    if it.state in (DISARMED, FAULTED):
        if request == Request.ARM and clear and not (found.driven and found.device_fault):
            it.state, it.cause = _first_state(found) if found.driven else ARMING, NOTHING
            it.deadline_ns = now_ns + ARMING_TIMEOUT_NS
    elif found.danger:
        trip(it, found.danger)
    elif it.state != ARMING and found.device_fault:
        trip(it, found.device_fault)
    elif request >= Request.STOP:
        it.state = DISARMED
    elif it.state == MEASURING and found.measured and clear:
        it.state = ACTIVE
    elif it.state == ARMING:
        if clear and not found.device_fault:
            it.state = _first_state(found)
        elif now_ns > it.deadline_ns:
            trip(it, _why_not_started(found.device_fault, found.unready))


@kernel
def trip(it: Supervisor, cause: int) -> None:
    """The first cause stands."""
    if it.state != FAULTED:
        it.state, it.cause = FAULTED, cause


@kernel
def _first_state(found: Findings) -> int:
    return ACTIVE if found.measured else MEASURING


@kernel
def _why_not_started(device: int, unready: int) -> int:
    if device in (Fault.POWER_LOST, Fault.DRIVE_STALE, Fault.DRIVE_DISABLED):
        return Fault.NOT_STARTED.value
    return device if device else unready
