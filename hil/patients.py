"""A simulated patient for a rig whose electrodes are on the limb in the brace."""

from collections.abc import Sequence

import numpy as np

from myoexo.calibration.attempts import ASKED
from myoexo.controller.signals.effort import pull
from myoexo.hil.virtual_time import record
from myoexo.hil.wearers.cohort import Wearer
from myoexo.hil.wearers.guide_follower import Follower
from myoexo.hil.wearers.patient import Electrode, Goniometer, Patient
from myoexo.hil.wearers.playback import Signals
from myoexo.hil.wearers.strapped_limb import StrappedLimb
from myoexo.hil.world import World
from myoexo.recordings.recording import Recording
from myoexo.rig.rig_file import Rig, template
from myoexo.visit.protocols import FIXED, FREED, Step

ATTEMPT = 0.9  # of their whole drive, when asked to try


def patient_rig(joint: str, mode: str) -> Rig:
    """The joint's template for the impaired limb, in any of that limb's modes."""
    rig = template("elbow-triggered" if joint == "elbow" else "knee-proportional")
    unused = dict.fromkeys(("movement", "threshold", "least_help", "most_help"))
    return rig.changed(therapy={"mode": str(mode)} | (unused if mode == "passive" else {}))


def patient_in(rig: Rig, limb: StrappedLimb, wearer: Wearer, seed: int) -> Patient:
    """One who is `pushing` tries the wrong way, and in passive therapy nobody tries."""
    joint, worn = rig.joint.name, rig.impaired_muscles
    electrodes = [Electrode(c.input, pull(joint, c.name), c.output) for c in worn]
    angles = [c for c in rig.channels if c.name == rig.angle_name and not rig.mirrors]
    goniometers = [Goniometer(c.input, c.zero_v, c.per_volt) for c in angles]
    person, supply_v = wearer.person, rig.source.full_scale_v
    patient = Patient(
        limb, person.impairment(), electrodes, goniometers, supply_v, seed, person.gain
    )
    ends_deg = {1: rig.limits.max_deg, -1: rig.limits.min_deg}
    ways = [rig.way] if rig.way else [-rig.falling_way, rig.falling_way]
    if wearer.doing != "resting" and rig.needs_profile:
        patient.ends_deg = [ends_deg[-way if wearer.doing == "pushing" else way] for way in ways]
    return patient


class GoingAlong:
    """Puts a patient who tries to follow the leading limb on the impaired limb's inputs."""

    def __init__(self, leading: Signals, patient: Patient, rig: Rig) -> None:
        self._leading, self.patient, self._angle, self._way = (
            leading,
            patient,
            rig.angle_name,
            rig.way,
        )
        self._pins = [each.input for each in rig.impaired_muscles]

    def __call__(self, counts: list[int], time_s: float) -> None:
        patient, way = self.patient, self._way
        ahead_deg = way * (self._leading.true_deg(self._angle) - patient.limb.limb_deg)
        patient.told = way * ATTEMPT / 2 * (bool(patient.ends_deg) and ahead_deg > 5)
        own = patient.convert(0.0)
        for pin in self._pins:
            counts[pin] = own[pin]


class PatientFollower(Follower):
    """Does each step when cued."""

    def __init__(self, patient: Patient, steps: Sequence[Step]) -> None:
        super().__init__(steps)
        self._patient, self._elapsed_s = patient, 0.0

    def cue(self, what: Step | str) -> None:
        if what in (FREED, FIXED):
            self._patient.limb.release(what == FREED)
        else:
            super().cue(what)

    def true_deg(self, name: str) -> float:
        return self._patient.true_deg(name)

    def _counts(self, period_s: float) -> Sequence[int]:
        if step := self._step:
            self._elapsed_s += period_s
            asked = float(np.interp(self._elapsed_s, step.times_s, step.targets))
            self._patient.told = -step.way * ATTEMPT * asked
        return self._patient.convert(period_s)

    def _change(self) -> None:
        self._elapsed_s = 0.0
        self._patient.told = None if self._exercising else 0.0


def attempts(world: World, steps: Sequence[Step]) -> list[Recording]:
    """Each step through the rig's own sampler, with what it asked for."""
    follower, takes = world.signals, []
    assert isinstance(follower, Follower)
    for step in steps:
        follower.cue(step.name)
        take = record(world, step.seconds)
        columns = {name: take[name] for name in take.channels}
        columns[ASKED] = -step.way * step.target(take["time_s"] - take["time_s"][0])
        takes.append(Recording(columns, take.rate_hz, source=f"step {step.name}"))
    return takes
