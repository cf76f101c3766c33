"""The path's next speed: towards an angle, down to rest, or along the limb's force.

The last is admittance control. It bounds the other two, so a strained limb slows the device and
then turns it back, in every state.
"""

import math

from myoexo.controller.kernels import kernel
from myoexo.controller.limb import strain
from myoexo.controller.limb.observer import Limb
from myoexo.controller.limits import FRICTION_NM, INERTIA_PER_NM, FrozenLimits
from myoexo.controller.motion.state import Motion
from myoexo.controller.safety.envelope import Envelope
from myoexo.controller.safety.tolerances import SWING_S
from myoexo.controller.shaping import clip, fade, smooth
from myoexo.controller.wish import ARRIVED_DEG, Wish

TOP_SHARE = 0.85  # of a speed limit, since a joint overshoots as it catches up with its path
BRISK_S = 0.15  # to full speed: brisk enough to mirror, and slow enough not to startle
AHEAD_SHARE = 0.28  # of the wearer's speed, by which a position drive's path may outrun it
LAG_S = 0.04  # of the critically damped follower
JOIN_DEG_S, SHORTEST_JOIN_S = 20.0, 0.5  # at which a wish is joined without a start (S1)
LOWERING_SHARE = 0.6  # of the wearer's speed, which leaves room for the limb's swing
LOWERING_DEG_S = 50.0  # at the most
HANGS_SHARE = 0.35  # of its greatest weight; with less, a limb has little way left to fall
ADMITTANCE = 1.5  # times the rig's speed, for a strain of the whole yield torque
STEADIEST_DEG_S_NM = 40.0  # any more would ring through a position drive's cuff and link


@kernel
def acceleration_deg_s2(limits: FrozenLimits, limb: Limb) -> float:
    """A position drive feels a limp limb's inertia as strain, so it may use less."""
    share = strain.MODERATE if limits.takes_torque else strain.SLIGHT
    inertia = INERTIA_PER_NM * max(limb.amplitude_nm, 1.0)
    return min(limits.therapy_deg_s / BRISK_S, share * limits.yield_nm / inertia)


@kernel
def ramp(sent: Envelope, wanted_deg_s: float, most_deg_s2: float, dt_s: float) -> float:
    """It goes on from what the envelope let through, so nothing winds up."""
    change_deg_s = (wanted_deg_s - sent.path_deg_s) * min(1.0, 4 * dt_s / LAG_S)
    return sent.path_deg_s + clip(change_deg_s, -most_deg_s2 * dt_s, most_deg_s2 * dt_s)


@kernel
def without_windup(limits: FrozenLimits, limb: Limb, deg_s: float) -> float:
    """A gear sticks before it breaks away, and then leaps after a path that has run ahead."""
    ahead_deg_s = AHEAD_SHARE * limits.therapy_deg_s
    low_deg_s, high_deg_s = min(limb.speed_deg_s, 0.0), max(limb.speed_deg_s, 0.0)
    return clip(deg_s, low_deg_s - ahead_deg_s, high_deg_s + ahead_deg_s)


@kernel
def approach(gap_deg: float, top_deg_s: float, most_deg_s2: float) -> float:
    """No faster than it can brake within the gap, so that it never overshoots."""
    braking_deg_s = math.sqrt(1.4 * most_deg_s2 * abs(gap_deg))
    return math.copysign(min(abs(gap_deg) / LAG_S, braking_deg_s, top_deg_s), gap_deg)


@kernel
def towards_wish(
    it: Motion, wish: Wish, at_deg: float, top_deg_s: float, most_deg_s2: float, dt_s: float
) -> float:
    """After arming or a doubt, the further the wish is, the longer the path takes to join it."""
    if it.joined == 0 or wish.trust == 0:
        it.joined, it.join_from_deg = 0.0, at_deg
        it.join_s = max(SHORTEST_JOIN_S, abs(wish.angle_deg - at_deg) / JOIN_DEG_S)
    it.joined = fade(it.joined, wish.trust > 0, it.join_s, it.join_s, dt_s)
    share = it.joined**2 * (3 - 2 * it.joined)
    gap_deg = it.join_from_deg + share * (wish.angle_deg - it.join_from_deg) - at_deg
    return wish.trust * approach(gap_deg, top_deg_s, most_deg_s2)


@kernel
def lowering_deg_s(limits: FrozenLimits) -> float:
    return min(LOWERING_SHARE * limits.therapy_deg_s, LOWERING_DEG_S)


@kernel
def downwards(it: Motion, limits: FrozenLimits, limb: Limb) -> float:
    """Along the limb's weight, and ever more slowly as that runs out. A limb that is supported,
    or holds itself up, shows less weight than was measured, and may yet fall. So the measured
    weight counts too, until the device finds that it would have to press the limb down."""
    weight_nm = limb.measured_nm if abs(limb.measured_nm) > abs(it.load_nm) else it.load_nm
    share = weight_nm / (HANGS_SHARE * max(limb.amplitude_nm, 1.0))
    pressing = clip(-math.copysign(1.0, share) * it.load_nm / FRICTION_NM - 1, 0.0, 1.0)
    return -lowering_deg_s(limits) * clip(share, -1.0, 1.0) * (1 - pressing)


@kernel
def admittance_deg_s_nm(limits: FrozenLimits) -> float:
    deg_s_nm = ADMITTANCE * limits.speed_deg_s / limits.yield_nm
    return deg_s_nm if limits.takes_torque else min(deg_s_nm, STEADIEST_DEG_S_NM)


@kernel
def admit(limits: FrozenLimits, deg_s: float, strain_nm: float, bearable_share: float) -> float:
    """The path slows as the strain against it nears this share of the yield torque. Beyond that
    it moves along the limb's force, the faster the harder the limb pushes."""
    if math.isinf(limits.yield_nm):
        return deg_s
    deg_s_nm, bearable_nm = admittance_deg_s_nm(limits), bearable_share * limits.yield_nm
    low_deg_s, high_deg_s = (
        -deg_s_nm * (bearable_nm + strain_nm),
        deg_s_nm * (bearable_nm - strain_nm),
    )
    # Slowing down cannot ring, so an unstrained path has more speed to spare.
    return clip(
        deg_s, min(low_deg_s, ADMITTANCE * low_deg_s), max(high_deg_s, ADMITTANCE * high_deg_s)
    )


@kernel
def give_way(
    it: Motion, limits: FrozenLimits, sent: Envelope, at_deg: float, led: bool, dt_s: float
) -> float:
    """While the limb still pushes, the path slows only gradually, so that it does not ring. Once
    the limb no longer pushes, it stops. A wearer who has `led` the way will push on, so for them
    it stops only when the cuff begins to carry the limb."""
    strain_nm, brisk_nm = it.strain_nm, (1.0 if led else strain.YIELDS) * limits.yield_nm
    deg_s = admit(limits, 0.0, strain_nm, strain.SLIGHT)
    if not limits.takes_torque:  # gently for a limb that is merely caught, and flat out for a spasm
        deg_s *= max(strain_nm**2 / brisk_nm**2, 1 / 2)
    pushes = strain_nm * sent.path_deg_s < 0 or (led and abs(it.load_nm) < FRICTION_NM)
    if pushes and abs(deg_s) < abs(sent.path_deg_s):
        deg_s = smooth(sent.path_deg_s, deg_s, SWING_S, dt_s)
    top_deg_s = TOP_SHARE * limits.speed_deg_s
    if not limits.takes_torque:  # a servo that has fallen behind hurries, so the path must not
        behind_deg = math.copysign(1.0, deg_s) * (sent.path_deg - at_deg) - it.trails_s * top_deg_s
        top_deg_s -= clip(behind_deg / LAG_S, 0.0, top_deg_s / 2)
    top_deg_s = min(top_deg_s, max(room_to_give_deg(limits, sent, deg_s), 0.0) / LAG_S)
    return clip(deg_s, -top_deg_s, top_deg_s)


@kernel
def room_to_give_deg(limits: FrozenLimits, sent: Envelope, way: float) -> float:
    """It stops a little short of the rig's end, since a servo that the limb carried beyond that
    would press back."""
    room_deg = limits.max_deg - sent.path_deg if way > 0 else sent.path_deg - limits.min_deg
    return room_deg - ARRIVED_DEG
