"""A patient's own limb in the brace, from flaccid to nearly recovered.

They have their own intent, and know nothing of the device but where their limb is.
docs/developer/wearer.md gives the sources.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import kernel
from myoexo.hil.wearers.myoware import MYOWARE, myoware_sample, uno_count
from myoexo.hil.wearers.strapped_limb import StrappedLimb
from myoexo.hil.wearers.surface_emg import electrode, interference_mv_from, muscle_mv_from

_DT_S = 0.001
_RESTING_DRIVE, _SEEING_MS = 0.01, 120
_SURGE_S, _STIRRING_S, _STIRS_EVERY_S = 0.5, 0.4, 4.0
_RECRUITING_S, _FORCE_S, _REFLEX_S, _RECOVERY_S = 0.25, 0.08, 0.15, 120.0
_FASTEST_DEG_S, _REFLEX_SPAN_DEG_S = 400.0, 60.0
_FIRST_DRIVE, _AT_ONCE, _URGING_S, _THERE_DEG = 0.4, 0.1, 1.0, 4.0
_PATIENCE_S, _HOLD_S, _REST_S, _STILL_DEG_S = 10.0, 0.5, 3.0, 3.0
_DRAWS = 4096
_SENSOR = np.dtype(
    [(name, np.int64) for name in ("pin", "flexes", "raw", "rect", "envelope")] + MYOWARE.descr
)


@dataclass(frozen=True)
class Impairment:
    """`strength` is the lifting muscles' most, in weights of the level limb. Under 1 the limb
    cannot be raised all the way. The other group is as strong."""

    strength: float = 0.5
    maximal_mv: float = 0.12
    noise_mv: float = 0.003
    cocontraction: float = 0.3  # the opposing group's share of the drive
    relaxing_s: float = 0.8
    reflex: float = 0.2  # the drive of a group that is stretched fast
    reflex_deg_s: float = 20.0  # a slower stretch provokes none
    tiring_s: float = 200.0  # of whole drive, until two thirds of what can be lost is gone
    slacking_s: float = 3.0  # in which a drive that is not needed falls by two thirds
    pace_deg_s: float = 25.0
    surge: float = 0.0  # by this share the co-contraction swells, once in each attempt
    surge_at_s: float = 1.0  # after the attempt began
    restless: float = 0.0  # the most drive with which either group stirs by itself
    crosstalk: float = 0.1  # the share of a group's signal that the other's electrodes pick up

    @classmethod
    def random(cls, seed: int, strength: tuple[float, float] = (0.15, 0.75)) -> "Impairment":
        rng = np.random.default_rng(seed)
        weak = rng.uniform(*strength)
        ranges = (0.002, 0.005), (0.1, 0.5), (0.3, 1.5), (0, 0.4), (10, 50), (100, 400), (1.5, 5)
        rest = [rng.uniform(*each) for each in (*ranges, (20, 28))]
        maximal_mv = weak * rng.uniform(0.12, 0.4)
        rest += [rng.uniform(*each) for each in ((0, 0.8), (0, 3), (0, 0.12))]
        drawn = cls(weak, maximal_mv, *rest)
        if rng.random() < 1 / 3:  # an opposing group that barely rises
            return replace(
                drawn, cocontraction=rng.uniform(0, 0.05), crosstalk=rng.uniform(0, 0.05)
            )
        return drawn


class Electrode(NamedTuple):
    pin: int
    way: int  # of the muscle beneath it: 1 flexes
    output: str


class Goniometer(NamedTuple):
    pin: int
    zero_v: float
    per_volt: float


class Patient:
    """Both `Signals`, and the muscles of `limb`. Unless told otherwise, they try for each of
    `ends_deg` in turn, and rest in between."""

    def __init__(
        self,
        limb: StrappedLimb,
        impairment: Impairment,
        electrodes: Sequence[Electrode],
        goniometers: Sequence[Goniometer] = (),
        supply_v: float = 5.0,
        seed: int = 1,
        gain: float = 1.0,
    ) -> None:
        self.limb, self.impairment, limb.muscles = limb, impairment, self
        self.ends_deg: Sequence[float] = ()
        self.told: float | None = 0.0  # a drive, positive to flex
        self.drives, self._reflexes, self._forces, self._fatigues = ([0.0, 0.0] for _ in range(4))
        self._seen = deque([(limb.limb_deg, 0.0)] * _SEEING_MS, _SEEING_MS)
        self._way = self._attempts = 0
        self._will = self._trying_s = self._held_s = self._owed_s = self._nm = 0.0
        self._intending_s, self._stirs = 0.0, [(0.0, 0.0), (0.0, 0.0)]
        self._whims = np.random.default_rng((seed, 1))
        self._rested_s, self._begun = _REST_S - 1.2, False
        self._rng, self._supply_v = np.random.default_rng(seed), supply_v
        self._goniometers, self._counts = goniometers, np.zeros(8, np.int64)
        self._sensors = np.zeros(len(electrodes), _SENSOR)
        for sensor, (pin, way, output) in zip(self._sensors, electrodes, strict=True):
            sensor["pin"], sensor["flexes"], sensor[output] = pin, way > 0, True
        site = electrode(
            maximal_mv=gain * impairment.maximal_mv,
            centre_hz=60.0,
            noise_mv=gain * impairment.noise_mv,
            hum_mv=gain * 0.002,
            mains_hz=50.0,
            rate_hz=1 / _DT_S,
        )
        self._sites = site.repeat(len(electrodes))
        self._draws, self._drawn = np.empty((0, 8, 4)), 0
        for _ in range(300):  # the sensors were on before
            self._sense()

    def begin(self) -> None:
        if not self._begun:
            self._begun, self.told = True, None

    def convert(self, period_s: float) -> Sequence[int]:
        counts: list[int] = self._counts.tolist()
        for pin, zero_v, per_volt in self._goniometers:
            volts = self.limb.limb_deg / per_volt + zero_v
            counts[pin] = uno_count(volts, self._draws[self._drawn - 1, pin, 3], self._supply_v)
        return counts

    def true_deg(self, name: str) -> float:
        return self.limb.limb_deg

    def flexing_nm(self, angle_deg: float, speed_deg_s: float, dt_s: float) -> float:
        self._owed_s += dt_s
        if self._owed_s > 0.99 * _DT_S:
            self._owed_s = 0.0
            self._seen.append((angle_deg, speed_deg_s))
            intent = self._intent(*self._seen[0]) if self.told is None else self.told
            self._nm = self._contract(intent, speed_deg_s)
            self.limb.effort = max(self.drives)
            self._sense()
        return self._nm

    def _intent(self, angle_deg: float, speed_deg_s: float) -> float:
        """They try harder while the limb is too slow for them, and ease off whenever they can."""
        if not self.ends_deg:
            return 0.0
        me, end_deg = self.impairment, self.ends_deg[self._attempts % len(self.ends_deg)]
        if not self._way:
            self._rested_s = self._rested_s + _DT_S if abs(speed_deg_s) < _STILL_DEG_S else 0.0
            if self._rested_s > _REST_S + 2 * me.relaxing_s * bool(self._attempts):
                self._way = 1 if end_deg > angle_deg else -1
                self._will, self._trying_s, self._held_s = _FIRST_DRIVE, 0.0, 0.0
            return 0.0
        way, there = self._way, self._way * (end_deg - angle_deg) < _THERE_DEG
        lacking = (not there) - way * speed_deg_s / me.pace_deg_s
        self._will += (lacking / _URGING_S - self._will / me.slacking_s) * _DT_S
        self._will = min(max(self._will, 0.0), 1.0)
        self._trying_s += _DT_S
        self._held_s += _DT_S * there
        if self._held_s > _HOLD_S or self._trying_s > _PATIENCE_S:
            self._way, self._rested_s, self._attempts = 0, 0.0, self._attempts + 1
        return way * min(max(self._will + _AT_ONCE * lacking, 0.0), 1.0)

    def _contract(self, intent: float, speed_deg_s: float) -> float:
        me, torque_nm = self.impairment, 0.0
        self._intending_s = (self._intending_s + _DT_S) * bool(intent)
        surge = me.surge * math.exp(-(((self._intending_s - me.surge_at_s) / _SURGE_S) ** 2))
        for n, way in enumerate((-1, 1)):
            asked = abs(intent) * (1 if way * intent > 0 else me.cocontraction * (1 + surge))
            asked = max(asked, self._stir(n))
            gap = asked - self.drives[n]
            self.drives[n] += gap * _DT_S / (_RECRUITING_S if gap > 0 else me.relaxing_s)
            stretch = (-way * speed_deg_s - me.reflex_deg_s) / _REFLEX_SPAN_DEG_S
            reflex = me.reflex * min(max(stretch, 0.0), 1.0)
            self._reflexes[n] += (reflex - self._reflexes[n]) * _DT_S / _REFLEX_S
            drive, tired = min(self.drives[n] + self._reflexes[n], 1.0), self._fatigues[n]
            self._fatigues[n] += (drive * (1 - tired) / me.tiring_s - tired / _RECOVERY_S) * _DT_S
            self._forces[n] += (drive * (1 - tired / 2) - self._forces[n]) * _DT_S / _FORCE_S
            velocity = min(max(1 - way * speed_deg_s / _FASTEST_DEG_S, 0.0), 1.4)
            torque_nm += way * self._forces[n] * velocity
        # So that `strength` is what is left against their own opposing group.
        return torque_nm * me.strength * self.limb.level_nm / (1 - me.cocontraction)

    def _stir(self, group: int) -> float:
        """Now and then a group twitches unasked."""
        left_s, drive = self._stirs[group]
        if left_s < 0:
            left_s = _STIRRING_S + self._whims.exponential(_STIRS_EVERY_S)
            drive = self._whims.uniform(0, self.impairment.restless)
        self._stirs[group] = left_s - _DT_S, drive
        return drive * (left_s < _STIRRING_S)

    def _sense(self) -> None:
        if self._drawn == len(self._draws):
            self._draws, self._drawn = self._rng.standard_normal((_DRAWS, 8, 4)), 0
        self._drawn += 1
        _at_the_pins(
            self._sites,
            self._sensors,
            self.drives[0] + self._reflexes[0],
            self.drives[1] + self._reflexes[1],
            self.impairment.crosstalk,
            max(self._fatigues),
            self._draws[self._drawn - 1],
            self._supply_v,
            self._counts,
        )


@kernel
def _at_the_pins(
    sites: NDArray[np.void],
    sensors: NDArray[np.void],
    extensors: float,
    flexors: float,
    crosstalk: float,
    fatigue: float,
    normals: NDArray[np.float64],
    supply_v: float,
    counts: NDArray[np.int64],
) -> None:
    for n in range(len(sites)):
        sensor = sensors[n]
        pin, flexes = sensor["pin"], sensor["flexes"]
        own, other = (flexors, extensors) if flexes else (extensors, flexors)
        drive = min(math.hypot(own + _RESTING_DRIVE, crosstalk * other), 1.0)
        uniform = 0.5 + 0.5 * math.erf(normals[pin, 1] / math.sqrt(2))
        skin_mv = muscle_mv_from(sites[n], drive, fatigue, normals[pin, 0], uniform)
        skin_mv += interference_mv_from(sites[n], normals[pin, 2])
        volts = myoware_sample(sensor, skin_mv, sensor["envelope"] > 0, 1 / _DT_S, supply_v)
        volts = abs(volts - supply_v / 2) if sensor["rect"] else volts
        counts[pin] = uno_count(volts, normals[pin, 3], supply_v)
