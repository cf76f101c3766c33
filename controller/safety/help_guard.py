"""Whether the limb's own mechanics bear out the torque that its EMG claims (rule S12).

A signal that is not the wearer's, such as the motor's own noise in the electrodes, can keep the
help going. Then the device alone lifts the limb, and the observer finds no torque of the wearer's.
The help stops as soon as that is seen, and only the latch waits.
"""

from myoexo.controller.kernels import Struct, kernel
from myoexo.controller.limb.observer import SMOOTHING_S, Limb
from myoexo.controller.limits import FRICTION_NM, FrozenLimits
from myoexo.controller.safety.faults import NOTHING, Fault
from myoexo.controller.shaping import debounce, smooth

BORNE_OUT = 0.2  # of the claimed torque; no usable profile is five times too high
LIFTED_SHARE = 0.07  # of its weight; a limb that has risen less may be pushing against something
UNEARNED_S = 0.3  # longer than any muscle takes to follow its EMG


class HelpGuard(Struct):
    claimed_nm: float = 0.0
    rested_nm: float = 0.0  # the limb's weight where it last was with no lift claimed
    doubted: bool = False
    unearned_s: float = 0.0


@kernel
def check_help(
    guard: HelpGuard, limits: FrozenLimits, limb: Limb, lifting_nm: float, dt_s: float
) -> int:
    """`lifting_nm` is the estimate, or 0 while no help is given."""
    guard.claimed_nm = smooth(guard.claimed_nm, lifting_nm, 2 * SMOOTHING_S, dt_s)
    up = -limits.falling_way
    # It may rest above where it hangs, on a stool or at the end of the wearer's range.
    weight_nm, claims = max(up * limb.measured_nm, 0.0), max(lifting_nm, guard.claimed_nm)
    guard.rested_nm = min(guard.rested_nm, weight_nm) if claims > 2 * FRICTION_NM else weight_nm
    lifted = weight_nm - guard.rested_nm > LIFTED_SHARE * limb.amplitude_nm
    helped = up * limb.motor_nm > up * limb.measured_nm / 2 + FRICTION_NM
    unearned = limits.worn and lifted and up * limb.own_nm < BORNE_OUT * guard.claimed_nm
    guard.doubted = unearned and lifting_nm != 0 and (helped or guard.doubted)
    guard.unearned_s = debounce(guard.unearned_s, guard.doubted, dt_s, 1.0)
    return Fault.UNEARNED.value if guard.unearned_s > UNEARNED_S else NOTHING
