"""Whether the drive's reports can be believed, and whether it obeys. It decides nothing."""

import math
from abc import ABC, abstractmethod

from myoexo.controller.interfaces import MS, NEVER_NS, SECOND, Command, Joint, Mode, Samples
from myoexo.controller.safety.faults import FINE, Fault, Finding
from myoexo.controller.safety.limits import Limits
from myoexo.controller.safety.yielding import lifted_nm

STALE_DRIVE_NS = 46 * MS  # with the tick and the drive's link, inside rule S5's 50 ms
CONFIRM_NS = 14 * MS  # longer than a servo's cycle, so that one bad reading latches nothing
ANGLE_MARGIN_DEG = 5.0  # beyond the range; a servo's overshoot and a gear's play are less
WITNESS_DEG = 8.0  # a cheap sensor on a brace that flexes is good to about half of this
WITNESS_LAG_S = 0.02  # it is polled, and so trails the drive
HOTTEST_C = 75.0  # a housing this hot soon burns skin
PACE_WINDOW_S = 0.02  # over less, one count of a coarse encoder can look fast
JUMP_DEG = 1.0  # a few counts of the coarsest encoder
STAMP_DOUBT_S, LONGEST_CYCLE_S = 0.002, 0.012
FROZEN_ABOVE_DEG_S = 25.0  # slower, a coarse encoder may truly repeat a count
IGNORED_DEG = 2.0  # of set-point, from one side of a gear's friction to the other
BREAKAWAY_SHARE = 0.8  # of the yield torque; a free joint has moved long before that
COAST_DEG, COAST_S = 4.0, 0.15  # a gear's play, and its run-out once the power has gone
FOLLOWING_DEG, FOLLOWING_S = 3.0, 0.05  # a servo's error under load, and three of its cycles
JOINT_REACH_DEG, FASTEST_JOINT_DEG_S = (-15.0, 160.0), 1000.0  # of a knee, in a hard kick
TORQUE_JUMP_NM = 2.0  # a smaller error does no harm in one cycle
SPEED_ERROR_DEG_S, SPEED_ERROR = 80.0, 0.6  # between two angles, whose times are a little unsure
MOVED_DEG = 2.5  # by the second sensor: more than its noise and the brace's flex
CUFF_GIVES_NM = 2.5  # soft cuffs give by more than a count under this much
OVER_TORQUE = 1.15  # of the limit; the drive's own damping adds less
SHORTFALL_NM, SHORTFALL_SHARE = 1.0, 0.2  # what a current sensor may be out by
SHORTFALL_TICKS = 20  # several of the drive's cycles
DRIFT_DEG, DRIFT_MEMORY_S = 4.0, 0.1  # between the angle and the summed speed, which is coarse


def drive_guard(limits: Limits, mode: Mode, period_ms: int, witness: int | None) -> "DriveGuard":
    """`witness` is the column of a second sensor on the joint, if the rig has one."""
    return (_TorqueGuard if mode is Mode.TORQUE else _ServoGuard)(limits, period_ms, witness)


class DriveGuard(ABC):
    """`joint` is the last report that could be believed, and the only one to act on."""

    joint: Joint
    _doubt: Finding
    _low_deg: float
    _high_deg: float
    _fastest_deg_s: float
    _confirm_ns: int

    def __init__(self, limits: Limits, period_ms: int, witness: int | None) -> None:
        self._limits, self._witness, self._witness_deg = limits, witness, math.nan
        self._doubt_ns, self._doubted_ns, self.zero_lost = 0, NEVER_NS, False
        self._torque_nm, self._cuff_nm, self._steady_ns = 0.0, 0.0, NEVER_NS
        # Some drives tell their torque only every second cycle.
        self._torque_wait_ns = 2 * period_ms * MS + 3 * MS // 2
        self._start(Joint())

    def check(
        self, joint: Joint, samples: Samples, last: Command, now_ns: int, cuff_nm: float = 0.0
    ) -> Finding:
        if self._witness and len(samples.rows):
            self._witness_deg = samples.rows.item(-1, self._witness)
        finding, self._cuff_nm = _absent(joint, samples.powered, now_ns), cuff_nm
        if finding is not FINE:
            self._start(joint)
            return finding
        if last.mode is Mode.PREPARE or not last.power:
            self._start(joint._replace(torque_nm=0.0, speed_deg_s=0.0))  # neither has a witness yet
            self._torque_nm, self._steady_ns = 0.0, now_ns
            doubt = self._implausible(joint)
            return self._ailing(joint) if doubt is FINE else doubt
        # A sudden change of torque is believed only once the next reading has had its say.
        jumped = abs(joint.torque_nm - self._torque_nm) > TORQUE_JUMP_NM
        if jumped and now_ns - self._steady_ns <= self._torque_wait_ns:
            joint = joint._replace(torque_nm=self._torque_nm)
        else:
            self._torque_nm, self._steady_ns = joint.torque_nm, now_ns
        if (finding := self._urgent(joint, last)) is not FINE:
            return finding
        doubt = self._implausible(joint)
        if doubt is FINE and joint != self.joint:
            doubt = self._unlike_before(joint, last)
        if doubt is FINE:
            self.joint, doubt = joint, self._disobedient(joint, last)
        if doubt is FINE:
            doubt = self._ailing(joint)
        if self._doubt is FINE:
            self._doubt_ns, self._doubted_ns = now_ns, joint.stamp_ns
        self._doubt, again = doubt, joint.stamp_ns != self._doubted_ns
        # A servo's own error code is read apart from its state, so two reports bear it out.
        told = doubt.fault is Fault.DRIVE_ERROR and last.mode is Mode.POSITION
        return doubt if again and (told or now_ns - self._doubt_ns >= self._confirm_ns) else FINE

    def _start(self, joint: Joint) -> None:
        self.joint = self._moved = joint  # the latter is the last report with a new angle
        self._moved_cuff_nm = self._cuff_nm
        self._doubt, self._pace_deg_s, self._moved_witness_deg = FINE, 0.0, self._witness_deg

    def _implausible(self, joint: Joint) -> Finding:
        if not self._low_deg <= joint.angle_deg <= self._high_deg:
            return Finding(Fault.ANGLE_OUTSIDE)
        if joint.error:
            return Finding(Fault.DRIVE_ERROR, joint.error)
        if not joint.enabled:
            return Finding(Fault.DRIVE_DISABLED)
        allowed_deg = WITNESS_DEG + WITNESS_LAG_S * self._pace_deg_s
        differ = abs(joint.angle_deg - self._witness_deg) > allowed_deg
        return Finding(Fault.ANGLES_DIFFER) if differ else FINE

    def _ailing(self, joint: Joint) -> Finding:
        """Reasons to stop that leave the report as good as it was."""
        if self._witness and math.isnan(self._witness_deg):
            return Finding(Fault.ANGLE_SENSOR, self._witness - 1)
        return Finding(Fault.HOT) if joint.temperature_c >= HOTTEST_C else FINE

    def _unlike_before(self, joint: Joint, last: Command) -> Finding:
        dt_s = (joint.stamp_ns - self.joint.stamp_ns) / SECOND
        step_deg = joint.angle_deg - self.joint.angle_deg
        # A report can be a little older than its stamp says; a long gap excuses no more than that.
        if abs(step_deg) > JUMP_DEG + self._fastest_deg_s * min(
            dt_s + STAMP_DOUBT_S, LONGEST_CYCLE_S
        ):
            lost_reports = self._doubt is FINE and abs(step_deg) < self._fastest_deg_s * dt_s
            if not lost_reports:
                return Finding(Fault.ANGLE_JUMPED)
        if self._speed_differs(joint, step_deg, dt_s):
            return Finding(Fault.SPEED_DIFFERS)
        if dt_s <= 0:
            self._take_step(joint, step_deg, 0.0)  # its time comes with the next stamp
            return FINE
        if step_deg:
            span_s = (joint.stamp_ns - self._moved.stamp_ns) / SECOND
            self._pace_deg_s += (abs(step_deg) / span_s - self._pace_deg_s) * min(
                1, span_s / PACE_WINDOW_S
            )
            self._moved, self._moved_witness_deg = joint, self._witness_deg
            self._moved_cuff_nm = self._cuff_nm
        elif abs(self._witness_deg - self._moved_witness_deg) > MOVED_DEG or self._frozen(
            joint, last
        ):
            return Finding(Fault.ANGLE_FROZEN)
        self._take_step(joint, step_deg, dt_s)
        return FINE

    def _speed_differs(self, joint: Joint, step_deg: float, dt_s: float) -> bool:
        return False

    @abstractmethod
    def _urgent(self, joint: Joint, last: Command) -> Finding:
        """What cannot wait for a second report."""

    @abstractmethod
    def _frozen(self, joint: Joint, last: Command) -> bool:
        """Whether a new report with the old angle is past belief."""

    @abstractmethod
    def _take_step(self, joint: Joint, step_deg: float, dt_s: float) -> None: ...

    @abstractmethod
    def _disobedient(self, joint: Joint, last: Command) -> Finding: ...


def _absent(joint: Joint, powered: bool, now_ns: int) -> Finding:
    if not powered:
        return Finding(Fault.POWER_LOST)
    if now_ns - joint.stamp_ns > STALE_DRIVE_NS:
        return Finding(Fault.DRIVE_STALE)
    if math.isfinite(joint.angle_deg + joint.torque_nm + joint.speed_deg_s + joint.temperature_c):
        return FINE
    return Finding(Fault.DRIVE_ERROR, joint.error) if joint.error else Finding(Fault.NOT_FINITE)


class _ServoGuard(DriveGuard):
    """For a stiff drive that takes positions."""

    def __init__(self, limits: Limits, period_ms: int, witness: int | None) -> None:
        super().__init__(limits, period_ms, witness)
        self._low_deg = limits.min_deg - ANGLE_MARGIN_DEG
        self._high_deg = limits.max_deg + ANGLE_MARGIN_DEG
        self._fastest_deg_s, self._confirm_ns = 2 * limits.speed_deg_s, CONFIRM_NS
        self._period_s = period_ms / 1000
        self._left_deg, self._coast_deg, self._way = math.nan, COAST_DEG, 1.0

    def _start(self, joint: Joint) -> None:
        super()._start(joint)
        self._asked_deg = math.inf, -math.inf  # since the angle last changed

    def check(
        self, joint: Joint, samples: Samples, last: Command, now_ns: int, cuff_nm: float = 0.0
    ) -> Finding:
        if last.mode is Mode.POSITION:
            self._left_deg, self._coast_deg = (
                self.joint.angle_deg,
                COAST_DEG + COAST_S * self._pace_deg_s,
            )
        elif self._limits.holds:
            # A gear that holds cannot move by itself, so an angle that does has lost its zero.
            if math.isnan(self._left_deg):
                self._left_deg = joint.angle_deg
            self.zero_lost = abs(joint.angle_deg - self._left_deg) > self._coast_deg
        return super().check(joint, samples, last, now_ns, cuff_nm)

    def _urgent(self, joint: Joint, last: Command) -> Finding:
        """A drive that strains at an angle which never changes may be moving the limb unseen."""
        moved, limits = self._moved, self._limits
        if joint.torque_nm * self._cuff_nm < self._cuff_nm**2:
            self._moved_cuff_nm = self._cuff_nm  # more than the motor gives, so not of its making
        if joint.angle_deg != moved.angle_deg or joint.stamp_ns - moved.stamp_ns <= CONFIRM_NS:
            return FINE
        # Only a load that came first can have stopped the joint.
        load_nm = self._moved_cuff_nm if limits.cuff_sensor else limits.weight_nm(joint.angle_deg)
        breakaway_nm = BREAKAWAY_SHARE * limits.yield_nm + lifted_nm(load_nm, joint.torque_nm)
        # An encoder that counted until the load was nearly this high shows a limb that resists.
        loaded = self._pace_deg_s > 0 and abs(moved.torque_nm) > BREAKAWAY_SHARE * breakaway_nm
        blind = not loaded and abs(joint.torque_nm) > breakaway_nm
        return Finding(Fault.ANGLE_FROZEN) if blind else FINE

    def _frozen(self, joint: Joint, last: Command) -> bool:
        """No joint stops dead unasked, nor stays put while its set-point moves about."""
        self._asked_deg = (
            min(self._asked_deg[0], last.angle_deg),
            max(self._asked_deg[1], last.angle_deg),
        )
        unsent_deg = abs(last.speed_deg_s) * self._period_s
        asked_deg = self._asked_deg[1] - self._asked_deg[0] - unsent_deg
        ignored = last.mode is Mode.POSITION and asked_deg > IGNORED_DEG
        return ignored or min(self._pace_deg_s, self._way * last.speed_deg_s) > FROZEN_ABOVE_DEG_S

    def _take_step(self, joint: Joint, step_deg: float, dt_s: float) -> None:
        if step_deg:
            self._way, self._asked_deg = math.copysign(1, step_deg), (math.inf, -math.inf)

    def _disobedient(self, joint: Joint, last: Command) -> Finding:
        # The report is up to two cycles old, and the drive trails its set-point by one more.
        allowed_deg = FOLLOWING_DEG + FOLLOWING_S * max(abs(last.speed_deg_s), self._pace_deg_s)
        if last.mode is Mode.POSITION and abs(last.angle_deg - joint.angle_deg) > allowed_deg:
            return Finding(Fault.NOT_FOLLOWING)
        return FINE


class _TorqueGuard(DriveGuard):
    """For a drive that takes torque, which a wearer can move as far and as fast as a joint goes."""

    _low_deg, _high_deg = JOINT_REACH_DEG
    _fastest_deg_s = FASTEST_JOINT_DEG_S

    def __init__(self, limits: Limits, period_ms: int, witness: int | None) -> None:
        super().__init__(limits, period_ms, witness)
        self._confirm_ns = (2 * period_ms + 3) * MS

    def _start(self, joint: Joint) -> None:
        super()._start(joint)
        self._drift_deg = self._shortfall_nm = 0.0

    def _urgent(self, joint: Joint, last: Command) -> Finding:
        too_much = abs(joint.torque_nm) > OVER_TORQUE * self._limits.torque_nm
        return Finding(Fault.NOT_FOLLOWING) if too_much else FINE

    def _frozen(self, joint: Joint, last: Command) -> bool:
        """The cuffs should have given. A second sensor, where there is one, knows better."""
        return not self._witness and abs(joint.torque_nm - self._moved.torque_nm) > CUFF_GIVES_NM

    def _speed_differs(self, joint: Joint, step_deg: float, dt_s: float) -> bool:
        """The drive's damping turns a wrong speed into a torque that no limiter sees."""
        seen_deg_s = step_deg / dt_s if dt_s > 0 else self.joint.speed_deg_s
        error_deg_s = abs(joint.speed_deg_s - seen_deg_s)
        return error_deg_s > SPEED_ERROR_DEG_S + SPEED_ERROR * abs(seen_deg_s)

    def _take_step(self, joint: Joint, step_deg: float, dt_s: float) -> None:
        travel_deg = (joint.speed_deg_s + self.joint.speed_deg_s) / 2 * dt_s
        self._drift_deg += step_deg - travel_deg - self._drift_deg * min(1.0, dt_s / DRIFT_MEMORY_S)

    def _disobedient(self, joint: Joint, last: Command) -> Finding:
        if last.mode is Mode.TORQUE:
            self._shortfall_nm += (
                last.torque_nm - joint.torque_nm - self._shortfall_nm
            ) / SHORTFALL_TICKS
            if abs(self._shortfall_nm) > SHORTFALL_NM + SHORTFALL_SHARE * self._limits.torque_nm:
                return Finding(Fault.NOT_FOLLOWING)
        return Finding(Fault.SPEED_DIFFERS) if abs(self._drift_deg) > DRIFT_DEG else FINE
