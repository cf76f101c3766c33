"""A joint's therapy, motion and envelope with no devices, for benchmarks of what feeds them."""

from myoexo.controller import joint as joints
from myoexo.controller import wishing
from myoexo.controller.limb.observer import observe
from myoexo.controller.limits import Adjustment, Allowed
from myoexo.controller.therapies.therapy import therapy
from myoexo.controller.tick_record import Report, Setpoint, Tick
from myoexo.rig.rig_file import Rig
from myoexo.rig.wiring import build_joint, unweighed


class OneJoint:
    """It is armed at `at_deg`, with a weightless limb. An assistance's share is the whole."""

    def __init__(self, rig: Rig, at_deg: float) -> None:
        limits = rig.bounds
        self._joint = build_joint(rig, limits, therapy(rig.descriptor.law, 1.0), unweighed(limits))
        self._tick = Tick(adjustment=Allowed(**Adjustment().within(limits)._asdict()))
        self._joint.drive_guard.joint = Report(angle_deg=at_deg, torque_nm=0.0, speed_deg_s=0.0)
        joints.begin(self._joint, self._tick.adjustment, False)

    def step(self, aim: float, at_deg: float, dt_s: float) -> Setpoint:
        """The command for this estimate, with the joint at `at_deg`."""
        joint, tick = self._joint, self._tick
        joint.aim, joint.drive_guard.joint.angle_deg = aim, at_deg
        observe(joint.limb, joint.limits, joint.drive_guard.joint, 0.0, dt_s)
        wishing.wish_of_therapy(joint, tick.adjustment, 1.0, dt_s)
        joints.drive(joint, tick, True, False, 0, dt_s)
        return tick.command
