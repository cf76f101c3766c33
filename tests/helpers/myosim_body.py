"""MyoSim's elbow and knee in MuJoCo, strapped into the device.

The bones, masses, muscles, joint damping and end stops are MyoSim's (Caggiano et al. 2022,
Apache-2.0), and come from the installed `myo-sim` package. The brace, gear and cuff are added here.
The wearer sits, with the upper arm hanging or the thigh level, and the wrist or ankle held.
"""

import copy
import math
import warnings
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import mujoco
import myo_sim
import numpy as np
from numpy.polynomial import Polynomial

from myoexo.controller.interfaces import SECOND, Mode
from myoexo.hil import staging
from myoexo.hil.patients import GoingAlong, patient_in
from myoexo.hil.wearers.cohort import TYPICAL
from myoexo.hil.wearers.strapped_limb import BRACE_NM, SELF_LOCKING, gear_of
from myoexo.hil.world import World


class Anatomy(NamedTuple):
    model: str  # its name in myo-sim
    hinge: str  # the joints that are coupled to this one stay free too
    hanging_deg: float
    passive_share: float  # of the muscles' passive force
    flexors: tuple[str, ...]
    extensors: tuple[str, ...]


# As published, the relaxed muscles are too stiff for therapy. They pull with 6 N·m when the elbow
# is bent to 120°, and with 41 N·m when the seated knee is straight.
ANATOMY = {
    "elbow": Anatomy(
        "myoelbow",
        "r_elbow_flex",
        0.0,
        0.25,
        ("BIClong", "BICshort", "BRA"),
        ("TRIlong", "TRIlat", "TRImed"),
    ),
    "knee": Anatomy(
        "myolegs",
        "knee_angle_r",
        90.0,
        0.1,
        ("bflh_r", "bfsh_r", "semimem_r", "semiten_r", "grac_r", "sart_r", "gaslat_r", "gasmed_r"),
        ("recfem_r", "vasint_r", "vaslat_r", "vasmed_r"),
    ),
}
GRAVITY_M_S2 = 9.81
SUPPORTING_S = 0.5  # in which a hand takes up its share
_CUFF_PER_DEG, _CUFF_S_PER_DEG = 0.27, 0.0067  # of the level limb's weight, as for our own body
_EFFICIENCY, _LOWERING_LOSS = 0.75, 0.1  # of a self-locking gear
_HINGE_NMS_DEG = 0.01  # all that is left of the device once the quick release is open


@contextmanager
def _quietly():
    """MuJoCo would log to a file that the leg may not save correctly, and it is never saved."""
    earlier = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(warnings.warn)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Attaching a spec with an empty prefix")
            yield
    finally:
        mujoco.set_mju_user_warning(earlier)


@cache
def _model(joint):
    """The published model, with one free movement and the muscles that cross it."""
    anatomy = ANATOMY[joint]
    with _quietly():
        spec = myo_sim.load_spec(anatomy.model)
    if joint == "knee":
        thigh, seated, bend = spec.body("femur_r"), np.zeros(4), np.zeros(4)
        mujoco.mju_axisAngle2Quat(bend, spec.joint("hip_flexion_r").axis, math.pi / 2)
        mujoco.mju_mulQuat(seated, thigh.quat, bend)
        thigh.quat = seated
    free = {anatomy.hinge} | {each.name1 for each in spec.equalities if each.name2 == anatomy.hinge}
    unused = [*spec.keys, *spec.sensors, *spec.pairs]
    unused += [each for each in spec.equalities if each.name2 != anatomy.hinge]
    unused += [each for each in spec.joints if each.name not in free]
    # The tensor fasciae latae crosses the knee too, but belongs to neither group.
    crossing = {*anatomy.flexors, *anatomy.extensors, "tfl_r"}
    tendons = {each.target for each in spec.actuators if each.name in crossing}
    unused += [each for each in spec.actuators if each.target not in tendons]
    unused += [each for each in spec.tendons if each.name not in tendons]
    for each in unused:
        spec.delete(each)
    with _quietly():
        model = spec.compile()
    model.opt.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
    model.opt.gravity = 0, 0, -GRAVITY_M_S2
    model.actuator_biasprm[:, 7] *= anatomy.passive_share  # MuJoCo calls this figure fpmax
    model.actuator_ctrlrange[:, 0] = 0.0  # a limp muscle has no tone at all
    return model


def pose(model, data, hinge, angle_deg):
    """Sets the limb still at this angle, and gives how far each joint moves for a radian more."""
    angle, rates = math.radians(angle_deg), np.zeros(model.nv)
    own = model.joint(hinge).id
    data.qpos[own], rates[own], data.qvel[:] = angle, 1.0, 0.0
    for coupled, coefficients in zip(model.eq_obj1id, model.eq_data, strict=True):
        coupling = Polynomial(coefficients[:5])
        data.qpos[coupled], rates[coupled] = coupling(angle), coupling.deriv()(angle)
    mujoco.mj_forward(model, data)
    return rates


class _Statics(NamedTuple):
    """At each angle, by virtual work. Flexion is positive."""

    angles_deg: np.ndarray
    gravity_nm: np.ndarray  # what holds the limb against gravity alone
    weight_nm: np.ndarray  # what holds it against gravity and its passive tissue
    flexors_nm: np.ndarray  # what this group adds when it is wholly active
    extensors_nm: np.ndarray


@cache
def _statics(joint):
    anatomy, model, rows = ANATOMY[joint], _model(joint), []
    data = mujoco.MjData(model)
    low_deg, high_deg = np.degrees(model.joint(anatomy.hinge).range)
    for angle_deg in np.arange(round(low_deg) - 5, round(high_deg) + 5, 0.5):
        pulls_nm = []
        for group in (), anatomy.flexors, anatomy.extensors:
            data.act[:] = _among(model, group)
            rates = pose(model, data, anatomy.hinge, angle_deg)
            pulls_nm.append(rates @ (data.qfrc_actuator + data.qfrc_passive))
        gravity_nm, (passive_nm, *active_nm) = rates @ data.qfrc_bias, pulls_nm
        groups_nm = (each - passive_nm for each in active_nm)
        rows.append((angle_deg, gravity_nm, gravity_nm - passive_nm, *groups_nm))
    return _Statics(*np.array(rows).T.copy())


def _among(model, group):
    return np.array([model.actuator(n).name in group for n in range(model.nu)], float)


class MyoSimLimb:
    """A `Mechanism`, and a limb that a `Patient` can drive.

    The brace starts at `angle_deg`, or else where the limp limb hangs. A `Spasm` put in `spasm`
    activates the model's own flexors or extensors, by as much as gives its torque at the angle
    where it begins. Its onset, span and duration shape that activation, and the force that
    follows from length and speed is the model's.
    """

    effort = 0.0

    def __init__(self, joint, gear=SELF_LOCKING, angle_deg=None):
        self._made_with = joint, gear, angle_deg
        self.anatomy, self._gear, self._statics = ANATOMY[joint], gear, _statics(joint)
        self.model = copy.copy(_model(joint))
        self.data = mujoco.MjData(self.model)
        self._hinge = self.model.joint(self.anatomy.hinge).id
        self.level_nm = float(np.abs(self._statics.gravity_nm).max())
        self.cuff_nm_deg = _CUFF_PER_DEG * self.level_nm
        self._cuff_nms_deg = _CUFF_S_PER_DEG * self.level_nm
        self.jammed = self._released = False
        self.muscles = self.spasm = self._sized = None
        self._share = self._wanted_share = self._share_per_s = 0.0

        angles_deg, weights_nm = self._statics.angles_deg, self._statics.weight_nm
        ends_deg = np.degrees(self.model.jnt_range[self._hinge])
        if angle_deg is None:
            hanging_deg = angles_deg[np.abs(weights_nm + self._brace_nm(angles_deg)).argmin()]
            angle_deg = np.clip(hanging_deg, *ends_deg)
        sagged_deg = np.interp(angle_deg, angles_deg + weights_nm / self.cuff_nm_deg, angles_deg)
        self.angle_deg, self.speed_deg_s = float(angle_deg), 0.0
        self.limb_deg, self._limb_deg_s = float(np.clip(sagged_deg, *ends_deg)), 0.0
        self.torque_nm = self.cuff_nm_deg * (self.angle_deg - self.limb_deg)
        pose(self.model, self.data, self.anatomy.hinge, self.limb_deg)

    @property
    def weight_nm(self):
        """What would hold the relaxed limb still, if no hand helped."""
        return self._here(self._statics.weight_nm)

    @property
    def resisting(self):
        return self.jammed or (self.spasm is not None and not self.spasm.over)

    def relaxed(self):
        return MyoSimLimb(*self._made_with)

    def __reduce__(self):
        """Sweeps are remembered by the limb that they measured."""
        return MyoSimLimb, self._made_with

    def release(self, released):
        """The quick release frees the limb from a gear that holds, or joins them again."""
        self._released = released and self._gear.self_locking

    def support(self, share):
        """A hand takes this share of the limb's weight, and none of its tissue's pull."""
        self._wanted_share, self._share_per_s = share, abs(share - self._share) / SUPPORTING_S

    def step(self, motor_nm, dt_s):
        self.torque_nm = self.cuff_nm_deg * (self.angle_deg - self.limb_deg)
        self.torque_nm += self._cuff_nms_deg * (self.speed_deg_s - self._limb_deg_s)
        if self._released:
            self.torque_nm = -_HINGE_NMS_DEG * self._limb_deg_s
        self._move_limb(dt_s)
        self._move_brace(motor_nm, dt_s)

    def _here(self, by_angle):
        return float(np.interp(self.limb_deg, self._statics.angles_deg, by_angle))

    def _brace_nm(self, angle_deg):
        """The brace's own weight bears on the gear, and the cuff does not feel it."""
        return BRACE_NM * np.sin(np.radians(angle_deg - self.anatomy.hanging_deg))

    def _move_limb(self, dt_s):
        model, data, applied_nm = self.model, self.data, self.torque_nm
        if self.muscles:
            applied_nm += self.muscles.flexing_nm(self.limb_deg, self._limb_deg_s, dt_s)
        if self.spasm or self._sized:
            data.ctrl[:] = self._excitations(dt_s)
        if gap := self._wanted_share - self._share:
            most = self._share_per_s * dt_s
            self._share += min(max(gap, -most), most)
            model.opt.gravity[2] = -GRAVITY_M_S2 * (1 - self._share)
        if self.jammed:
            data.qvel[:] = 0.0
        else:
            model.opt.timestep, data.qfrc_applied[self._hinge] = dt_s, applied_nm
            mujoco.mj_step(model, data)
        self.limb_deg = math.degrees(data.qpos[self._hinge])
        self._limb_deg_s = math.degrees(data.qvel[self._hinge])

    def _excitations(self, dt_s):
        if not (spasm := self.spasm):
            self._sized = None
            return 0.0
        if spasm is not self._sized:
            flexes, anatomy, statics = spasm.nm > 0, self.anatomy, self._statics
            most_nm = self._here(statics.flexors_nm if flexes else statics.extensors_nm)
            if not 0 <= spasm.nm / most_nm <= 1:
                raise ValueError(
                    f"At {self.limb_deg:.0f}° these muscles give at most {most_nm:.1f} N·m, "
                    f"so they cannot make a spasm of {spasm.nm:g} N·m."
                )
            group = _among(self.model, anatomy.flexors if flexes else anatomy.extensors)
            self._sized, self._per_nm = spasm, group / most_nm
        # The speed is withheld, because the muscles have a force-velocity curve of their own.
        return self._per_nm * spasm.flexing_nm(self.limb_deg, 0.0, dt_s)

    def _move_brace(self, motor_nm, dt_s):
        gear, load_nm = self._gear, self.torque_nm + float(self._brace_nm(self.angle_deg))
        push_nm = motor_nm if gear.self_locking else motor_nm - load_nm
        way = math.copysign(1, self.speed_deg_s or push_nm)
        brake_nm = gear.friction_nm + gear.viscous_nms_deg * abs(self.speed_deg_s)
        if gear.self_locking:  # the load brakes such a gear, whichever way it pulls
            brake_nm += max(way * load_nm / _EFFICIENCY, -way * load_nm * _LOWERING_LOSS)
        faster_deg_s = math.degrees((way * push_nm - brake_nm) / gear.inertia_kg_m2) * dt_s
        self.speed_deg_s = way * max(0.0, abs(self.speed_deg_s) + faster_deg_s)
        self.angle_deg += self.speed_deg_s * dt_s


def myosim_world(rig, seconds, seed=1, wearer=TYPICAL):
    """As `staging.stage`, with MyoSim's limb in the brace. The rig is told nothing about it.

    The wearer gives the leading limb and the patient's effort, but no weight, posture or tone.
    """
    if not rig.carries:
        raise ValueError("MyoSim's limb is for rigs that carry the limb.")
    limb = MyoSimLimb(
        rig.joint.name, gear_of(rig.drive.mode is Mode.TORQUE, rig.bounds.self_locking)
    )
    if rig.mirrors:
        leading = staging.stage(rig, seconds, seed, wearer).signals
        world = World(rig, leading, limb)
        if rig.impaired_muscles:
            world.spoilers.append(GoingAlong(leading, patient_in(rig, limb, wearer, seed), rig))
    else:
        world = World(rig, patient_in(rig, limb, wearer, seed), limb)
    world.waits_ns = round(wearer.waits_s * SECOND)
    return world
