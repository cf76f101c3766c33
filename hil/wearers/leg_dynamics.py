"""The simulated leg in time: intent, reflexes, limb, orthosis and skin.

Angles and speeds are positive in flexion. A torque is positive in extension unless it is the
device's. Nerves and EMG advance every millisecond, and mechanics at the caller's step.
"""

import math

import numpy as np
from numpy.typing import NDArray

from myoexo.controller.kernels import kernel
from myoexo.hil.wearers.leg_muscles import anticipate, contract, excite
from myoexo.hil.wearers.myoware import MYOWARE, myoware_sample, uno_count
from myoexo.hil.wearers.surface_emg import interference_mv_from, muscle_mv_from

Floats = NDArray[np.float64]
Records = NDArray[np.void]

RATE_HZ = 1000
_DT_S = 1 / RATE_HZ
_REFLEX_SAMPLES, _VOLUNTARY_SAMPLES = 30, 130
_SENSED_CHANNELS = 9  # six EMG, then knee_deg, hip_deg and knee_nm

_BUILD = ("inertia_kg_m2", "weight_nm", "cocontraction", "unsteadiness")
# Gains are per unit of inertia, so that every build is equally stable.
_GAINS = ("reflex_s2", "reflex_s", "voluntary_s2", "integral_s3")
_MIND = ("alertness", "aim_rad", "planned_hip_rad", "integral_nm", "reliance", "effort")
_WANDERS = ("drive_wander", "bracing_wander", "pickup_wander")
_LIMB = ("clock_s", "rest_rad", "knee_rad", "speed_rad_s", "hip_rad", "own_nm", "pushed_nm")
_DEVICE = ("device_rad", "device_rad_s", "cuff_nm")
BODY = np.dtype(
    [(name, np.float64) for name in _BUILD + _GAINS + _MIND + _WANDERS + _LIMB + _DEVICE]
    + [(name, np.int64) for name in ("delay_samples", "sample", "performed", "noise_row")]
    + [(name, np.bool_) for name in ("standing", "isometric", "worn", "begun")]
    + [
        ("reflex_nm", np.float64, (_REFLEX_SAMPLES,)),
        ("voluntary_nm", np.float64, (_VOLUNTARY_SAMPLES,)),
        ("channels", np.float64, (_SENSED_CHANNELS,)),
    ],
    align=True,
)
POSE = np.dtype([(name, np.float64) for name in ("time_s", "knee", "hip", "alertness", "push")])
PIN = np.dtype(
    [
        *MYOWARE.descr,
        ("zero_v", np.float64),
        ("per_volt", np.float64),
        ("supply_v", np.float64),
        ("rect", np.int64),
        ("channel", np.int64),  # negative where nothing is connected
        ("envelope", np.int64),
        ("count", np.int64),
    ]
)
# A row of standard normal draws for each millisecond.
NOISE = np.dtype(
    [(name, np.float64, (9,)) for name in ("sharing", "emg", "firing")]
    + [(name, np.float64, (6,)) for name in ("skin", "adc")]
    + [(name, np.float64) for name in _WANDERS]
)

_LEAD_S = 0.04  # activation and tendon stretch, which the wearer allows for with the delay
_LEARNING_S = 1.0
_RESTING_DRIVE, _ALERT_DRIVE = 0.003, 0.02
_EMG_CURVATURE = 0.4
_SHARING_S, _PICKUP_SPREAD = 4.0, 0.14
_CROSSTALK_NEAR, _CROSSTALK_FAR = 0.15, 0.05

_ROTOR_KG_M2, _FRICTION_NM, _FRICTION_PER_NM = 0.005, 0.25, 0.025
_CUFF_NM_RAD, _CUFF_NMS_RAD = 115.0, 1.5


@kernel
def _planned(poses: Records, time_s: float) -> tuple[float, float, float, float, float, float]:
    """The knee's angle, speed and acceleration, then the hip's angle, alertness and push."""
    time_s %= poses[-1]["time_s"]
    low, high = 0, len(poses) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if poses[middle]["time_s"] <= time_s else (low, middle)
    start, end = poses[low], poses[high]
    pace = math.pi / (end["time_s"] - start["time_s"])
    phase, travel = pace * (time_s - start["time_s"]), end["knee"] - start["knee"]
    done = (1 - math.cos(phase)) / 2
    return (
        start["knee"] + done * travel,
        travel / 2 * pace * math.sin(phase),
        travel / 2 * pace**2 * math.cos(phase),
        start["hip"] + done * (end["hip"] - start["hip"]),
        start["alertness"] + done * (end["alertness"] - start["alertness"]),
        start["push"] + done * (end["push"] - start["push"]),
    )


@kernel
def _weight_nm(body: np.void, knee_rad: float) -> float:
    """The extension torque that holds up the shank, or this leg's half of the body."""
    lever = math.sin(knee_rad / 2) - 0.08 if body["standing"] else math.cos(knee_rad)
    return float(body["weight_nm"] * lever)


@kernel
def _wander(value: float, normal: float, memory_s: float) -> float:
    """Noise of unit variance that forgets in about `memory_s`."""
    return value * (1 - _DT_S / memory_s) + math.sqrt(2 * _DT_S / memory_s) * normal


@kernel
def _feedback_nm(body: np.void, speed_rad_s: float, expected_nm: float) -> float:
    """The stretch reflex and the slower voluntary correction, from which the wearer learns."""
    error, inertia = body["knee_rad"] - body["aim_rad"], body["inertia_kg_m2"]
    fast, slow = body["sample"] % _REFLEX_SAMPLES, body["sample"] % _VOLUNTARY_SAMPLES
    reflex_nm, voluntary_nm = body["reflex_nm"][fast], body["voluntary_nm"][slow]
    stretching = body["speed_rad_s"] - speed_rad_s
    body["reflex_nm"][fast] = inertia * (body["reflex_s2"] * error + body["reflex_s"] * stretching)
    body["voluntary_nm"][slow] = inertia * body["voluntary_s2"] * error
    alertness, most_nm = body["alertness"], body["weight_nm"]
    if not body["isometric"]:
        growth = alertness * voluntary_nm * body["integral_s3"] / body["voluntary_s2"]
        integral_nm = body["integral_nm"] * (1 - 5 * _DT_S * (1 - alertness)) + _DT_S * growth
        body["integral_nm"] = min(max(integral_nm, -most_nm), most_nm)
    feedback_nm = alertness * (reflex_nm + voluntary_nm + body["integral_nm"])
    # Feedback-error learning: a correction that keeps opposing the plan shrinks the plan.
    lesson = feedback_nm * expected_nm / (expected_nm**2 + (most_nm / 2) ** 2)
    body["reliance"] = min(max(body["reliance"] + lesson * _DT_S / _LEARNING_S, 0.1), 1.5)
    return float(feedback_nm)


@kernel
def _command(body: np.void, muscles: Records, poses: Records, noise: np.void) -> None:
    time_s = body["performed"] * _DT_S
    body["aim_rad"], speed, _, body["planned_hip_rad"], body["alertness"], _ = _planned(
        poses, time_s
    )
    # The command is for the moment at which its force will arrive.
    lead_s = body["delay_samples"] * _DT_S + _LEAD_S
    aim, aim_speed, acceleration, hip, alertness, push = _planned(poses, time_s + lead_s)
    hip_speed = (_planned(poses, time_s + lead_s + _DT_S)[3] - hip) / _DT_S
    if body["isometric"]:
        aim = body["knee_rad"]

    extensors_nm = flexors_nm = unasked_nm = 0.0
    for m in range(len(muscles)):
        muscle = muscles[m]
        muscle["sharing"] = _wander(muscle["sharing"], noise["sharing"][m], _SHARING_S)
        shift = body["unsteadiness"] * muscle["share_spread"] * muscle["sharing"]
        muscle["preference"] = muscle["share"] * math.exp(
            shift + muscle["share_per_rad"] * (aim - 1)
        )
        muscle["strength_nm"], passive_nm = anticipate(muscle, aim, aim_speed, hip, hip_speed)
        unasked_nm += passive_nm + muscle["posture_drive"] * muscle["strength_nm"]
        if muscle["strength_nm"] > 0:
            extensors_nm += muscle["preference"] * muscle["strength_nm"]
        else:
            flexors_nm -= muscle["preference"] * muscle["strength_nm"]

    body["bracing_wander"] = _wander(body["bracing_wander"], noise["bracing_wander"], _SHARING_S)
    body["drive_wander"] = _wander(body["drive_wander"], noise["drive_wander"], 0.15)
    bracing = body["cocontraction"] * math.exp(0.2 * body["unsteadiness"] * body["bracing_wander"])
    # The antagonists' drive over the agonists', never enough to cancel half of the torque.
    against_extension = min(bracing, extensors_nm / flexors_nm / 2)
    against_flexion = min(bracing / 2, flexors_nm / extensors_nm / 2)
    extending_nm = extensors_nm - against_extension * flexors_nm
    flexing_nm = flexors_nm - against_flexion * extensors_nm

    if body["isometric"]:
        torque_nm = push * (extending_nm if push > 0 else flexing_nm)
        torque_nm += _feedback_nm(body, 0.0, 0.0)
    else:
        load_nm = _weight_nm(body, aim) - body["inertia_kg_m2"] * acceleration
        expected_nm = alertness * (load_nm - unasked_nm)
        torque_nm = body["reliance"] * expected_nm + _feedback_nm(body, speed, expected_nm)
    extend, flex = max(torque_nm, 0.0) / extending_nm, max(-torque_nm, 0.0) / flexing_nm
    braced = bracing * _ALERT_DRIVE * alertness
    extensors = extend + against_flexion * flex + braced * flexors_nm / extensors_nm
    flexors = flex + against_extension * extend + braced

    gain = math.exp(0.06 * body["unsteadiness"] * body["drive_wander"])
    total = count = 0.0
    for m in range(len(muscles)):
        muscle = muscles[m]
        extensor = muscle["strength_nm"] > 0
        drive = gain * muscle["preference"] * (extensors if extensor else flexors)
        muscle["drive"] = min(drive + alertness * muscle["posture_drive"] + _RESTING_DRIVE, 1.0)
        excite(muscle, body["sample"] % body["delay_samples"], _DT_S)
        total, count = total + extensor * muscle["drive"], count + extensor
    body["effort"] = total / count


@kernel
def _sense(body: np.void, muscles: Records, sites: Records, pins: Records, noise: np.void) -> None:
    # The electrodes see only the nearest motor units, whose part in the work comes and goes.
    body["pickup_wander"] = _wander(body["pickup_wander"], noise["pickup_wander"], _SHARING_S)
    pickup = math.exp(_PICKUP_SPREAD * body["unsteadiness"] * body["pickup_wander"])
    channels, front_mv, back_mv = body["channels"], 0.0, 0.0
    for m in range(len(muscles)):
        muscle = muscles[m]
        level = muscle["drive"] / (1 + _EMG_CURVATURE * (1 - muscle["drive"]))
        uniform = (1 + math.erf(noise["firing"][m] / math.sqrt(2))) / 2
        own_mv = pickup * muscle_mv_from(
            sites[m], level, muscle["fatigue"], noise["emg"][m], uniform
        )
        channels[m] = own_mv
        if muscle["peak_arm_m"] > 0:
            front_mv += own_mv
        else:
            back_mv += own_mv
    for m in range(6):
        front = muscles[m]["peak_arm_m"] > 0
        near_mv, far_mv = (front_mv, back_mv) if front else (back_mv, front_mv)
        channels[m] += _CROSSTALK_NEAR * (near_mv - channels[m]) + _CROSSTALK_FAR * far_mv
        channels[m] += interference_mv_from(sites[m], noise["skin"][m])
    channels[6] = math.degrees(body["knee_rad"])
    channels[7] = math.degrees(body["hip_rad"])
    channels[8] = body["own_nm"]
    for p in range(len(pins)):
        pin = pins[p]
        if pin["channel"] >= 6:
            volts = channels[pin["channel"]] / pin["per_volt"] + pin["zero_v"]
        elif pin["channel"] >= 0:
            skin_mv, supply_v = channels[pin["channel"]], pin["supply_v"]
            volts = myoware_sample(pin, skin_mv, pin["envelope"] != 0, RATE_HZ, supply_v)
            volts = abs(volts - supply_v / 2) if pin["rect"] else volts
        else:
            continue
        pin["count"] = uno_count(volts, noise["adc"][p], pin["supply_v"])


@kernel
def _turn_device(body: np.void, motor_nm: float, dt_s: float) -> None:
    body["cuff_nm"] = _CUFF_NM_RAD * (body["device_rad"] - body["knee_rad"])
    body["cuff_nm"] += _CUFF_NMS_RAD * (body["device_rad_s"] - body["speed_rad_s"])
    free = body["device_rad_s"] + (motor_nm - body["cuff_nm"]) * dt_s / _ROTOR_KG_M2
    braking = (_FRICTION_NM + _FRICTION_PER_NM * abs(motor_nm)) * dt_s / _ROTOR_KG_M2
    body["device_rad_s"] = math.copysign(max(abs(free) - braking, 0.0), free)
    body["device_rad"] += body["device_rad_s"] * dt_s


@kernel
def _move(body: np.void, muscles: Records, held: bool, dt_s: float) -> None:
    knee, speed, inertia = body["knee_rad"], body["speed_rad_s"], body["inertia_kg_m2"]
    # On the feet, a knee that is behind the plan keeps the hip behind too.
    body["hip_rad"] = body["planned_hip_rad"] + body["standing"] * (knee - body["aim_rad"])
    own_nm = 0.0
    for m in range(len(muscles)):
        own_nm += contract(muscles[m], knee, body["hip_rad"], dt_s)
    body["own_nm"] = own_nm
    if held:
        body["speed_rad_s"] = 0.0
        return
    # The chair, or the floor under a foot that is close to it, carries a relaxed wearer.
    away = knee - body["rest_rad"]
    near = 1.0 if body["standing"] else min(max(2 - abs(away) / 0.12, 0.0), 1.0)
    carried = 0.0 if body["isometric"] else near * (1 - body["alertness"])
    net_nm = (1 - carried) * _weight_nm(body, knee) - carried * inertia * (200 * away + 20 * speed)
    # On the feet, the muscles of the hip and ankle damp the knee as well.
    net_nm -= inertia * (4.0 if body["standing"] else 0.4) * speed
    # Ligaments end the extension. The seat, or else the calf against the thigh, ends the flexion.
    deepest = body["rest_rad"] if body["standing"] else 2.4
    beyond = min(knee, 0.0) + max(knee - deepest, 0.0)
    net_nm -= inertia * (1000 * beyond + 300 * abs(beyond) * speed)
    body["speed_rad_s"] += (net_nm + body["cuff_nm"] + body["pushed_nm"] - own_nm) / inertia * dt_s
    body["knee_rad"] += body["speed_rad_s"] * dt_s


@kernel
def advance(
    bodies: Records,
    muscles: Records,
    sites: Records,
    pins: Records,
    poses: Records,
    noise: Records,
    motor_nm: float,
    held: bool,
    dt_s: float,
) -> tuple[int, float, float, float, float, float, float, float]:
    """One step of at most 1 ms. Gives the rows of noise used so far, then what `Leg` shows."""
    body = bodies[0]
    if body["worn"]:
        _turn_device(body, motor_nm, dt_s)
    _move(body, muscles, held, dt_s)
    body["clock_s"] += dt_s
    if body["clock_s"] > _DT_S - 1e-9:
        body["clock_s"] -= _DT_S
        row = noise[body["noise_row"]]
        _command(body, muscles, poses, row)
        _sense(body, muscles, sites, pins, row)
        body["noise_row"] += 1
        body["sample"] += 1
        body["performed"] += body["begun"]
    return (
        body["noise_row"],
        math.degrees(body["device_rad"]),
        math.degrees(body["device_rad_s"]),
        math.degrees(body["knee_rad"]),
        body["cuff_nm"],
        body["own_nm"],
        body["effort"],
        math.degrees(body["hip_rad"]),
    )


@kernel
def record(
    bodies: Records,
    muscles: Records,
    sites: Records,
    pins: Records,
    poses: Records,
    noise: Records,
    channels: Floats,
) -> None:
    """Fill a row of `channels` each millisecond, with a fixture for an isometric trial."""
    for n in range(len(channels)):
        for _ in range(2):
            held = bodies[0]["isometric"]
            advance(bodies, muscles, sites, pins, poses, noise, 0.0, held, _DT_S / 2)
        for column in range(_SENSED_CHANNELS):
            channels[n, column] = bodies[0]["channels"][column]
