"""One stage of the compiled tick at a time, spoken to in plain tuples."""

from dataclasses import replace

import numpy as np

from myoexo.controller import joint as joints
from myoexo.controller.interfaces import Command, Joint, Mode
from myoexo.controller.limb import observer
from myoexo.controller.limb.measurement import Measurement
from myoexo.controller.limits import Adjustment, Allowed
from myoexo.controller.safety import drive_guard as drives
from myoexo.controller.safety import envelope, leader_guard, signal_guard, timing_guard
from myoexo.controller.safety.faults import CHANNEL, Fault, Finding
from myoexo.controller.therapies.descriptors import MIRROR
from myoexo.controller.therapies.therapy import therapy
from myoexo.controller.tick_record import Report, Setpoint, Tick
from myoexo.controller.wish import ANGLE, TORQUE


def finding(code):
    return Finding(list(Fault)[code % CHANNEL], code // CHANNEL)


def stored(values):
    return (Report if isinstance(values, Joint) else Setpoint)(**values._asdict())


def command_of(record):
    mode, *fields = record.item()
    return Command(Mode(mode), *fields)


def tick(samples, joint):
    return Tick(joint=stored(joint), stop_pressed=samples[1], powered=samples[2])


class TimingGuard:
    def __init__(self, rate_hz):
        self.it = timing_guard.timing_guard(rate_hz)

    def check(self, samples, now_ns, since_ns):
        return finding(timing_guard.check_timing(self.it, *samples[:2], now_ns, since_ns))


class DriveGuard:
    def __init__(self, limits, mode, period_ms, witness, load_nm=0.0):
        limits = replace(limits, takes_torque=mode is Mode.TORQUE)
        self.it, self.load_nm = drives.drive_guard(limits, period_ms, witness), load_nm
        self.limits, self.joint = limits.frozen(), self.it.joint

    def check(self, joint, samples, last, now_ns):
        inputs = tick(samples, joint), samples.rows, stored(last), now_ns, self.load_nm
        return finding(drives.check_drive(self.it, self.limits, *inputs))


class LeaderGuard:
    def __init__(self, *settings):
        self.it = leader_guard.leader_guard(*settings)

    def check(self, samples, estimate_deg, active, may_lift=True):
        leader_guard.watch_leader(self.it, samples.rows.astype(float))
        self.allowed_deg, code = leader_guard.bound_by_leader(
            self.it, float(estimate_deg), self.it.hanging_deg, active, may_lift
        )
        return finding(code)


class SignalGuard:
    def __init__(self, *settings, **options):
        self.it = signal_guard.signal_guard(*settings, **options)

    def push(self, rows):
        self.trust, self.borne_out, code = signal_guard.inspect(self.it, rows)
        self.danger = finding(code)


def allowed(limits, **narrowed):
    return Allowed(**Adjustment(**narrowed).within(limits)._asdict())


class Envelope:
    def __init__(self, limits, at_deg, **narrowed):
        self.it, self.limits = envelope.Envelope(path_deg=at_deg), limits.frozen()
        self.wearer, self._sent = allowed(limits, **narrowed), Setpoint()

    def enforce(self, joint, dt_s=0.001, **demand):
        asked = envelope.Demand(**demand), stored(joint), dt_s, self._sent
        sound = envelope.enforce(self.it, self.limits, self.wearer, *asked)
        return command_of(self._sent) if sound else None


def pendulum(weight_nm, hanging_deg=0.0):
    """The measurement of a limb with no tissue."""
    curve_nm = weight_nm * np.sin(np.radians(np.arange(-10, 161, 5) - hanging_deg))
    return Measurement(curve_nm=tuple(curve_nm.tolist()), amplitude_nm=float(weight_nm))


class Motion:
    """A joint's observer, motion and envelope, with the test in the therapy's place."""

    def __init__(self, limits, at_deg, limb=None, **narrowed):
        limb = limb or pendulum(0)
        self.it = joints.joint_state(limits, therapy(MIRROR), limb, 1000, 2, joints.Witnesses())
        self.it.envelope.path_deg, self.verdicts = at_deg, set()
        self.tick = Tick(adjustment=allowed(limits, **narrowed))
        self.wish, self.motion, self.limb = self.it.wish, self.it.motion, self.it.limb

    def step(self, joint=None, cuff_nm=0.0, deg=None, nm=None, trust=1.0, ending=False):
        """Without a `joint` the drive is where it was sent, and without a wish there is a stop."""
        it, wish = self.it, self.wish
        it.drive_guard.joint = stored(joint or Joint(it.envelope.path_deg, 0.0))
        wish.kind, wish.angle_deg, wish.torque_nm = (
            TORQUE if deg is None else ANGLE,
            deg or 0,
            nm or 0,
        )
        wish.trust, wish.pace_deg_s = trust, np.inf
        observer.observe(it.limb, it.limits, it.drive_guard.joint, float(cuff_nm), 0.001)
        verdict = joints.drive(it, self.tick, (deg, nm) != (None, None), ending, 0, 0.001)
        self.verdicts |= {finding(verdict).fault} - {Fault.NONE}
        return command_of(self.tick.command)
