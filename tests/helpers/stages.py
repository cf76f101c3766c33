"""One stage of the compiled tick at a time, spoken to in plain tuples."""

from myoexo.controller.interfaces import SAFE, Command, Joint, Mode
from myoexo.controller.safety import drive_guard as drives
from myoexo.controller.safety import (
    leader_guard,
    limiter,
    permit,
    signal_guard,
    timing_guard,
)
from myoexo.controller.safety.faults import CHANNEL, Fault, Finding
from myoexo.controller.therapies import mirror, torque_share
from myoexo.controller.tick_record import command_record, joint_record, tick_record


def finding(code):
    return Finding(list(Fault)[code % CHANNEL], code // CHANNEL)


_JOINT, _COMMAND, _TICK = joint_record(), command_record(), tick_record()


def stored(values):
    made = (_JOINT if isinstance(values, Joint) else _COMMAND).copy()
    made[0] = tuple(values)
    return made[0]


def command_of(record):
    mode, *fields = record.item()
    return Command(Mode(mode), *fields)


def tick(samples, joint):
    made = _TICK.copy()[0]
    made.joint, made.recorder_ok = stored(joint), True
    made.stop_pressed, made.powered = samples[1:]
    return made


class TimingGuard:
    def __init__(self, rate_hz):
        self.it = timing_guard.timing_guard(rate_hz)[0]

    def check(self, samples, now_ns, since_ns):
        return finding(timing_guard.check_timing(self.it, *samples[:2], now_ns, since_ns))


class DriveGuard:
    def __init__(self, limits, mode, period_ms, witness):
        self.it = drives.drive_guard(limits, mode, period_ms, witness)[0]
        self.limits, self.joint = limiter.limiter(limits, mode)[0], self.it.joint

    def check(self, joint, samples, last, now_ns):
        inputs = tick(samples, joint), samples.rows, stored(last), now_ns, 0.0
        return finding(drives.check_drive(self.it, self.limits, *inputs))


class LeaderGuard:
    def __init__(self, *settings):
        self.it, self.spans = leader_guard.leader_guard(*settings)[0], leader_guard.no_spans()

    def check(self, samples, estimate_deg, active, may_lift=True):
        leader_guard.watch_leader(self.it, self.spans, samples.rows.astype(float))
        self.allowed_deg, code = leader_guard.bound_by_leader(
            self.it, self.spans, float(estimate_deg), active, may_lift
        )
        return finding(code)


class SignalGuard:
    def __init__(self, *settings, **options):
        self.it = signal_guard.signal_guard(*settings, **options)

    def push(self, rows):
        self.trust, self.borne_out, code = signal_guard.inspect(self.it, rows)
        self.danger = finding(code)


class Limiter:
    def __init__(self, limits, mode):
        self.it = limiter.limiter(limits, mode)[0]

    def start(self, joint):
        limiter.start(self.it, float(joint.angle_deg))

    def limit(self, wanted, joint, dt_s, cuff_nm=0.0):
        sent = stored(SAFE)
        readable = limiter.limit(self.it, stored(wanted), stored(joint), dt_s, cuff_nm, sent)
        return command_of(sent) if readable else None

    def let_go(self, joint, dt_s):
        limiter.let_go(self.it, stored(joint), dt_s, 0.0, sent := stored(SAFE))
        return command_of(sent)


class Safety:
    def __init__(self, limits, mode):
        self.it = permit.safety(limits, mode, Fault.NONE, 1000, 2, permit.Witnesses())[0]

    def step(self, now_ns, samples, joint, request, wanted):
        now = tick(samples, joint)
        now.time_s, now.request = now_ns / 1e9, request
        permit.inspect(self.it, leader_guard.no_spans(), now, samples.rows)
        permit.decide(self.it, now, 0, 0)
        permit.permit(self.it, now, stored(wanted))
        return command_of(now.command)


class Share:
    def __init__(self, share, catches=False):
        self.it = torque_share.torque_share(share, catches)[0]

    def command(self, estimate, trust, dt_s):
        torque_nm, damping = torque_share.add_share(self.it, estimate, trust, dt_s)
        return Command(Mode.TORQUE, True, torque_nm=torque_nm, damping=damping)


class Mirror:
    def __init__(self, limits):
        self.it = mirror.mirror(limits)[0]

    def command(self, estimate, trust, last, dt_s):
        path = mirror.follow(self.it, estimate, trust, last.angle_deg, last.speed_deg_s, dt_s)
        return Command(Mode.POSITION, True, *path)
