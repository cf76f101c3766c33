"""The one law that a session runs, among those that the tick is compiled with."""

from myoexo.controller.kernels import Record, kernel, record, whole
from myoexo.controller.safety.limits import Adjustment, Limits
from myoexo.controller.therapies.mirror import adjust_mirror, follow, mirror
from myoexo.controller.therapies.torque_share import add_share, start_share, torque_share
from myoexo.controller.tick_record import command_record, set_position, set_torque

MIRROR, SHARE = range(2)


def therapy(kind: int, limits: Limits, share: float = 0.0, catches: bool = False) -> Record:
    return record(
        kind=whole(kind),
        mirror=mirror(limits),
        share=torque_share(share, catches),
        wanted=command_record(),
    )


def adjust_therapy(it: Record, adjustment: Adjustment) -> None:
    adjust_mirror(it.mirror, adjustment)
    it.share.wanted_share = it.share.full_share * adjustment.assistance


@kernel
def start_therapy(it: Record) -> None:
    it.mirror.fade = 0.0
    start_share(it.share)


@kernel
def treat(it: Record, aim: float, trust: float, limiter: Record, dt_s: float) -> None:
    """Fills in what is wanted."""
    if it.kind == SHARE:
        torque_nm, damping = add_share(it.share, aim, trust, dt_s)
        set_torque(it.wanted, 0.0, 0.0, torque_nm, damping)
    else:
        angle_deg, deg_s = follow(it.mirror, aim, trust, limiter.path_deg, limiter.last_deg_s, dt_s)
        set_position(it.wanted, angle_deg, deg_s)
