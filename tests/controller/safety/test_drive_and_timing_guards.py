"""The guards on their own, report by report."""

import math

import numpy as np
import pytest
from stages import DriveGuard, TimingGuard

from myoexo.controller.interfaces import MS, Command, Joint, Mode, Samples
from myoexo.controller.limits import Limits
from myoexo.controller.safety.faults import Fault

KNEE = Limits(0, 110, 300, 9, 300)
ELBOW = Limits(0, 120, 120, 8, 80, 3)
FLOATS = "_deg", "_nm", "_deg_s", "_c"
POWERED = Samples(np.empty((0, 2)), False, True)


def first_fault(report, command=lambda ms: 0.0):
    """Of a drive that takes torque and reports every 2 ms; `report` gives what differs at `ms`."""
    guard = DriveGuard(KNEE, Mode.TORQUE, 2, None)
    for ms in range(400):
        taken = ms // 2 * 2
        healthy = Joint(50 + 0.03 * taken, 0.0, taken * MS, True, 0, 30.0, 30.0)
        last = Command(Mode.TORQUE if ms else Mode.PREPARE, True, 50.0, 0.0, command(ms))
        fault = guard.check(healthy._replace(**report(taken)), POWERED, last, ms * MS).fault
        if fault is not Fault.NONE:
            return fault, ms
    return Fault.NONE, None


BAD = [
    ({"angle_deg": 100.0}, Fault.ANGLE_JUMPED),
    ({"angle_deg": 200.0}, Fault.ANGLE_OUTSIDE),
    ({"error": 3}, Fault.DRIVE_ERROR),
    ({"enabled": False}, Fault.DRIVE_DISABLED),
    ({"temperature_c": 80.0}, Fault.HOT),
    ({"speed_deg_s": -200.0}, Fault.SPEED_DIFFERS),
    ({"torque_nm": 6.0}, Fault.NOT_FOLLOWING),
    ({"torque_nm": -11.0}, Fault.NOT_FOLLOWING),
]


@pytest.mark.parametrize(("bad", "fault"), BAD)
def test_s5_a_report_that_stays_bad_latches_within_50_ms(bad, fault):
    found, ms = first_fault(lambda ms: bad if ms >= 100 else {})
    assert found is fault
    assert ms <= 150


@pytest.mark.parametrize(("bad", "fault"), BAD)
def test_s10_one_bad_report_latches_nothing(bad, fault):
    assert first_fault(lambda ms: bad if ms == 100 else {})[0] is Fault.NONE


def test_s10_a_report_that_trails_a_torque_which_falls_quickly_latches_nothing():
    def asked_nm(ms):
        return np.interp(ms, (0, 200, 300, 330), (0, 9, 9, 0))

    assert first_fault(lambda ms: {"torque_nm": asked_nm(ms - 18)}, asked_nm)[0] is Fault.NONE


def test_s10_one_bad_reading_that_two_reports_repeat_latches_nothing():
    assert (
        first_fault(lambda ms: {"temperature_c": 80.0} if ms in (100, 102) else {})[0] is Fault.NONE
    )


def test_s5_a_speed_that_is_a_little_wrong_shows_as_drift():
    assert first_fault(lambda ms: {"speed_deg_s": 125.0})[0] is Fault.SPEED_DIFFERS


def test_s10_new_angles_under_an_old_stamp_are_no_drift():
    def report(ms):
        return {"angle_deg": 50 + 0.12 * ms, "speed_deg_s": 120.0, "stamp_ns": ms // 8 * 8 * MS}

    assert first_fault(report)[0] is Fault.NONE


def test_a_bad_report_is_not_acted_on():
    guard, last = DriveGuard(KNEE, Mode.TORQUE, 2, None), Command(Mode.TORQUE, True)
    guard.check(Joint(50.0, 0.0, 0, True), POWERED, Command(Mode.PREPARE, True), 0)
    guard.check(Joint(90.0, 0.0, 2 * MS, True), POWERED, last, 2 * MS)
    assert guard.joint.angle_deg == 50


@pytest.mark.parametrize(
    ("bad", "fault"),
    [
        *(({name: math.nan}, Fault.NOT_FINITE) for name in Joint._fields if name.endswith(FLOATS)),
        ({"angle_deg": math.nan, "error": 3}, Fault.DRIVE_ERROR),
    ],
)
def test_s2_no_number_latches_at_once(bad, fault):
    assert first_fault(lambda ms: bad if ms >= 100 else {}) == (fault, 100)


def test_s2_too_much_torque_latches_at_its_second_reading():
    fault, ms = first_fault(lambda ms: {"torque_nm": 12.0} if ms >= 100 else {})
    assert (fault, ms) == (Fault.NOT_FOLLOWING, 105)


@pytest.mark.parametrize("bad", [{"speed_deg_s": 900.0}, {"torque_nm": 8.0}])
def test_a_wrong_speed_or_torque_is_not_acted_on(bad):
    guard, last = DriveGuard(KNEE, Mode.TORQUE, 2, None), Command(Mode.TORQUE, True)
    guard.check(Joint(50.0, 0.0, 0, True)._replace(**bad), POWERED, Command(Mode.PREPARE, True), 0)
    assert (guard.joint.speed_deg_s, guard.joint.torque_nm) == (0, 0)
    guard.check(Joint(50.02, 0.0, 2 * MS, True)._replace(**bad), POWERED, last, 2 * MS)
    assert (guard.joint.speed_deg_s, guard.joint.torque_nm) == (0, 0)


def test_s10_one_bad_angle_latches_nothing_however_long_it_stands():
    guard = DriveGuard(ELBOW, Mode.POSITION, 9, None)
    guard.check(Joint(30.0, 0.0, 0, True), POWERED, Command(Mode.PREPARE, True), 0)
    bad, last = Joint(90.0, 0.0, 9 * MS, True), Command(Mode.POSITION, True, 30.0)
    assert {guard.check(bad, POWERED, last, ms * MS).fault for ms in range(9, 31)} == {Fault.NONE}


def test_s5_an_angle_that_stays_put_under_a_changing_torque_is_frozen():
    def frozen(ms):
        return {"angle_deg": 50.0, "speed_deg_s": 0.0, "torque_nm": ms / 50}

    assert first_fault(frozen, command=lambda ms: ms / 50)[0] is Fault.ANGLE_FROZEN


def source_fault(tick_ms, has_sample):
    guard = TimingGuard(1000)
    for ms in range(0, 2000, tick_ms):
        times_s = [n / 1000 for n in range(ms - tick_ms + 1, ms + 1) if has_sample(n)]
        samples = Samples(np.array(times_s).reshape(-1, 1), False, True)
        if (fault := guard.check(samples, ms * MS, tick_ms * MS).fault) is not Fault.NONE:
            return fault
    return Fault.NONE


def test_a_loop_that_keeps_overrunning_or_a_link_that_keeps_losing_is_a_fault():
    assert source_fault(1, lambda n: True) is Fault.NONE
    assert source_fault(1, lambda n: n % 10 != 9) is Fault.NONE
    assert source_fault(3, lambda n: True) is Fault.LOOP_STALLED
    assert source_fault(1, lambda n: n % 2 == 0) is Fault.LOSSY_EMG


def test_s8_one_long_stall_is_a_fault_even_with_fresh_samples():
    samples = Samples(np.array([[0.06]]), False, True)
    assert TimingGuard(1000).check(samples, 60 * MS, 60 * MS).fault is Fault.LOOP_STALLED


@pytest.mark.parametrize(("torque_nm", "fault"), [(3.5, Fault.NONE), (6.0, Fault.ANGLE_FROZEN)])
def test_s5_a_servo_that_strains_at_an_unchanging_angle_is_stopped(torque_nm, fault):
    guard = DriveGuard(ELBOW, Mode.POSITION, 9, None, load_nm=1.5)
    for ms in range(0, 40, 9):
        last = Command(Mode.POSITION if ms else Mode.PREPARE, True, 31.0)
        found = guard.check(Joint(30.0, torque_nm, ms * MS, True), POWERED, last, ms * MS)
    assert found.fault is fault


@pytest.mark.parametrize(("sensor_deg_ms", "fault"), [(0.0, Fault.NONE), (0.1, Fault.ANGLE_FROZEN)])
def test_s5_an_angle_is_frozen_only_if_the_second_sensor_moves_on(sensor_deg_ms, fault):
    guard = DriveGuard(KNEE, Mode.TORQUE, 2, 1, load_nm=2.0)
    for ms in range(0, 50, 2):
        last = Command(Mode.TORQUE if ms else Mode.PREPARE, True, 50.0 + ms / 2, 0.0, ms / 10)
        samples = Samples(np.array([[0, 50 + sensor_deg_ms * ms]]), False, True)
        found = guard.check(Joint(50.0, ms / 10, ms * MS, True), samples, last, ms * MS)
    assert found.fault is fault


def test_s5_an_angle_is_frozen_however_slowly_the_joint_creeps_away():
    guard = DriveGuard(KNEE, Mode.TORQUE, 2, 1, load_nm=2.0)
    for ms in range(0, 2000, 2):
        last = Command(Mode.TORQUE if ms else Mode.PREPARE, True, 50.0)
        samples = Samples(np.array([[0, 50 + ms / 1000]]), False, True)
        found = guard.check(Joint(50.0, 0.0, ms * MS, True), samples, last, ms * MS)
    assert found.fault is Fault.ANGLE_FROZEN


def test_s5_a_servo_that_ignores_a_set_point_going_to_and_fro_is_stopped():
    guard = DriveGuard(ELBOW, Mode.POSITION, 9, None)
    for ms in range(0, 300, 9):
        last = Command(Mode.POSITION if ms else Mode.PREPARE, True, 30 + 1.5 * math.sin(ms / 40))
        found = guard.check(Joint(30.0, 0.0, ms * MS, True), POWERED, last, ms * MS)
    assert found.fault is Fault.ANGLE_FROZEN


def test_s5_a_second_sensor_that_is_lost_stops_the_device():
    guard, samples = (
        DriveGuard(KNEE, Mode.TORQUE, 2, 1),
        Samples(np.array([[0, math.nan]]), False, True),
    )
    found = guard.check(Joint(50.0, 0.0, 0, True), samples, Command(Mode.PREPARE, True), 0)
    assert found == (Fault.ANGLE_SENSOR, 0)


def test_s5_an_encoder_that_counts_backwards_is_found_within_a_few_degrees():
    guard = DriveGuard(KNEE, Mode.TORQUE, 2, 1, load_nm=2.0)
    for ms in range(0, 200, 2):
        last = Command(Mode.TORQUE if ms else Mode.PREPARE, True, 50.0)
        samples = Samples(np.array([[0, 50 + 0.03 * ms]]), False, True)
        report = Joint(50 - 0.03 * ms, 0.0, ms * MS, True, 0, -30.0)
        if fault := guard.check(report, samples, last, ms * MS).fault:
            break
    assert (fault, 0.03 * ms < 2) == (Fault.ANGLES_DIFFER, True)


def test_s10_a_servo_that_was_stopped_for_a_moment_is_not_frozen_as_it_starts_again():
    """The set-point's speed falls to nothing and returns, and the joint trails it by 30 ms."""
    deg_s = np.interp(np.arange(330), (0, 200, 240, 290, 330), (100, 100, 0, 0, 100))
    sent_deg, guard = 30 + np.cumsum(deg_s) / 1000, DriveGuard(ELBOW, Mode.POSITION, 9, None)
    for ms in range(330):
        last = Command(Mode.POSITION if ms else Mode.PREPARE, True, sent_deg[ms], deg_s[ms])
        taken = ms // 18 * 18
        report = Joint(
            sent_deg[max(taken - 30, 0)] if taken < 280 else sent_deg[250], 0.0, taken * MS, True
        )
        assert guard.check(report, POWERED, last, ms * MS).fault is Fault.NONE or ms < 80


def test_s10_an_unloaded_joint_may_cross_its_backlash():
    guard = DriveGuard(KNEE, Mode.TORQUE, 2, 1)
    for ms in range(0, 600, 2):
        guard.load_nm = -2.0 if ms < 200 else 0.0 if ms < 300 else 2.0
        last = Command(Mode.TORQUE if ms else Mode.PREPARE, True, 50.0)
        samples = Samples(np.array([[0, np.interp(ms, (210, 290), (50, 53))]]), False, True)
        assert not guard.check(Joint(50.0, 0.0, ms * MS, True), samples, last, ms * MS).fault
