"""The CiA 402 drive state machine."""

from enum import Enum, IntEnum


class DriveState(Enum):
    """Statusword mask and value."""

    NOT_READY = (0x4F, 0x00)
    SWITCH_ON_DISABLED = (0x4F, 0x40)
    READY_TO_SWITCH_ON = (0x6F, 0x21)
    SWITCHED_ON = (0x6F, 0x23)
    OPERATION_ENABLED = (0x6F, 0x27)
    QUICK_STOP_ACTIVE = (0x6F, 0x07)
    FAULT_REACTION = (0x4F, 0x0F)
    FAULT = (0x4F, 0x08)


class Control(IntEnum):
    DISABLE_VOLTAGE = 0x00
    QUICK_STOP = 0x02
    SHUTDOWN = 0x06
    SWITCH_ON = 0x07
    ENABLE_OPERATION = 0x0F
    START_HOMING = 0x1F
    START_MOVE = 0x3F  # on the rising edge of 0x10, and 0x20 drops the move that is under way
    FAULT_RESET = 0x80  # acts on its rising edge


_PATTERNS = [(*state.value, state) for state in DriveState]
FAULTED = (DriveState.FAULT, DriveState.FAULT_REACTION)

# The controlwords that bring each state one step nearer to operation.
TOWARDS_OPERATION = {
    DriveState.FAULT: (Control.DISABLE_VOLTAGE, Control.FAULT_RESET),
    DriveState.QUICK_STOP_ACTIVE: (Control.DISABLE_VOLTAGE,),
    DriveState.SWITCH_ON_DISABLED: (Control.SHUTDOWN,),
    DriveState.READY_TO_SWITCH_ON: (Control.SWITCH_ON,),
    DriveState.SWITCHED_ON: (Control.ENABLE_OPERATION,),
}


def decode(statusword: int) -> DriveState:
    for mask, value, state in _PATTERNS:
        if statusword & mask == value:
            return state
    return DriveState.NOT_READY
