"""A servo whose encoder fails, with no guard on the host to stop it."""

import numpy as np
import pytest
from drive_bench import PREPARE, Bench

from myoexo.controller.interfaces import SAFE, Command, Mode
from myoexo.controller.limits import MOST_DAMPING
from myoexo.errors import InputError
from myoexo.hil.wearers.body import Body
from myoexo.hil.wearers.strapped_limb import DIRECT, SELF_LOCKING, SERVO, StrappedLimb

EPOS4S = ["elbow", "elbow-canopen"]


class Arm(StrappedLimb):
    """It keeps its speeds."""

    def __init__(self, name, weight_nm, angle_deg):
        super().__init__(SELF_LOCKING if name in EPOS4S else SERVO, weight_nm, 0.0, angle_deg)
        self.speeds, self.held = [], True

    def step(self, motor_nm, dt_s):
        if not self.held:
            super().step(motor_nm, dt_s)
            self.speeds.append(abs(self.speed_deg_s))


def arm_bench(name, weight_nm=3.0, angle_deg=70.0):
    return Bench(name, Arm(name, weight_nm, angle_deg), powered=True)


def towards(arm, angle_deg, deg_s=0.0):
    """With the load that a sweep would have measured there."""
    load_nm = arm.level_nm * np.sin(np.radians(angle_deg))
    return Command(Mode.POSITION, True, angle_deg, deg_s, load_nm)


def path(arm, start_deg, deg_s, from_ms=0):
    """It gathers speed for 0.15 s, as the envelope would let it."""

    def command(n):
        time_s = (n + from_ms) / 1000
        travel_s = time_s**2 / 0.3 if time_s < 0.15 else time_s - 0.075
        return towards(arm, start_deg + deg_s * travel_s, deg_s * min(1, time_s / 0.15))

    return command


def get_going(bench, motor, deg_s, ms=400):
    start_deg = bench.arm(motor).angle_deg
    bench.shaft.held = False
    bench.run(motor, 300, path(bench.shaft, start_deg, 0))
    bench.run(motor, ms, path(bench.shaft, start_deg, deg_s))
    return path(bench.shaft, start_deg, deg_s, ms)


def spoil(encoder, fault):
    if fault in ("frozen", "reversed"):
        encoder.gain = 0.0 if fault == "frozen" else -1.0
    else:
        encoder.angle_deg += fault


def peak_share(name, fault, share, weight_nm=3.0, ms=50):
    """Of the speed limit, in the time that the host may take to stop the drive."""
    bench = arm_bench(name, weight_nm, 70.0 - 30 * share)
    limit_deg_s = bench.rig.limits.speed_deg_s
    with bench.open() as motor:
        onwards = get_going(bench, motor, share * limit_deg_s)
        bench.shaft.speeds.clear()
        spoil(bench.world.encoder, fault)
        bench.run(motor, ms, onwards)
        return max(bench.shaft.speeds) / limit_deg_s


@pytest.mark.parametrize("share", [-0.95, -0.55, 0.0, 0.55, 0.95])
@pytest.mark.parametrize("fault", ["frozen", "reversed", 30.0, -30.0])
@pytest.mark.parametrize("name", [*EPOS4S, "elbow-dynamixel"])
def test_a_failed_encoder_does_not_pass_the_speed_limit(name, fault, share):
    assert peak_share(name, fault, share) <= 1.1


@pytest.mark.parametrize("deg_s", [-280, -60, 0, 20, 150, 280])
@pytest.mark.parametrize("torque_nm", [-8.5, 0.0, 5.0])
@pytest.mark.parametrize("fault", ["frozen", "reversed"])
@pytest.mark.parametrize("name", ["knee", "knee-odrive", "knee-odrive-usb"])
def test_a_failed_encoder_does_not_pass_the_torque_limit(name, fault, torque_nm, deg_s):
    """The most damping, on a level rotor that is loosely tied to a leg which goes its own way."""
    leg = StrappedLimb(DIRECT, 1.5, 90.0, 90.0)
    bench = Bench(name, leg, powered=True)
    with bench.open() as motor:
        bench.arm(motor)

        def command(n):
            if n < 100:
                leg.speed_deg_s = leg._limb_deg_s = deg_s * min(1, n / 50)
            elif n == 100:
                spoil(bench.world.encoder, fault)
            return Command(Mode.TORQUE, True, 0.0, deg_s, torque_nm, MOST_DAMPING)

        bench.run(motor, 150, command)
    assert np.abs(bench.motor_nm).max() <= 1.1 * bench.rig.limits.torque_nm


@pytest.mark.parametrize("kick_deg_s", [100.0, 300.0, 600.0])
@pytest.mark.parametrize("play_deg", [0, 3, 6])
@pytest.mark.parametrize("lag_ms", [0, 2, 4, 9])
def test_an_aks_damping_does_not_ring_on_a_slow_link(lag_ms, play_deg, kick_deg_s):
    leg = StrappedLimb(DIRECT, 3.0, 90.0, 90.0, body=Body(play_deg=play_deg))
    bench = Bench("knee", leg, powered=True)
    with bench.open() as motor:
        bench.arm(motor)
        bench.delay_replies(lag_ms)
        bench.run(motor, 50, PREPARE)
        leg.speed_deg_s = kick_deg_s
        bench.run(motor, 600, Command(Mode.TORQUE, True, damping=MOST_DAMPING))
        assert np.abs(bench.motor_nm[-100:]).max() < 0.3


@pytest.mark.parametrize("share", [-0.95, 0.95])
@pytest.mark.parametrize("weight_nm", [2.0, 4.0])
@pytest.mark.parametrize("name", [*EPOS4S, "elbow-dynamixel"])
def test_full_speed_and_a_sharp_reversal_are_followed(name, weight_nm, share):
    bench = arm_bench(name, weight_nm, 70.0 - 30 * share)
    deg_s = share * bench.rig.limits.speed_deg_s
    with bench.open() as motor:
        turn_deg = get_going(bench, motor, deg_s, 600)(0).angle_deg
        assert abs(bench.shaft.angle_deg - turn_deg) < 3 + 0.05 * abs(deg_s)
        back = np.cumsum(np.minimum(4 * np.arange(120), 45)) * -np.sign(deg_s) / 1000 + turn_deg
        speeds = 1000 * np.gradient(back)
        bench.run(motor, 120, lambda n: towards(bench.shaft, back[n], speeds[n]))
        assert all(joint.enabled and not joint.error for joint in bench.joints)
        # An EPOS4 brakes by its profile; the guard allows this much.
        most_deg = 3 + 0.05 * abs(deg_s) if name in EPOS4S else 5
        assert np.abs([joint.angle_deg for joint in bench.joints[20:]] - back[20:]).max() < most_deg


def test_an_epos4_has_its_whole_torque_again_once_it_slows():
    bench = arm_bench("elbow", angle_deg=100.0)
    with bench.open() as motor:
        end = get_going(bench, motor, -110)(0)
        assert 3 < bench.device.objects[0x3001, 2] * 0.0045 < 4
        bench.run(motor, 45, end._replace(speed_deg_s=0.0))
        assert bench.device.objects[0x3001, 2] * 0.0045 == pytest.approx(8, abs=0.01)


def test_an_epos4_as_shipped_servos_on_through_a_fault_and_takes_only_its_own_option_codes():
    bench = arm_bench("elbow", angle_deg=100.0)
    with bench.open() as motor:
        onwards = get_going(bench, motor, -110)
        assert bench.device._write((0x605A, 0), bytes(2)) == 0x0609_0030
        assert bench.device._write((0x6007, 0), bytes(2)) == 0x0609_0030
        assert bench.device._write((0x605E, 0), b"\2\0") == 0
        spoil(bench.world.encoder, 30.0)
        assert bench.run(motor, 80, onwards).error == 0x8611
        assert max(bench.shaft.speeds) > 1.5 * 120


def test_a_lost_heartbeat_cuts_the_power_stage():
    bench = arm_bench("elbow-canopen")
    with bench.open() as motor:
        get_going(bench, motor, 100)
        bench.wait(52)
        assert bench.motor_nm[-1] == 0


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("frozen", "failed encoder"), ("reversed", "backwards"), (0.8, "Hall sensors disagree")],
)
@pytest.mark.parametrize("name", EPOS4S)
def test_a_sensors_fault_is_named_and_arming_does_not_reset_it(name, fault, cause):
    bench = arm_bench(name)
    with bench.open() as motor:
        onwards = get_going(bench, motor, 30)
        spoil(bench.world.encoder, fault)
        bench.run(motor, 80, onwards)
        bench.world.encoder.gain = 1.0
        bench.run(motor, 50, SAFE)
        bench.device.error = 0x3220  # as when the motor power goes
        refusal = bench.refusal(motor)
        assert cause in refusal
        assert "myoexo home" in refusal
        assert bench.device.referenced, "it was not reset"


def test_a_position_that_a_hidden_fault_cleared_is_not_driven_from():
    bench = Bench("elbow", powered=True)
    with bench.open() as motor:
        bench.device.fail(0x738A)
        bench.device.error = 0x3220
        for _ in range(2):
            assert "does not know its angle" in bench.refusal(motor)
            bench.run(motor, 50, SAFE)
    assert not any(bench.motor_nm)


@pytest.mark.parametrize(
    ("setting", "value", "remedy"),
    [
        ("sensors", 0x00_0001, "Hall sensors"),
        ("sensors", 0x10_0000, "lacks an encoder"),
        ("resolution", 512, "drive.counts_per_turn"),
        ("firmware", 0x0142, "too old"),
    ],
)
@pytest.mark.parametrize("name", EPOS4S)
def test_unfit_sensors_and_firmware_are_named_at_arming_or_at_opening(name, setting, value, remedy):
    bench = Bench(name, powered=True)
    with bench.open() as motor:
        setattr(bench.device, setting, value)
        assert remedy in bench.refusal(motor)
    with pytest.raises(InputError, match=remedy), bench.open():
        pass
    assert not any(bench.motor_nm)


def test_the_emulated_dynamixel_has_its_data_sheets_speed_and_stall_torque():
    bench = Bench("elbow-dynamixel", StrappedLimb(SERVO, 0.0), powered=True)
    bench.wait(400)
    bench.device.set(torque_on=1, goal=100_000)
    bench.wait(1)
    assert max(bench.motor_nm) == pytest.approx(10.6, rel=0.01)
    bench.wait(300)
    assert bench.shaft.speed_deg_s == pytest.approx(180, rel=0.08)


def test_a_dynamixel_switches_itself_off_on_an_encoder_fault():
    bench = Bench("elbow-dynamixel", powered=True)
    bench.device.set(shutdown=0x35)
    with bench.open() as motor:
        bench.arm(motor)
        bench.device.fail(0x08)
        assert not bench.device.driving
        assert bench.device["shutdown"] == 0x3D


def test_a_dynamixels_voltage_follows_neither_its_supply_nor_passes_its_pwm_limit():
    volts = []
    for supply_v, pwm_limit in (12.0, 885), (14.8, 885), (12.0, 300):
        bench = Bench("elbow-dynamixel", powered=True)
        bench.device.supply_v = supply_v
        bench.device.set(pwm_limit=pwm_limit, goal_pwm=0)
        with bench.open() as motor:
            bench.arm(motor)
            bench.run(motor, 10, Command(Mode.POSITION, True, 85.0, torque_nm=3.0))
            volts.append(bench.device["goal_pwm"] / 885 * supply_v)
    assert volts == pytest.approx([volts[0], volts[0], 300 / 885 * 12], rel=0.01)


@pytest.mark.parametrize("report", ["too fast", "above its goal"])
def test_a_dynamixel_that_may_be_running_away_gets_less_voltage_until_it_is_not(report):
    bench = Bench("elbow-dynamixel", powered=True)
    with bench.open() as motor:
        bench.arm(motor)
        bench.run(motor, 10, hold := Command(Mode.POSITION, True, 85.0, torque_nm=3.0))
        usual = bench.device["goal_pwm"]
        if report == "too fast":
            bench.shaft.speed_deg_s = 105.0
        else:
            bench.shaft.limb_deg = 87.0
        bench.run(motor, 10, hold)
        assert bench.device["goal_pwm"] < 0.8 * usual
        bench.shaft.speed_deg_s, bench.shaft.limb_deg = 0.0, 85.0
        assert bench.run(motor, 10, hold).enabled
        assert bench.device["goal_pwm"] == usual


def test_a_dynamixel_that_lowers_a_heavy_arm_can_feel_it_resist():
    bench = arm_bench("elbow-dynamixel", 5.3, 110.0)
    with bench.open() as motor:
        onwards = get_going(bench, motor, -95)
        bench.shaft.stiffen()
        joint = bench.run(motor, 300, onwards, lambda joint: joint.torque_nm < -3)
        assert joint.angle_deg - onwards(len(bench.joints)).angle_deg < 3 + 0.05 * 95
