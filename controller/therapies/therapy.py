"""The one law that a session runs, among those that the tick is compiled with."""

from myoexo.controller.kernels import Record, kernel, record, whole
from myoexo.controller.safety.limits import Adjustment, Limits
from myoexo.controller.therapies.effort_gate import effort_gate
from myoexo.controller.therapies.effort_led import FELT_S, lead
from myoexo.controller.therapies.mirror import adjust_mirror, approach, follow, goal_of, mirror
from myoexo.controller.therapies.passive import move_passively
from myoexo.controller.therapies.repetitions import Prescription, begin, repetitions
from myoexo.controller.therapies.torque_share import add_share, start_share, torque_share
from myoexo.controller.tick_record import command_record, set_position, set_torque

MIRROR, SHARE, PASSIVE, TRIGGERED, PROPORTIONAL, OWN = range(6)


def therapy(
    kind: int,
    limits: Limits,
    share: float = 0.0,
    catches: bool = False,
    prescription: Prescription | None = None,
    gate: Record | None = None,
) -> Record:
    return record(
        kind=whole(kind),
        mirror=mirror(limits),
        share=torque_share(1.0, catches, 0.0) if kind == OWN else torque_share(share, catches),
        repetitions=repetitions(prescription or Prescription()),
        gate=effort_gate() if gate is None else gate,
        felt_nm=0.0,
        wanted=command_record(),
    )


def adjust_therapy(it: Record, adjustment: Adjustment) -> None:
    adjust_mirror(it.mirror, adjustment)
    it.share.wanted_share = it.share.full_share * adjustment.assistance


@kernel
def start_therapy(it: Record) -> None:
    it.mirror.fade = 0.0
    start_share(it.share)
    begin(it.repetitions)


@kernel
def treat(
    it: Record, aim: float, trust: float, limiter: Record, cuff_nm: float, dt_s: float
) -> None:
    """Fills in what is wanted."""
    at_deg, deg_s, law = limiter.path_deg, limiter.last_deg_s, it.repetitions
    if it.kind == SHARE:
        torque_nm, damping = add_share(it.share, aim, trust, dt_s)
        set_torque(it.wanted, 0.0, 0.0, torque_nm, damping)
        return
    if it.kind == MIRROR:
        idle = it.gate.column and it.gate.open_s <= 0
        if idle and limiter.falling_way * (goal_of(it.mirror, aim) - at_deg) < 0:
            trust = 0.0
        angle_deg, deg_s = follow(it.mirror, aim, trust, at_deg, deg_s, dt_s)
        set_position(it.wanted, angle_deg, deg_s)
        return
    if it.kind == PASSIVE:
        goal_deg, pace = move_passively(law, it.mirror, at_deg, dt_s)
    else:
        it.felt_nm += (cuff_nm - it.felt_nm) * dt_s / FELT_S
        completes = it.kind == TRIGGERED
        goal_deg, pace = lead(law, it.mirror, completes, aim, trust, it.felt_nm, at_deg, dt_s)
    top_deg_s = min(pace * law.pace_deg_s, it.mirror.top_speed_deg_s)
    deg_s = approach(it.mirror, goal_deg - at_deg, top_deg_s, trust, deg_s, dt_s)
    set_position(it.wanted, at_deg + deg_s * dt_s, deg_s)
