"""Who wears the rig: their build, their sensors' gain, their impaired limb, and what they do."""

from dataclasses import astuple, dataclass, field, replace
from typing import Literal

import numpy as np

from myoexo.hil.wearers import arm, leg, movements
from myoexo.hil.wearers.body import Body
from myoexo.hil.wearers.impairments import Tone
from myoexo.hil.wearers.leg_activities import Activity, Pose
from myoexo.hil.wearers.patient import Impairment
from myoexo.recordings.recording import Recording

Doing = Literal["exercising", "resting", "holding", "pushing"]
HANGING_KNEE_DEG = 90.0
_CUP_KG, _PRESSING_DRIVE = 1.0, 0.08
_SHOE_SHARE = 1.4  # of the lower leg's weight, with a heavy boot or an ankle weight


@dataclass(frozen=True)
class Person:
    """All that a calibration depends on. Without a `seed` the build is the typical one.

    `gain` multiplies all that the electrodes pick up.
    """

    seed: int | None = None
    gain: float = 1.0
    impaired: Impairment | None = None

    def impairment(self) -> Impairment:
        """Of the limb in the brace, where that has electrodes."""
        return self.impaired or (
            Impairment() if self.seed is None else Impairment.random(self.seed)
        )

    def arm(self) -> arm.Build:
        build, gain = arm.Build() if self.seed is None else arm.Build.random(self.seed), self.gain
        return replace(
            build,
            electrode_gain=gain * build.electrode_gain,
            noise_mv=gain * build.noise_mv,
            hum_mv=gain * build.hum_mv,
        )

    def leg(self, limb_nm: float | None = None) -> leg.LegBuild:
        """A mirroring rig says how heavy the legs are."""
        build = leg.LegBuild() if self.seed is None else leg.LegBuild.random(self.seed)
        nm_per_kg, gain = 0.061 * 9.81 * 0.606 * 0.246 * build.height_m, self.gain
        return replace(
            build,
            mass_kg=min(max(limb_nm / nm_per_kg, 35), 150) if limb_nm else build.mass_kg,
            electrode_gains=tuple(gain * each for each in build.electrode_gains),
            noise_mv=gain * build.noise_mv,
            hum_mv=gain * build.hum_mv,
        )


@dataclass(frozen=True)
class Wearer:
    """A person on one day. `weight` and `hanging_deg` are how the truth differs from the rig,
    where `body` leaves them open."""

    person: Person = Person()
    doing: Doing = "exercising"
    pace: float = 1.0
    top_deg: float | None = None  # of the elbow's lifts, which otherwise vary
    weight: float = 1.05
    hanging_deg: float = 0.0
    tone: Tone | None = None
    waits_s: float = 0.0  # for a drive that is slow to start, beyond the usual second of rest
    body: Body = field(default_factory=Body)

    def arm_performance(self, seconds: float, seed: int) -> Recording:
        build = self.person.arm()
        if self.doing == "pushing":
            return arm.press(build, seconds, _PRESSING_DRIVE, seed)
        if self.doing == "resting":
            return arm.perform(build, movements.rest(seconds), seed)
        times_s, angles_deg = astuple(movements.therapy(seconds * self.pace))
        if self.top_deg:
            angles_deg = tuple(self.top_deg * (angle_deg > 0) for angle_deg in angles_deg)
        lifts = movements.Movement(tuple(map(self._paced, times_s)), angles_deg)
        return arm.perform(build, lifts, seed, _CUP_KG * (self.doing == "holding"))

    def leg_build(self, limb_nm: float | None) -> leg.LegBuild:
        build = self.person.leg(limb_nm)
        shod_kg = min(150, _SHOE_SHARE * build.mass_kg)
        return replace(build, mass_kg=shod_kg) if self.doing == "holding" else build

    def leg_activity(self, seconds: float, standing: bool) -> Activity:
        """A resting leg hangs clear of the floor."""
        if self.doing == "resting":
            hanging = Pose(0.0, HANGING_KNEE_DEG), Pose(seconds, HANGING_KNEE_DEG)
            return Activity("isometric", hanging)
        if self.doing == "pushing":
            return leg.isometric(HANGING_KNEE_DEG, 1, 3 * _PRESSING_DRIVE)
        usual_s = seconds * self.pace
        usual = (
            leg.sit_to_stand(int(usual_s // 5) + 1) if standing else leg.seated_extension(usual_s)
        )
        poses = (pose._replace(time_s=self._paced(pose.time_s)) for pose in usual.poses)
        return replace(usual, poses=tuple(poses))

    def _paced(self, time_s: float) -> float:
        """The first second is always rest."""
        return time_s if time_s <= 1 or self.pace == 1 else 1 + (time_s - 1) / self.pace


TYPICAL = Wearer()


def on_a_random_day(person: Person, rng: np.random.Generator) -> Wearer:
    """Half have mild tone, and every rig is a little wrong."""
    doings: list[Doing] = ["exercising", "resting", "holding", "pushing"]
    tone = Tone(rng.uniform(0, 0.6), rng.uniform(0, 0.01))
    return Wearer(
        person,
        doings[rng.choice(4, p=(0.6, 0.25, 0.1, 0.05))],
        pace=float(np.exp(rng.uniform(np.log(0.6), np.log(2.2)))),
        weight=rng.uniform(0.88, 1.12),
        hanging_deg=rng.uniform(-3, 3),
        tone=tone if rng.random() < 0.5 else None,
        waits_s=0.6,
    )
