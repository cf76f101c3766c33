"""A drive on its own, whose motor power follows the commands as a relay's would."""

import numpy as np

from myoexo.controller.interfaces import MS, Command, Mode
from myoexo.hil.virtual_time import VirtualClock
from myoexo.hil.wearers.playback import Playback
from myoexo.hil.wearers.strapped_limb import Fixture
from myoexo.hil.world import World
from myoexo.rig.rig_file import template

PREPARE = Command(Mode.PREPARE, True)


class Bench:
    def __init__(self, name, joint=None, powered=False, **drive):
        # With no damper, all of the drive's torque reaches the shaft.
        rig = template(name).changed(joint={"damper_nms_deg": None})
        self.rig = rig = rig.changed(source={"power_line": False}, drive=drive)
        silence, self.shaft = np.zeros((1, 6), np.uint16), joint or Fixture(85.0)
        self.world = World(rig, Playback(silence, silence), self.shaft)
        self.world.source.step = lambda now_ns: None
        self.clock, self.device = VirtualClock(self.world), self.world.drive
        self.wire = self.world.wires["drive"]
        self.powered = self.always_powered = powered
        self.motor_nm = []
        step = self.device.step

        def switched(now_ns, dt_s, _):
            self.motor_nm.append(step(now_ns, dt_s, self.powered))
            return self.motor_nm[-1]

        self.device.step = switched

    def wait(self, ms):
        self.clock.sleep_until(self.clock.now_ns() + ms * MS)

    def delay_replies(self, ms, growth=0.0):
        held, lane, start_ns = [], self.wire.to_host, self.clock.now_ns()
        send = lane.send
        lane.send = lambda data, ns: held.append((ns + ms * MS + growth * (ns - start_ns), data))

        def release(now_ns):
            while held and held[0][0] <= now_ns:
                send(held.pop(0)[1], now_ns)

        self.world.source.step = release

    def open(self, **wrong):
        return self.rig.changed(drive=wrong).drive.open(self.clock, self.rig.bounds)

    def run(self, motor, ms, command, until=lambda joint: False):
        self.joints, self.sent, self.ages_ms = [], [], []
        for n in range(ms):
            self.wait(1)
            self.joints.append(joint := motor.read(now_ns := self.clock.now_ns()))
            self.ages_ms.append((now_ns - joint.stamp_ns) / MS)
            wanted = command(n) if callable(command) else command
            if motor.write(wanted, now_ns):
                self.sent.append(n)
            self.powered = wanted.power or self.always_powered
            if n and until(joint):
                break
        return joint

    def arm(self, motor):
        """Within the 4 s that arming allows."""
        joint = self.run(
            motor, 4000, PREPARE, lambda joint: joint.enabled and self.ages_ms[-1] < 15
        )
        assert (joint.enabled, joint.error) == (True, 0)
        return joint

    def refusal(self, motor):
        """What the operator is told when arming has had its time."""
        joint = self.run(motor, 2600, PREPARE)
        assert not joint.enabled
        assert self.ages_ms[-1] < 46, "or its silence would hide the reason"
        return self.rig.drive.describe(joint.error)
