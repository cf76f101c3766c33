"""The envelope sees every command last, in every state (rule S2).

It bounds range, speed, torque and torque rate by frozen limits. It learns nothing, controls
nothing, and does not know which therapy runs.

| While the joint                 | Range        | Speed        | Torque and its rate |
|---------------------------------|--------------|--------------|---------------------|
| holds, follows or is lowered    | the wearer's | the wearer's | the rig's           |
| gives way to the limb           | the rig's    | the rig's    | the rig's           |
| is set down as the session ends | the rig's    | the wearer's | the rig's           |

Every command has a path: the angle that a position drive is sent, and the one that a torque drive's
spring pulls towards. The table's range and speed bound that path, and the wearer's speed is
`therapy_deg_s`. A path that is outside its range may come in, but never goes further out.

A torque drive (`takes_torque`) has its torque clipped. A position drive makes its own torque, so
its path waits instead, except while it gives way. The current limit in the drive bounds that.
"""

import math

from myoexo.controller.interfaces import Mode
from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.limits import (
    HEADROOM,
    MOST_DAMPING,
    Allowed,
    FrozenLimits,
    damper_nm,
)
from myoexo.controller.rules import RANGE_TOLERANCE_DEG, SPEED_TOLERANCE
from myoexo.controller.shaping import clip
from myoexo.controller.tick_record import Report, Setpoint

TO_FULL_SPEED_S = 0.065  # giving way needs this; any sooner, and the cuffs jolt the limb
TORQUE_RIPPLE = 0.25  # of the limit: what a geared motor's torque jumps by as it breaks away


class Demand(Struct):
    """What the motion asks for."""

    path_deg_s: float = 0.0
    torque_nm: float = 0.0  # to a position drive, only the load that it may expect
    damping: float = 0.0  # in N·m per °/s
    gives_way: bool = False
    sets_down: bool = False


class Envelope(Struct):
    """What was last let through."""

    path_deg: float = 0.0
    path_deg_s: float = 0.0
    torque_nm: float = 0.0
    ceiling_nm: float = 0.0  # of a position drive's measured torque


@kernel
def start_at(it: Envelope, angle_deg: float) -> None:
    it.path_deg, it.path_deg_s, it.torque_nm, it.ceiling_nm = angle_deg, 0.0, 0.0, 0.0


@kernel
def enforce(
    it: Envelope,
    limits: FrozenLimits,
    wearer: Allowed,
    demand: Demand,
    joint: Report,
    dt_s: float,
    command: Setpoint,
) -> bool:
    """Fills in the command. If anything is NaN or infinite, it returns False instead."""
    asked = demand.path_deg_s + demand.torque_nm + demand.damping
    if not math.isfinite(asked + joint.angle_deg + joint.speed_deg_s + joint.torque_nm):
        return False
    low_deg, high_deg = limits.min_deg, limits.max_deg
    if not (demand.gives_way or demand.sets_down):
        low_deg, high_deg = max(low_deg, wearer.min_deg), min(high_deg, wearer.max_deg)
    top_deg_s = HEADROOM * (limits.speed_deg_s if demand.gives_way else limits.therapy_deg_s)
    deg_s = clip(demand.path_deg_s, -top_deg_s, top_deg_s)
    if not limits.takes_torque and _presses_too_hard(it, limits, joint, deg_s, dt_s):
        deg_s = deg_s if demand.gives_way else 0.0
    _advance(it, limits, deg_s, low_deg, high_deg, dt_s)

    command.power, command.angle_deg = True, it.path_deg
    if limits.takes_torque:
        _bound_torque(it, limits, demand.torque_nm, joint, low_deg, high_deg, dt_s)
        # The damping is in the torque already. Told the speed that it was computed for, the drive
        # adds only what changes before the next command, which keeps the damping free of delay.
        command.mode, command.speed_deg_s = Mode.TORQUE.value, joint.speed_deg_s
        command.damping = clip(demand.damping, 0.0, MOST_DAMPING)
    else:
        it.torque_nm = clip(demand.torque_nm, -limits.torque_nm, limits.torque_nm)
        command.mode, command.speed_deg_s, command.damping = Mode.POSITION.value, it.path_deg_s, 0.0
    command.torque_nm = it.torque_nm
    return True


@kernel
def _presses_too_hard(
    it: Envelope, limits: FrozenLimits, joint: Report, deg_s: float, dt_s: float
) -> bool:
    """A position drive makes torque only by pressing on. So its path waits while the measured
    torque is at the limit, or has grown faster than the rate allows."""
    motor_nm = joint.torque_nm
    it.ceiling_nm = min(it.ceiling_nm, abs(motor_nm)) + limits.torque_rate_nm_s * dt_s
    most_nm = min(it.ceiling_nm + TORQUE_RIPPLE * limits.torque_nm, HEADROOM * limits.torque_nm)
    ahead = (it.path_deg + deg_s * dt_s - joint.angle_deg) * motor_nm > 0
    return abs(motor_nm) >= most_nm and deg_s * motor_nm > 0 and ahead


@kernel
def _advance(
    it: Envelope, limits: FrozenLimits, deg_s: float, low_deg: float, high_deg: float, dt_s: float
) -> None:
    """The path brakes before an end, at half of the acceleration that it has."""
    most_deg_s2 = limits.speed_deg_s / TO_FULL_SPEED_S
    room_deg = max(0.0, high_deg - it.path_deg if deg_s > 0 else it.path_deg - low_deg)
    stoppable_deg_s = min(math.sqrt(most_deg_s2 * room_deg), room_deg / dt_s)
    deg_s = clip(deg_s, -stoppable_deg_s, stoppable_deg_s)
    step_deg_s = most_deg_s2 * dt_s
    it.path_deg_s = clip(deg_s, it.path_deg_s - step_deg_s, it.path_deg_s + step_deg_s)
    lowest_deg, highest_deg = min(limits.min_deg, it.path_deg), max(limits.max_deg, it.path_deg)
    it.path_deg = clip(it.path_deg + it.path_deg_s * dt_s, lowest_deg, highest_deg)


@kernel
def _bound_torque(
    it: Envelope,
    limits: FrozenLimits,
    torque_nm: float,
    joint: Report,
    low_deg: float,
    high_deg: float,
    dt_s: float,
) -> None:
    """A wearer can move such a drive anywhere. The motor never adds to that: within the
    tolerance beyond a limit, a torque that pushes on has faded to nothing."""
    way, most_nm = math.copysign(1.0, torque_nm), limits.torque_nm
    end_deg = max(high_deg, it.path_deg) if way > 0 else min(low_deg, it.path_deg)
    beyond = way * (joint.angle_deg - end_deg) / RANGE_TOLERANCE_DEG
    too_fast = (way * joint.speed_deg_s / limits.speed_deg_s - 1) / SPEED_TOLERANCE
    pushing_nm = most_nm * clip(1 - max(beyond, too_fast), 0.0, 1.0)
    # The damper's torque reaches the limb too.
    braked_nm = clip(damper_nm(limits, joint.speed_deg_s), -most_nm, most_nm)
    torque_nm = way * min(abs(torque_nm), pushing_nm, most_nm + way * braked_nm)
    step_nm = limits.torque_rate_nm_s * dt_s
    it.torque_nm = clip(torque_nm, it.torque_nm - step_nm, it.torque_nm + step_nm)
