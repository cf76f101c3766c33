"""The simulated wearer's leg, on its own or in a back-drivable knee orthosis.

docs/developer/wearer.md compares the result with real recordings.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from myoexo.errors import InputError
from myoexo.hil.wearers import leg_dynamics as dynamics
from myoexo.hil.wearers.leg_activities import (
    Activity,
    Pose,
    isometric,
    seated_extension,
    sit_to_stand,
)
from myoexo.hil.wearers.leg_dynamics import RATE_HZ, Records
from myoexo.hil.wearers.leg_muscles import MEASURED, MUSCLE, NAMES, geometry, muscles
from myoexo.hil.wearers.strapped_limb import NUDGE_NM
from myoexo.hil.wearers.surface_emg import ELECTRODE, electrode
from myoexo.recordings.recording import Recording

__all__ = [
    "CHANNELS",
    "Activity",
    "Leg",
    "LegBuild",
    "isometric",
    "perform",
    "seated_extension",
    "sit_to_stand",
]

CHANNELS = (*(f"emg_{name}" for name in MEASURED), "knee_deg", "hip_deg", "knee_nm")
_INPUTS = {name: n for n, name in enumerate(CHANNELS)} | {
    f"env_{name}": n for n, name in enumerate(MEASURED)
}
_LAYOUTS = (dynamics.BODY, MUSCLE, ELECTRODE, dynamics.PIN, dynamics.POSE, dynamics.NOISE)
_PINS = 6
_NOISE_ROWS, _FOR_EVER_S = 250, 1e6
_SETTLING_STEPS, _LONGEST_STEP_S = 400, 0.001

# A value for each of leg_muscles.NAMES.
_MAXIMAL_MV = (0.46, 0.54, 0.48, 0.62, 0.30, 0.38, 0.38, 0.30, 0.08)
_SEATED_SHARE = (1.1, 1.0, 1.0, 1.1, 0.9, 1.0, 1.0, 1.0, 0.5)
_STANDING_SHARE = (0.6, 1.05, 1.05, 1.1, 0.9, 1.0, 1.0, 0.4, 0.3)
_STANDING_DRIVE = (0.0, 0.0, 0.0, 0.03, 0.03, 0.03, 0.0, 0.0, 0.05)
_SHARE_PER_RAD = (-0.1, -0.1, 0.0, -0.1, 0.15, 0.0, 0.15, 0.0, 0.0)
_SHARE_SPREAD = (0.11, 0.11, 0.11, 0.11, 0.11, 0.11, 0.3, 0.2, 0.3)

_GAINS = {
    "sit-to-stand": (50.0, 6.5, 8.0, 15.0),
    "seated-extension": (9.0, 3.5, 5.0, 14.0),
    "isometric": (0.0, 3.5, 0.0, 0.0),
}
_PLACING_RAD_S = 3.5

_BOUNDS = {
    "height_m": (1.4, 2.1),
    "mass_kg": (35.0, 150.0),
    "strength": (0.3, 2.0),
    "tendon_scales": (0.9, 1.15),
    "cocontraction": (0.0, 0.5),
    "unsteadiness": (0.0, 3.0),
    "delay_s": (0.001, 0.06),
    "electrode_gains": (0.0, 400.0),
    "emg_centre_hz": (40.0, 150.0),
    "noise_mv": (0.0, 10.0),
    "hum_mv": (0.0, 10.0),
    "mains_hz": (45.0, 65.0),
}


@dataclass(frozen=True)
class LegBuild:
    """A person and their electrodes. Fields without a unit are ratios."""

    height_m: float = 1.75
    mass_kg: float = 72.0
    strength: float = 1.0
    tendon_scales: tuple[float, ...] = (1.0,) * len(NAMES)  # slack lengths, as leg_muscles.NAMES
    cocontraction: float = 0.15  # hamstring drive over quadriceps drive
    unsteadiness: float = 1.0  # scales every fluctuation of timing, aim, drive and load sharing
    delay_s: float = 0.03  # from EMG to the start of force, before activation and tendon stretch
    electrode_gains: tuple[float, ...] = (1.0,) * len(NAMES)
    emg_centre_hz: float = 62.0
    noise_mv: float = 0.0012
    hum_mv: float = 0.001
    mains_hz: float = 50.0
    shank_nm: float | None = None  # what holds the lower leg level, if not as `mass_kg` implies

    def __post_init__(self) -> None:
        for name, (low, high) in _BOUNDS.items():
            value = getattr(self, name)
            if np.shape(value) != np.shape(getattr(LegBuild, name)):
                wanted = f"one for each of {', '.join(NAMES)}"
                wanted = wanted if np.ndim(getattr(LegBuild, name)) else "one number"
                raise InputError(f"The wearer's {name} is {value}. Give {wanted}.")
            if not low <= np.min(value) <= np.max(value) <= high:
                raise InputError(f"The wearer's {name} is {value}. Give {low:g} to {high:g}.")

    @classmethod
    def random(cls, seed: int) -> "LegBuild":
        rng = np.random.default_rng(seed)

        def about(value: float, spread: float) -> float:
            return value * math.exp(spread * min(max(rng.standard_normal(), -2.0), 2.0))

        height_m = about(cls.height_m, 0.045)
        mass_kg = about(cls.mass_kg * (height_m / cls.height_m) ** 2, 0.12)
        tendons, skin = about(1.01, 0.015), about(1.0, 0.55)
        return cls(
            height_m=height_m,
            mass_kg=mass_kg,
            strength=about((mass_kg / cls.mass_kg) ** (2 / 3), 0.15),
            tendon_scales=tuple(about(tendons, 0.02) for _ in NAMES),
            cocontraction=about(cls.cocontraction, 0.4),
            unsteadiness=about(1.0, 0.25),
            delay_s=about(cls.delay_s, 0.2),
            electrode_gains=tuple(about(skin, 0.3) for _ in NAMES),
            emg_centre_hz=about(cls.emg_centre_hz, 0.12),
            noise_mv=about(cls.noise_mv, 0.25),
            hum_mv=about(cls.hum_mv, 0.5),
            mains_hz=50.0 if rng.random() < 0.5 else 60.0,
        )


class _Wearer:
    """The kernels' arrays, settled at rest."""

    def __init__(
        self, build: LegBuild, activity: Activity, pins: Records, seed: int, worn: bool
    ) -> None:
        rng = np.random.default_rng(seed)
        poses = _poses(build, activity, rng)
        body = _body(build, activity, poses[0], rng)
        body["worn"] = worn
        noise = np.zeros(_NOISE_ROWS, dynamics.NOISE)
        legs = _muscles(build, activity, poses[0], rng)
        self.__setstate__((rng, (body, legs, _sites(build, rng), pins, poses, noise)))
        self.draw_noise()
        for _ in range(_SETTLING_STEPS):
            dynamics.advance(*self.arrays, 0.0, True, 0.0005)
        self.draw_noise()

    def __getstate__(self) -> tuple[np.random.Generator, tuple[Records, ...]]:
        return self._rng, self.arrays

    def __setstate__(self, state: tuple[np.random.Generator, tuple[Records, ...]]) -> None:
        # numba knows a dtype by its identity at once; with a copy, a step takes four times as long.
        self._rng, arrays = state
        body, legs, sites, pins, poses, noise = map(np.ndarray.view, arrays, _LAYOUTS)
        self.arrays = (body, legs, sites, pins, poses, noise)
        self.body, self.pins, self._noise = body, pins, noise

    def take_up(self, build: LegBuild, activity: Activity) -> None:
        body, legs, sites, pins, _, noise = self.arrays
        self.arrays = (body, legs, sites, pins, _poses(build, activity, self._rng), noise)
        _attend(body, activity)
        body["performed"], body["begun"] = 0, True

    def draw_noise(self) -> None:
        """In blocks, since numba takes longer to accept a Generator than to run a step."""
        self._rng.standard_normal(out=self._noise.view(np.float64))
        self.body["noise_row"] = 0


def perform(build: LegBuild, activity: Activity, seed: int = 0) -> Recording:
    """Unassisted: six `emg_*` in mV at the skin, the true angles, and the muscles' `knee_nm`."""
    wearer = _Wearer(build, activity, _pins(()), seed, worn=False)
    wearer.body["begun"] = True
    rows = np.empty((round(activity.seconds * RATE_HZ), len(CHANNELS)))
    for start in range(0, len(rows), _NOISE_ROWS):
        dynamics.record(*wearer.arrays, rows[start : start + _NOISE_ROWS])
        wearer.draw_noise()
    columns = dict(zip(CHANNELS, rows.T.copy(), strict=True))
    return Recording(columns, RATE_HZ, source="the simulated wearer")


class Leg:
    """Both the `Signals` and the `Mechanism` of a `World`. Time passes only in `step`.

    Each input is (pin from 0 to 5, channel, zero_v, per_volt); EMG channels ignore the last two.
    For an isometric trial the leg is supported until `begin`, and then left to the motor.
    """

    angle_deg: float  # of the orthosis
    speed_deg_s: float
    limb_deg: float
    torque_nm: float  # of the orthosis on the limb; flexion is positive
    own_nm: float  # of the muscles; extension is positive
    effort: float  # the extensors' mean neural drive, from 0 to 1
    hip_deg: float
    weight_nm = math.nan

    def __init__(
        self,
        build: LegBuild,
        activity: Activity,
        inputs: Sequence[tuple[int, str, float, float]],
        seed: int = 0,
        supply_v: float = 5.0,
        rect_pins: Sequence[int] = (),
    ) -> None:
        self._wearer = _Wearer(build, activity, _pins(inputs, supply_v, rect_pins), seed, worn=True)
        self._begun, self._supported = False, activity.kind == "isometric"
        self._build, self._rest_rad = build, float(self._wearer.body["rest_rad"][0])
        self._placed_rad: float | None = None
        self.jammed, self._pushed_nm = False, 0.0
        self.step(0.0, 0.0)

    @property
    def resisting(self) -> bool:
        return self.jammed or abs(self._pushed_nm) > NUDGE_NM

    def relaxed(self) -> "Leg":
        twin = copy.deepcopy(self)
        limp = Pose(0.0, self.limb_deg), Pose(_FOR_EVER_S, self.limb_deg)
        twin.take_up(Activity("isometric", limp), dangling=True)
        twin.jammed = False
        return twin

    def push(self, nm: float) -> None:
        """Adds an outside torque on the leg, positive to flex."""
        self._wearer.body["pushed_nm"] = self._pushed_nm = round(self._pushed_nm + nm, 9)

    @property
    def alertness(self) -> float:
        return float(self._wearer.body["alertness"][0])

    def strength_nm(self, way: int) -> float:
        """Of the extensors (1) or the flexors (-1), in the present posture."""
        legs = self._wearer.arrays[1]
        return float(np.maximum(way * legs["preference"] * legs["strength_nm"], 0).sum())

    def take_up(
        self, activity: Activity, fixed_deg: float | None = None, dangling: bool = False
    ) -> None:
        """At once. An isometric leg hangs limp between efforts, unless someone fixes the knee.

        No floor is in reach of a `dangling` foot.
        """
        self._wearer.body["rest_rad"] = math.pi if dangling else self._rest_rad
        self._wearer.take_up(self._build, activity)
        self._begun, self._supported = True, fixed_deg is not None
        self._placed_rad = None if fixed_deg is None else math.radians(fixed_deg)

    def begin(self) -> None:
        if not self._begun:
            self._begun, self._supported = True, False
            self._wearer.body["begun"] = True

    def step(self, motor_nm: float, dt_s: float) -> None:
        """`motor_nm` is positive towards flexion."""
        if not 0 <= dt_s <= _LONGEST_STEP_S:
            raise InputError(f"The leg cannot take a step of {dt_s} s. Give at most 1 ms.")
        held = bool(self.jammed or self._supported)
        if self._placed_rad is not None:
            knee_rad, most_rad = self._wearer.body["knee_rad"], _PLACING_RAD_S * dt_s
            knee_rad += min(max(self._placed_rad - knee_rad[0], -most_rad), most_rad)
        (
            noise_used,
            self.angle_deg,
            self.speed_deg_s,
            self.limb_deg,
            self.torque_nm,
            self.own_nm,
            self.effort,
            self.hip_deg,
        ) = dynamics.advance(*self._wearer.arrays, float(motor_nm), held, float(dt_s))
        if noise_used == _NOISE_ROWS:
            self._wearer.draw_noise()

    def convert(self, period_s: float) -> Sequence[int]:
        """The latest millisecond's counts on A0 to A5, whatever the period."""
        counts: list[int] = self._wearer.pins["count"].tolist()
        return counts

    def true_deg(self, name: str) -> float:
        return self.hip_deg if name == "hip_deg" else self.limb_deg


def _pins(
    inputs: Sequence[tuple[int, str, float, float]],
    supply_v: float = 5.0,
    rect_pins: Sequence[int] = (),
) -> Records:
    pins = np.zeros(_PINS, dynamics.PIN)
    pins["channel"], pins["supply_v"] = -1, supply_v
    for number, name, zero_v, per_volt in inputs:
        if name not in _INPUTS:
            raise InputError(f"The simulated leg has no {name}. Choose from {', '.join(_INPUTS)}.")
        if number not in range(_PINS) or pins[number]["channel"] >= 0:
            raise InputError(f"{name} is on pin {number!r}. Give it a free pin from 0 to 5.")
        pin = pins[number]
        pin["channel"], pin["rect"] = _INPUTS[name], number in rect_pins
        pin["envelope"] = name.startswith("env_") and not pin["rect"]
        if _INPUTS[name] >= len(MEASURED):
            if not (per_volt and math.isfinite(per_volt + zero_v)):
                raise InputError(f"{name} needs a finite zero_v, and a per_volt other than 0.")
            pin["zero_v"], pin["per_volt"] = zero_v, per_volt
    return pins


def _poses(build: LegBuild, activity: Activity, rng: np.random.Generator) -> Records:
    """The activity as this wearer times and aims it."""
    poses = np.array([tuple(pose) for pose in activity.poses], dynamics.POSE)
    gaps_s = np.diff(poses["time_s"])
    leeway_s = 0.4 * np.minimum(gaps_s[:-1], gaps_s[1:])
    poses["time_s"][1:-1] += leeway_s * np.tanh(
        rng.normal(0, build.unsteadiness / 2, len(leeway_s))
    )
    if activity.kind != "isometric":
        aiming = build.unsteadiness * poses["alertness"]
        poses["knee"] += aiming * rng.normal(0.0, 0.7, len(poses))
        poses["hip"] += aiming * rng.normal(0.0, 2.0, len(poses)) * (poses["hip"] != 90)
    poses["knee"], poses["hip"] = np.radians(poses["knee"]), np.radians(poses["hip"])
    return poses


def _body(build: LegBuild, activity: Activity, rest: np.void, rng: np.random.Generator) -> Records:
    body = np.zeros(1, dynamics.BODY)
    length_m = 0.246 * build.height_m
    body["cocontraction"] = build.cocontraction
    if activity.kind == "sit-to-stand":
        # Half of the body above the knees, whose weight acts about 0.45 thighs behind them at 90°.
        mass_kg = 0.44 * build.mass_kg
        body["standing"] = True
        body["inertia_kg_m2"] = mass_kg * (0.55 * length_m) ** 2
        body["weight_nm"] = mass_kg * 9.81 * 0.7 * length_m
    else:
        # Shank and foot as one segment (Winter's table).
        mass_kg = 0.061 * build.mass_kg
        if build.shank_nm:
            mass_kg = build.shank_nm / (9.81 * 0.606 * length_m)
        body["inertia_kg_m2"] = mass_kg * (0.735 * length_m) ** 2
        body["weight_nm"] = mass_kg * 9.81 * 0.606 * length_m
    _attend(body, activity)
    body["unsteadiness"], body["reliance"] = build.unsteadiness, 1.0
    body["delay_samples"] = round(build.delay_s * RATE_HZ)
    body["bracing_wander"], body["pickup_wander"] = rng.standard_normal(2)
    for name in ("rest_rad", "knee_rad", "aim_rad", "device_rad"):
        body[name] = rest["knee"]
    body["planned_hip_rad"] = rest["hip"]
    return body


def _attend(body: Records, activity: Activity) -> None:
    body["isometric"], gains = activity.kind == "isometric", _GAINS[activity.kind]
    body["reflex_s2"], body["reflex_s"], body["voluntary_s2"], body["integral_s3"] = gains


def _muscles(
    build: LegBuild, activity: Activity, rest: np.void, rng: np.random.Generator
) -> Records:
    table = muscles(build.height_m / LegBuild.height_m, build.strength, build.tendon_scales)
    standing = activity.kind == "sit-to-stand"
    table["share"] = _STANDING_SHARE if standing else _SEATED_SHARE
    table["posture_drive"] = _STANDING_DRIVE if standing else 0.0
    table["share_per_rad"], table["share_spread"] = _SHARE_PER_RAD, _SHARE_SPREAD
    table["sharing"] = rng.standard_normal(len(table))
    table["length"] = [geometry(muscle, rest["knee"], rest["hip"])[1] for muscle in table]
    return table


def _sites(build: LegBuild, rng: np.random.Generator) -> Records:
    sites = np.concatenate(
        [
            electrode(
                maximal_mv=maximal_mv * gain,
                centre_hz=build.emg_centre_hz,
                noise_mv=build.noise_mv,
                hum_mv=build.hum_mv,
                mains_hz=build.mains_hz,
                rate_hz=RATE_HZ,
            )
            for maximal_mv, gain in zip(_MAXIMAL_MV, build.electrode_gains, strict=True)
        ]
    )
    sites["firing_in_s"] = rng.uniform(0.0, 0.08, len(sites))
    return sites
