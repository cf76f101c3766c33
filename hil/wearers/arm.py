"""The simulated wearer's healthy arm: a forearm that four muscles move against gravity.

The upper arm hangs vertically. docs/developer/wearer.md compares the result with real recordings.
"""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from myoexo.controller.kernels import kernel
from myoexo.errors import InputError
from myoexo.hil.wearers.movements import Movement
from myoexo.hil.wearers.surface_emg import electrode, interference_mv, muscle_mv
from myoexo.recordings.recording import Recording

Floats = NDArray[np.float64]

RATE_HZ = 1000
_DT_S = 1 / RATE_HZ
_REACH_DEG = 135.0

_BICEPS, _TRICEPS = 0, 3
_ANATOMY = ("force_n", "fibre_m", "straight_arm_m", "peak_arm_m", "peak_rad", "optimal_rad")
_STATE = ("preference", "strength_nm", "drive", "activation", "fatigue")
_MUSCLE = np.dtype([(name, np.float64) for name in _ANATOMY + _STATE])
# A moment arm is positive where it flexes. Forces and fibre lengths of the biceps and brachialis
# are those of OpenSim's Arm26 model, rounded.
_TYPICAL_MUSCLES = (
    (1060.0, 0.125, 0.022, 0.044, 1.8, 0.6),  # biceps, both heads
    (990.0, 0.086, 0.014, 0.025, 1.9, 0.7),  # brachialis
    (260.0, 0.173, 0.028, 0.070, 2.0, 0.7),  # brachioradialis
    (2050.0, 0.120, -0.023, -0.019, 2.1, 1.5),  # triceps, all heads
)
_LENGTH_WIDTH = 0.55
_FASTEST_FIBRES_S = 12.0
_ACTIVATION_S, _DEACTIVATION_S = 0.015, 0.05
_TIRING_S, _RECOVERY_S, _WEAKENING_WHEN_EXHAUSTED = 40.0, 120.0, 0.5

# Feedback gains are per unit of inertia, so that every build is equally stable.
_STIFFNESS_S2, _DAMPING_S, _INTEGRAL_S3 = 45.0, 7.0, 40.0
_REFLEX_SAMPLES = 30
_RESTING_DRIVE = 0.001
_ALERT_DRIVE = 0.02
_PHASIC_SHARE, _PHASIC_S = 0.2, 0.3
_CROSSTALK = 0.1

_BOUNDS = {
    "height_m": (1.4, 2.1),
    "mass_kg": (35.0, 150.0),
    "strength": (0.3, 2.0),
    "optimum_shift_deg": (-20.0, 20.0),
    "biceps_shift": (-1.0, 1.0),
    "cocontraction": (0.0, 0.5),
    "unsteadiness": (0.0, 3.0),
    "delay_s": (0.001, 0.06),
    "electrode_gain": (0.0, 400.0),
    "emg_centre_hz": (40.0, 150.0),
    "noise_mv": (0.0, 10.0),
    "hum_mv": (0.0, 10.0),
    "mains_hz": (45.0, 65.0),
}


@dataclass(frozen=True)
class Build:
    """A person and their electrodes. Fields without a unit are ratios."""

    height_m: float = 1.70
    mass_kg: float = 68.0
    strength: float = 1.0
    optimum_shift_deg: float = 0.0  # of the angle at which each muscle is strongest
    biceps_shift: float = 0.35  # growth of the biceps' share of the work, per radian of flexion
    cocontraction: float = 0.2  # triceps drive over flexor drive
    unsteadiness: float = 1.0  # scales every fluctuation of timing, aim, drive and load sharing
    delay_s: float = 0.035  # from EMG to the start of force, before activation dynamics
    electrode_gain: float = 1.0
    emg_centre_hz: float = 64.0
    noise_mv: float = 0.002
    hum_mv: float = 0.002
    mains_hz: float = 50.0

    def __post_init__(self) -> None:
        for field in fields(self):
            (low, high), value = _BOUNDS[field.name], getattr(self, field.name)
            if not low <= value <= high:
                raise InputError(f"The wearer's {field.name} is {value}. Give {low:g} to {high:g}.")

    @classmethod
    def random(cls, seed: int) -> "Build":
        rng = np.random.default_rng(seed)
        typical = cls()

        def about(value: float, spread: float) -> float:
            return value * math.exp(spread * min(max(rng.standard_normal(), -2.0), 2.0))

        height_m = about(typical.height_m, 0.045)
        mass_kg = about(typical.mass_kg * (height_m / typical.height_m) ** 2, 0.12)
        return cls(
            height_m=height_m,
            mass_kg=mass_kg,
            strength=about((mass_kg / typical.mass_kg) ** (2 / 3), 0.18),
            optimum_shift_deg=rng.uniform(-10, 10),
            biceps_shift=typical.biceps_shift + rng.uniform(-0.15, 0.15),
            cocontraction=about(typical.cocontraction, 0.3),
            unsteadiness=about(1.0, 0.2),
            delay_s=about(typical.delay_s, 0.2),
            electrode_gain=about(1.0, 0.35),
            emg_centre_hz=about(typical.emg_centre_hz, 0.12),
            noise_mv=about(typical.noise_mv, 0.35),
            hum_mv=about(typical.hum_mv, 0.7),
            mains_hz=50.0 if rng.random() < 0.5 else 60.0,
        )


class _Body(NamedTuple):
    inertia_kg_m2: float
    weight_nm: float
    cocontraction: float
    biceps_shift: float
    delay_samples: int


class _Plan(NamedTuple):
    """What the wearer means to do, sample by sample."""

    angle_rad: Floats
    speed_rad_s: Floats
    acceleration_rad_s2: Floats
    alertness: Floats  # 0 with the arm hanging loose, 1 while it is held or moved
    drive_gain: Floats
    biceps_gain: Floats


class _Trace(NamedTuple):
    angle_rad: Floats
    drive: Floats  # of the biceps and the triceps, as columns
    fatigue: Floats


def perform(build: Build, movement: Movement, seed: int = 0, held_kg: float = 0.0) -> Recording:
    """`emg_biceps` and `emg_triceps` in mV at the skin, and the true `elbow_deg`."""
    low, high = min(movement.angles_deg), max(movement.angles_deg)
    if low < 0 or high > _REACH_DEG:
        raise InputError(
            f"The movement spans {low:g}° to {high:g}°. Keep an elbow within 0° to {_REACH_DEG:g}°."
        )
    rng = np.random.default_rng(seed)
    plan = _plan(build, movement, rng)
    count = len(plan.angle_rad)
    trace = _Trace(np.empty(count), np.empty((count, 2)), np.empty((count, 2)))
    _move(_body(build, held_kg), _muscles(build), plan, trace)
    return _record(build, trace, rng)


def maximal_contraction(build: Build, seed: int = 0) -> Recording:
    """Three 3 s efforts against a support that fixes the elbow at 90°, with rests between."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(32 * RATE_HZ) * _DT_S
    effort = np.zeros_like(time_s)
    for start_s in (2.0, 14.0, 26.0):
        shape = np.interp(time_s - start_s, (0.0, 0.7, 3.7, 4.0), (0, 1, 1, 0))
        effort += rng.uniform(0.88, 1.0) * shape
    effort *= 1 + _wander(rng, len(time_s), 0.05 * build.unsteadiness, 0.3)
    drive = np.clip(np.outer(effort, (1.0, build.cocontraction)), _RESTING_DRIVE, 1.0)
    return _record(build, _Trace(np.full_like(time_s, math.pi / 2), drive, _tire_all(drive)), rng)


def press(build: Build, seconds: float, drive: float, seed: int = 0) -> Recording:
    """After a second's rest the straight arm presses up under a table, again and again."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(round(seconds * RATE_HZ)) * _DT_S
    effort = drive * np.interp(time_s % 6, (1, 2, 4.5, 5), (0, 1, 1, 0))
    effort *= 1 + _wander(rng, len(time_s), 0.05 * build.unsteadiness, 0.3)
    drives = np.clip(np.outer(effort, (1.0, build.cocontraction)), _RESTING_DRIVE, 1.0)
    return _record(build, _Trace(np.zeros_like(time_s), drives, _tire_all(drives)), rng)


def _body(build: Build, held_kg: float = 0.0) -> _Body:
    # Forearm and hand as one segment, by the usual ratios to the elbow-to-wrist length.
    mass_kg, length_m = 0.022 * build.mass_kg, 0.146 * build.height_m
    grip_m = length_m + 0.054 * build.height_m
    return _Body(
        inertia_kg_m2=mass_kg * (0.827 * length_m) ** 2 + held_kg * grip_m**2,
        weight_nm=mass_kg * 9.81 * 0.682 * length_m + held_kg * 9.81 * grip_m,
        cocontraction=float(build.cocontraction),
        biceps_shift=float(build.biceps_shift),
        delay_samples=round(build.delay_s * RATE_HZ),
    )


def _muscles(build: Build) -> NDArray[np.void]:
    muscles = np.array([row + (0.0,) * len(_STATE) for row in _TYPICAL_MUSCLES], _MUSCLE)
    muscles["force_n"] *= build.strength
    muscles["optimal_rad"] += math.radians(build.optimum_shift_deg)
    for name in ("fibre_m", "straight_arm_m", "peak_arm_m"):
        muscles[name] *= build.height_m / Build.height_m
    muscles["preference"] = 1.0
    return muscles


def _wander(rng: np.random.Generator, count: int, spread: float, memory_s: float) -> Floats:
    """Stationary noise that forgets in about `memory_s`."""
    stride = max(1, round(memory_s * RATE_HZ / 20))
    keep = math.exp(-stride * _DT_S / memory_s)
    kicks = rng.normal(0.0, spread, count // stride + 2)
    kicks[1:] *= math.sqrt(1 - keep**2)
    coarse = signal.lfilter([1.0], [1.0, -keep], kicks)
    return np.asarray(np.interp(np.arange(count) / stride, np.arange(len(coarse)), coarse))


def _smooth(values: Floats, seconds: float) -> Floats:
    """Without delay: the wearer knows the movement and anticipates its corners."""
    half = round(seconds * RATE_HZ / 2)
    window = np.hanning(2 * half + 1)
    return np.asarray(
        signal.oaconvolve(np.pad(values, half, "edge"), window / window.sum(), "valid")
    )


def _plan(build: Build, movement: Movement, rng: np.random.Generator) -> _Plan:
    count = max(2, math.ceil(movement.seconds * RATE_HZ - 1e-6))

    def wander(spread: float, memory_s: float) -> Floats:
        return _wander(rng, count, spread * build.unsteadiness, memory_s)

    late_s = 0.08 + _smooth(wander(0.08, 3.0), 1.5)
    paced_deg = movement.target_deg(np.arange(count) * _DT_S - late_s)
    aim_deg = paced_deg + wander(2.0, 15.0) * np.minimum(paced_deg / 45, 1.0)
    angle_rad = np.radians(_smooth(aim_deg, 0.6))
    speed_rad_s = np.gradient(angle_rad, _DT_S)
    # The biceps takes more of the work while lifting and hands it back as a hold settles, which
    # gives the overshoot of Pang et al. 2015, Fig. 3.
    keep = math.exp(-_DT_S / _PHASIC_S)
    lifting = signal.lfilter([1 - keep], [1, -keep], np.tanh(np.maximum(speed_rad_s, 0) / 0.15))
    return _Plan(
        angle_rad=angle_rad,
        speed_rad_s=speed_rad_s,
        acceleration_rad_s2=np.gradient(speed_rad_s, _DT_S),
        alertness=_smooth(np.minimum(paced_deg / 3, 1.0), 0.4),
        drive_gain=np.exp(wander(0.05, 0.15)),
        biceps_gain=np.exp(_PHASIC_SHARE * lifting + wander(0.3, 4.0) + wander(0.1, 30.0)),
    )


@kernel
def _strength_nm(muscle: np.void, angle_rad: float, speed_rad_s: float) -> float:
    """Torque at full activation. The tendon is rigid, so the fibre takes up the whole excursion."""
    mean_m = (muscle["peak_arm_m"] + muscle["straight_arm_m"]) / 2
    swing_m = (muscle["peak_arm_m"] - muscle["straight_arm_m"]) / 2
    wave, optimal_rad = math.pi / muscle["peak_rad"], muscle["optimal_rad"]
    arm_m = mean_m - swing_m * math.cos(wave * angle_rad)
    shortened_m = mean_m * (angle_rad - optimal_rad) - swing_m / wave * (
        math.sin(wave * angle_rad) - math.sin(wave * optimal_rad)
    )
    force_length = math.exp(-((shortened_m / muscle["fibre_m"] / _LENGTH_WIDTH) ** 2))
    shortening = arm_m * speed_rad_s / (muscle["fibre_m"] * _FASTEST_FIBRES_S)
    if shortening >= 0:  # Hill's hyperbola
        force_velocity = max(1 - shortening, 0.05) / (1 + 4 * shortening)
    else:
        force_velocity = 1 + 0.12 * shortening / (shortening - 0.008)
    fresh = 1 - _WEAKENING_WHEN_EXHAUSTED * muscle["fatigue"]
    return float(muscle["force_n"] * fresh * force_length * force_velocity * arm_m)


@kernel
def _load_nm(body: _Body, angle_rad: float, speed_rad_s: float) -> float:
    """Gravity, and the tissue that resists motion and stiffens at both ends of the range."""
    elastic = (
        0.15 * angle_rad + math.exp(6 * (angle_rad - 2.1)) + 0.05 * (1 - math.exp(-12 * angle_rad))
    )
    viscous = 0.03 * speed_rad_s + 0.05 * math.tanh(speed_rad_s / 0.05)
    # The tissue's torques are for a limb whose weight gives 2.5 N·m, and scale with it.
    return body.weight_nm * math.sin(angle_rad) + body.weight_nm / 2.5 * (elastic + viscous)


@kernel
def _tire(fatigue: float, drive: float) -> float:
    return fatigue + _DT_S * (
        drive * (1 - fatigue) / _TIRING_S - (1 - drive) * fatigue / _RECOVERY_S
    )


@kernel
def _tire_all(drive: Floats) -> Floats:
    fatigue = np.zeros_like(drive)
    for n in range(1, len(drive)):
        for column in range(drive.shape[1]):
            fatigue[n, column] = _tire(fatigue[n - 1, column], drive[n, column])
    return fatigue


@kernel
def _recruit(body: _Body, muscles: NDArray[np.void], torque_nm: float, alertness: float) -> None:
    """Set the drives that give `torque_nm` on top of the co-contraction."""
    flexors_nm = 0.0
    for m in range(_TRICEPS):
        flexors_nm += muscles[m]["preference"] * muscles[m]["strength_nm"]
    triceps_nm = -muscles[_TRICEPS]["strength_nm"]
    braced = body.cocontraction * _ALERT_DRIVE * alertness
    opposed_nm = min(body.cocontraction * triceps_nm, flexors_nm / 2)
    flexors = max(torque_nm + braced * triceps_nm, 0.0) / (flexors_nm - opposed_nm)
    for m in range(_TRICEPS):
        muscles[m]["drive"] = flexors * muscles[m]["preference"]
    muscles[_TRICEPS]["drive"] = (flexors * flexors_nm - torque_nm) / triceps_nm


@kernel
def _move(body: _Body, muscles: NDArray[np.void], plan: _Plan, trace: _Trace) -> None:
    count = len(plan.angle_rad)
    angle, speed, integral = plan.angle_rad[0], 0.0, 0.0
    sensed_nm = np.zeros(_REFLEX_SAMPLES)
    travelling = np.zeros((body.delay_samples, len(muscles)))
    lead = body.delay_samples + round(_DEACTIVATION_S / 2 * RATE_HZ)
    for n in range(count):
        alertness, error = plan.alertness[n], plan.angle_rad[n] - angle
        integral += _DT_S * (alertness * error - 5 * (1 - alertness) * integral)
        feedback_nm = alertness * sensed_nm[n % _REFLEX_SAMPLES]
        sensed_nm[n % _REFLEX_SAMPLES] = body.inertia_kg_m2 * (
            _STIFFNESS_S2 * error
            + _DAMPING_S * (plan.speed_rad_s[n] - speed)
            + _INTEGRAL_S3 * integral
        )

        # The command is for the moment at which its force will arrive.
        soon = min(n + lead, count - 1)
        aim, aim_speed = plan.angle_rad[soon], plan.speed_rad_s[soon]
        expected_nm = _load_nm(body, aim, aim_speed)
        expected_nm += body.inertia_kg_m2 * plan.acceleration_rad_s2[soon]
        for m in range(len(muscles)):
            muscles[m]["strength_nm"] = _strength_nm(muscles[m], aim, aim_speed)
        muscles[_BICEPS]["preference"] = plan.biceps_gain[n] * math.exp(
            body.biceps_shift * (aim - 1)
        )
        _recruit(body, muscles, expected_nm + feedback_nm, alertness)

        torque_nm = -_load_nm(body, angle, speed)
        for m in range(len(muscles)):
            muscle, slot = muscles[m], n % body.delay_samples
            muscle["drive"] = min(max(muscle["drive"] * plan.drive_gain[n], 0.0), 1.0)
            if n == 0:  # an arm that starts raised is already holding itself up
                travelling[:, m] = muscle["drive"]
                muscle["activation"] = muscle["drive"]
            gap = travelling[slot, m] - muscle["activation"]
            travelling[slot, m] = muscle["drive"]
            muscle["activation"] += gap * _DT_S / (_ACTIVATION_S if gap > 0 else _DEACTIVATION_S)
            muscle["fatigue"] = _tire(muscle["fatigue"], muscle["drive"])
            torque_nm += muscle["activation"] * _strength_nm(muscle, angle, speed)

        trace.angle_rad[n] = angle
        for column, m in enumerate((_BICEPS, _TRICEPS)):
            trace.drive[n, column] = max(muscles[m]["drive"], _RESTING_DRIVE)
            trace.fatigue[n, column] = muscles[m]["fatigue"]
        speed += _DT_S * torque_nm / body.inertia_kg_m2
        angle += _DT_S * speed


def _record(build: Build, trace: _Trace, rng: np.random.Generator) -> Recording:
    sites = [
        electrode(
            maximal_mv=maximal_mv * build.electrode_gain,
            centre_hz=build.emg_centre_hz * quicker,
            noise_mv=build.noise_mv,
            hum_mv=build.hum_mv,
            mains_hz=build.mains_hz,
            rate_hz=RATE_HZ,
        )
        for maximal_mv, quicker in ((0.65, 1.0), (0.55, 1.25))
    ]
    biceps_mv, triceps_mv = _skin_mv(np.concatenate(sites), trace, rng)
    columns = {
        "emg_biceps": biceps_mv,
        "emg_triceps": triceps_mv,
        "elbow_deg": np.degrees(trace.angle_rad),
    }
    return Recording(columns, RATE_HZ, source="the simulated wearer")


@kernel
def _skin_mv(sites: NDArray[np.void], trace: _Trace, rng: np.random.Generator) -> Floats:
    skin_mv = np.empty((2, len(trace.drive)))
    for n in range(len(trace.drive)):
        biceps = muscle_mv(sites[0], trace.drive[n, 0], trace.fatigue[n, 0], rng)
        triceps = muscle_mv(sites[1], trace.drive[n, 1], trace.fatigue[n, 1], rng)
        skin_mv[0, n] = biceps + _CROSSTALK * triceps + interference_mv(sites[0], rng)
        skin_mv[1, n] = triceps + _CROSSTALK * biceps + interference_mv(sites[1], rng)
    return skin_mv
