"""How a stiff drive gives way to a limb that resists (rule S7). The limiter calls these.

Each returns where to go instead, and at what multiple of the usual acceleration.
"""

import math

from myoexo.controller.kernels import Record, kernel
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.limits import GEAR_LOSS

WARY_S = 2.0  # a second back-off within this time is no chance reading
HASTE, CAUTION = 6.0, 0.5  # backing off, and trying again

# With a sensor in the cuff, as shares of the yield torque.
STOPS_AT, BACKS_OFF_AT = 0.7, 0.85  # the rest is for a weight that is a little wrong
GONE_AT, AIMS_AT = 0.4, 0.25  # a limp limb's tissue, and that same error
# For the whole yield torque, slowing and retreating; more would ring through the cuff and the link.
GIVES_DEG_S, RETREATS_DEG_S = 180.0, 130.0
RETREAT_SHARE = 0.87  # of the speed limit: a servo that starts in haste overshoots
BLOCKED_DEG_S, BLOCKED_S = 4.0, 0.5  # a limb that merely has tone lets the device go faster
CALM_S = 0.6  # a spasm that is still building shows again sooner
SLIGHT_DEG = 2.5  # a jolt is gone after less of a retreat
PROOF_DEG, PROOF_NM = 3.0, 0.25  # a live sensor's reading changes by more over such a retreat
# More than a gear's friction, for longer than a start shows in the slowest drive's reports.
UNEXPLAINED, UNEXPLAINED_S = 0.7, 0.16
CARRIES = 0.4  # of the stated weight: a limb that leans so much on its cuff is not pulling up
BRAKING = 1.5  # times HASTE; any harder, and the cuff's torque changes faster than its limit

# Without one.
FIRST_BACK_OFF_S, LAST_BACK_OFF_S = 0.12, 0.15
BACK_OFF_DEG_S, BACK_OFF_SHARE = 45.0, 0.6  # of the speed limit, for the servo's overshoot
PAUSE_S = 0.3  # for the limb to stop swinging in its cuffs
STALLED = 0.95  # of the torque limit, at which the drive's own current limit takes over
SETTLING_S = 0.02  # two cycles of the slowest drive


@kernel
def weight_nm(limits: Record, angle_deg: float) -> float:
    return float(limits.limb_nm * math.sin(math.radians(angle_deg - limits.hanging_deg)))


@kernel
def damper_nm(limits: Record, speed_deg_s: float) -> float:
    return float(limits.damper_nms_deg * speed_deg_s * (limits.falling_way * speed_deg_s > 0))


@kernel
def lifted_nm(load_nm: float, motor_nm: float) -> float:
    """The part of a geared motor's torque that this load explains."""
    return GEAR_LOSS * max(0.0, math.copysign(1.0, motor_nm) * load_nm)


@kernel
def feel_the_cuff(
    limits: Record,
    wanted_deg: float,
    last_deg: float,
    at_deg: float,
    motor_nm: float,
    cuff_nm: float,
    dt_s: float,
) -> tuple[float, float]:
    """It slows as the strain grows, so that tone is stretched only as fast as it allows."""
    stated_nm = weight_nm(limits, at_deg)
    strain = (cuff_nm - stated_nm) / limits.yield_nm
    if CARRIES * stated_nm**2 < cuff_nm * stated_nm < stated_nm**2:
        strain = math.copysign(min(abs(strain), AIMS_AT), strain)
    limits.wary_s -= dt_s
    if limits.backing_way == 0:
        way = math.copysign(1.0, wanted_deg - last_deg)
        most_deg_s = max(0.0, GIVES_DEG_S * (STOPS_AT - way * strain))
        held_back = abs(wanted_deg - last_deg) > most_deg_s * dt_s
        blocked = held_back and most_deg_s < BLOCKED_DEG_S
        limits.strain_s = max(0.0, limits.strain_s + (dt_s if blocked else -dt_s))
        if abs(strain) < BACKS_OFF_AT and limits.strain_s < BLOCKED_S:
            slowed_deg = _braked(limits, last_deg, way * most_deg_s, dt_s)
            return slowed_deg if held_back else wanted_deg, 1.0
        limits.giving_up = limits.wary_s > 0 or limits.strain_s >= BLOCKED_S
        limits.backing_way, limits.backing_s = -math.copysign(1.0, strain), 0.0
        limits.from_deg, limits.least_nm, limits.most_nm = last_deg, cuff_nm, cuff_nm
    # A load that truly pulls this way leaves the motor little to do.
    unexplained_nm = limits.backing_way * motor_nm - lifted_nm(cuff_nm, motor_nm)
    unexplained_nm -= abs(damper_nm(limits, limits.last_deg_s))
    unexplained = unexplained_nm > UNEXPLAINED * limits.yield_nm
    limits.unexplained_s = limits.unexplained_s + dt_s if unexplained else 0.0
    if limits.unexplained_s > UNEXPLAINED_S:
        limits.verdict = Fault.CUFF_SENSOR
    back_deg_s = _retreat_deg_s(limits, last_deg, cuff_nm, strain, dt_s)
    retreat_deg = limits.backing_way * (at_deg - limits.from_deg)
    if retreat_deg > PROOF_DEG and limits.most_nm - limits.least_nm < PROOF_NM:
        limits.verdict = Fault.CUFF_SENSOR
    return _braked(limits, last_deg, back_deg_s, dt_s), 1.0 if abs(strain) < BACKS_OFF_AT else HASTE


@kernel
def _braked(limits: Record, last_deg: float, speed_deg_s: float, dt_s: float) -> float:
    way = math.copysign(1.0, limits.last_deg_s)
    least_deg_s = way * limits.last_deg_s - BRAKING * HASTE * limits.acceleration_deg_s2 * dt_s
    return float(last_deg + way * max(way * speed_deg_s, least_deg_s) * dt_s)


@kernel
def _retreat_deg_s(
    limits: Record, last_deg: float, cuff_nm: float, strain: float, dt_s: float
) -> float:
    """Until the load is gone, and has stayed so."""
    limits.least_nm, limits.most_nm = min(limits.least_nm, cuff_nm), max(limits.most_nm, cuff_nm)
    retreat_deg = abs(last_deg - limits.from_deg)
    if abs(strain) > BACKS_OFF_AT and limits.backing_s > CALM_S / 4:
        limits.backing_way = -math.copysign(1.0, strain)
    load = -limits.backing_way * strain
    end_deg = limits.max_deg if limits.backing_way > 0 else limits.min_deg
    calm = load <= GONE_AT or limits.backing_way * (end_deg - last_deg) < 0.01
    limits.backing_s = limits.backing_s + dt_s if calm else 0.0
    if limits.backing_s > CALM_S:
        if limits.giving_up or retreat_deg > SLIGHT_DEG or load > GONE_AT:
            limits.verdict = Fault.RESISTED
        limits.backing_way, limits.strain_s, limits.wary_s = 0.0, 0.0, WARY_S
    speed_deg_s = (
        0.0 if limits.backing_s > CALM_S / 4 else max(0.0, RETREATS_DEG_S * (load - AIMS_AT))
    )
    speed_deg_s = min(speed_deg_s, RETREAT_SHARE * limits.speed_deg_s)
    return float(limits.backing_way * speed_deg_s)


@kernel
def feel_the_motor(
    limits: Record, wanted_deg: float, last_deg: float, at_deg: float, motor_nm: float, dt_s: float
) -> tuple[float, float]:
    """A self-locking gear hides the load once it turns back, so a retreat lasts a fixed time.
    After one it tries again; after a second it gives up."""
    limits.wary_s -= dt_s
    if limits.backing_way == 0:
        if limits.wary_s > WARY_S - PAUSE_S:
            return last_deg, 1.0
        limp_nm = lifted_nm(weight_nm(limits, at_deg), motor_nm)
        stalled_nm = max(STALLED * limits.torque_nm, limp_nm + limits.yield_nm / 2)
        if abs(motor_nm) < min(limits.yield_nm + limp_nm, stalled_nm):
            return wanted_deg, CAUTION if limits.wary_s > 0 else 1.0
        limits.giving_up = limits.wary_s > 0
        limits.backing_s = LAST_BACK_OFF_S if limits.giving_up else FIRST_BACK_OFF_S
        limits.backing_way, limits.wary_s = -math.copysign(1.0, motor_nm), WARY_S
    limits.backing_s -= dt_s
    # The last part is spent standing still, so that the drive has caught up before it is held.
    speed_deg_s = min(BACK_OFF_SHARE * limits.speed_deg_s, BACK_OFF_DEG_S) * limits.backing_way
    speed_deg_s *= min(max(limits.backing_s / SETTLING_S - 0.5, 0.0), 1.0)
    if limits.backing_s <= 0:
        limits.backing_way, limits.verdict = 0.0, Fault.RESISTED if limits.giving_up else Fault.NONE
    return last_deg + speed_deg_s * dt_s, HASTE
