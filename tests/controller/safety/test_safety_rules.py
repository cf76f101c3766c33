"""The safety rules, on the virtual clock, judged at the simulated joint."""

import math

import numpy as np
import pytest
from safety_bench import (
    emg,
    faults,
    never_powered,
    off_after,
    on,
    refusal,
    slip,
    without,
    wrong_zero,
)

from myoexo import Position
from myoexo.controller.interfaces import MS, Request
from myoexo.controller.limits import Adjustment
from myoexo.errors import InputError
from myoexo.hil import staging
from myoexo.hil.faults import judge, record_checks
from myoexo.hil.faults.trials import Strike, Trial
from myoexo.hil.faults.verdict import run_trial
from myoexo.hil.virtual_time import rehearse
from myoexo.hil.wearers.strapped_limb import StrappedLimb
from myoexo.rig.rig_file import template
from myoexo.session.folder import open_session
from myoexo.session.recorder import Recorder
from myoexo.session.summary import summarise

AT_S = 4.5


def test_s1_nothing_is_powered_until_the_operator_arms(play):
    session = play(arm_at=None, seconds=3)
    assert set(session.ticks["state"]) == {"disarmed"}
    assert never_powered(session)


def test_s1_arming_needs_a_profile(play):
    assert "no profile" in refusal(play(profile=None, seconds=2))


def test_s1_arming_refuses_a_poor_profile(play, profile):
    validation = profile.validation.model_copy(update={"rmse": 30.0})
    poor = profile.model_copy(update={"validation": validation})
    assert "too poorly" in refusal(play(profile=poor, seconds=2))


def test_s1_arming_waits_for_the_signals_to_settle_and_is_not_remembered(play):
    assert "only just started" in refusal(play(arm_at=0.3, seconds=3))


def test_s1_arming_needs_a_relaxed_muscle(play):
    noise = np.convolve(np.random.default_rng(0).normal(0, 10, 3000), [1, 2, 2, 1, -1, -2, -2, -1])
    noise = (512 + noise / 3).astype(int)
    message = refusal(play((0.5, emg(lambda n: noise[n])), seconds=2))
    assert "biceps: the muscle is not relaxed" in message


@pytest.mark.parametrize(("count", "cause"), [(1023, "pinned"), (0, "pinned"), (512, "flat")])
def test_s1_arming_needs_healthy_signals(play, count, cause):
    assert cause in refusal(play((0.5, emg(lambda n: count)), seconds=2))


def test_s1_arming_refuses_a_profile_in_other_units(play, rig):
    channels = [channel.model_dump() for channel in rig.channels]
    channels[0]["per_volt"] = 0.01
    assert "far quieter" in refusal(play(rig=rig.changed(channels=channels), seconds=2))


def test_s1_arming_is_refused_while_the_stop_button_is_pressed(play):
    assert "stop button" in refusal(play((1, on("bridge", "stop_pressed", True)), seconds=2))


def test_s1_a_raised_arm_is_lowered_gently(play):
    def raise_arm(world):
        world.joint.__dict__ = StrappedLimb(angle_deg=80).__dict__
        world.signals.begin = lambda: None

    plant = play(prepare=raise_arm, seconds=7).plant
    assert plant["joint_deg"][-1] < 5
    assert np.abs(plant["speed_deg_s"]).max() < 40


def test_s2_the_envelope_holds_a_runaway_law_within_the_rig(tmp_path, rig):
    rig = without(rig, "elbow_deg").changed(limits={"max_deg": 70, "speed_deg_s": 60})
    session = rehearse(staging.stage(rig, 6), None, tmp_path, 6, law=lambda now: Position(500))
    assert faults(session) == []
    assert session.plant["joint_deg"][-1] == pytest.approx(70, abs=0.5)
    assert all(check.passed for check in judge.within_limits(session.plant, session.rig))


def test_the_operator_can_narrow_range_and_help_but_never_widen_them(play, rig):
    narrow = rig.changed(limits={"max_deg": 50})
    wide = play((2, Adjustment(9.0, -90, 500)), rig=narrow, seconds=6)
    assert wide.plant["joint_deg"].max() == pytest.approx(50, abs=1)
    session = play((4.5, Adjustment(1.0, 0, 30)), (6.5, Adjustment(0.0, 0, 30)), seconds=8.5)
    at = dict(zip(session.plant["time_s"].round(3), session.plant["joint_deg"], strict=True))
    assert (at[4.5] > 40, at[6.5], at[8.5]) == (
        True,
        pytest.approx(30, abs=1),
        pytest.approx(0, abs=1),
    )
    assert faults(session) == []
    assert record_checks.replays(session).passed


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_s2_a_command_that_is_no_number_is_a_fault(tmp_path, rig, value):
    session = rehearse(staging.stage(rig, 2), None, tmp_path, 2, law=lambda now: Position(value))
    assert faults(session) == ["law_not_finite"]
    assert np.ptp(session.plant["joint_deg"]) < 0.1


def test_s2_an_estimate_that_is_no_number_is_a_fault(play, monkeypatch):
    def spoilable(stream):
        def step(block, out):
            out[:] = math.nan if spoiled else stream.push(block)

        return step

    spoiled = []
    monkeypatch.setattr("myoexo.controller.tick.unchecked_step", spoilable)
    session = play((AT_S, spoiled.append))
    assert faults(session) == ["not_finite"]
    assert session.ticks["obstacle"][-1] == "not_finite"
    assert judge.follows_on(session.plant, session.rig, AT_S).passed


def test_s3_a_fault_latches_with_cause_and_remedy_until_the_operator_arms(play):
    def relax(clock):
        playback = clock.world.signals
        playback._playing = playback._performance = playback._performance[:900]

    session = play(
        (AT_S, on("bridge", "stop_pressed", True)),
        (AT_S + 0.1, on("bridge", "stop_pressed", False)),
        (AT_S + 0.1, relax),
        (8, Request.ARM),
        seconds=9,
    )
    time_s, states = session.ticks["time_s"], session.ticks["state"]
    assert set(states[(time_s > AT_S + 0.01) & (time_s < 8)]) == {"fault"}
    assert set(states[(time_s > 8.5) & (time_s < 9)]) == {"active"}
    assert summarise(session).faults == [
        "the stop button is pressed, or its wire is broken; therapy stopped. "
        "Release the button once the wearer is safe, then arm again."
    ]


def test_s3_stop_wins_over_arm(play):
    assert never_powered(play((1.5, Request.STOP), seconds=2))


def test_s3_a_drive_that_never_comes_up_ends_the_arming(play):
    session = play((1, lambda clock: clock.world.wires["drive"].unplug()), seconds=6)
    assert faults(session) == ["not_started"]
    assert off_after(session, 5.6)


def test_s4_a_stop_holds_the_arm_up_under_power(play):
    plant = play((AT_S, Request.STOP), seconds=6).plant
    held = plant["joint_deg"][plant["time_s"] > AT_S]
    assert held.min() > 20
    assert np.ptp(held) < 3  # as it brakes
    assert np.ptp(held[200:]) < 0.5
    assert plant["driving"][(plant["time_s"] > AT_S) & (plant["time_s"] < 6)].all()


@pytest.mark.parametrize("phase_ms", range(0, 36, 7))
@pytest.mark.parametrize(
    ("action", "fault", "within_ms"),
    [
        (lambda clock: clock.world.wires["drive"].unplug(), "drive_stale", 50),
        (lambda clock: clock.world.drive.fail(0x2310), "drive_error", 50),
        (lambda clock: clock.world.drive.reboot(), "angle_jumped drive_error", 50),
        (slip(-7.0), "angle_jumped drive_error", 50),
        (slip(200.0), "angle_outside drive_error", 50),
    ],
)
def test_s5_drive_faults_at_any_point_of_its_cycle(play, action, fault, within_ms, phase_ms):
    at_s = 3.6 + phase_ms / 1000
    session = play((at_s, action), seconds=3.8)
    assert faults(session) in [[word] for word in fault.split()]
    assert record_checks.stopped_ms(session, at_s) <= within_ms
    assert off_after(session, at_s + 0.055)


def test_s5_silent_emg_is_caught_by_the_host_itself(play):
    session = play((AT_S, lambda clock: setattr(clock.world.wires["source"].to_host, "cut", True)))
    assert faults(session) == ["stale_emg"]
    assert record_checks.stopped_ms(session, AT_S) <= 25


def test_s5_emg_that_arrives_ever_later_is_stale(play):
    def throttle(clock):
        clock.world.wires["source"].to_host._byte_ns *= 5

    assert faults(play((AT_S, throttle))) == ["stale_emg"]


def test_s5_a_slow_input_records_but_does_not_arm(play, rig, profile):
    slow = rig.changed(source={"rate_hz": 20}, channels=[{"name": "env_biceps", "input": 0}])
    (level,) = profile.levels.values()
    profile = profile.model_copy(
        update={"inputs": ("env_biceps",), "levels": {"env_biceps": level}}
    )
    session = play(rig=slow, profile=profile, seconds=2)
    assert "under 30 Hz" in refusal(session)
    assert len(session.samples["env_biceps"]) == pytest.approx(40, abs=2)


def test_s5_a_drive_that_does_not_follow_is_stopped(play):
    def ignore_targets(clock):
        drive = clock.world.drive
        drive._start_profile, drive._target_deg, drive._top_deg_s = lambda: None, 0.0, 3.0

    assert faults(play((3.5, ignore_targets), seconds=5)) == ["not_following"]


@pytest.mark.parametrize(("drive", "most_deg"), [("elbow-canopen", 8), ("elbow", 16)])
def test_s5_a_frozen_encoder_is_caught_within_a_few_degrees(play, rig, drive, most_deg):
    """By the host alone. On serial it sees the angle only every 18 ms."""
    no_hall_sensors, rig = (
        (4.1, on("drive", "sensors", 1)),
        rig.changed(drive=template(drive).drive),
    )
    session = play(no_hall_sensors, (4.2, on("encoder", "gain", 0.0)), rig=rig)
    assert faults(session)[-1] == "angle_frozen"
    assert np.ptp(session.plant["joint_deg"][session.plant["time_s"] > 4.2]) < most_deg


def test_s5_a_second_sensor_on_the_joint_exposes_a_wrong_zero(play, rig):
    second = {"name": "joint_deg", "input": 4, "zero_v": 0.5, "per_volt": 40.0}
    rig = rig.changed(channels=[*(channel.model_dump() for channel in rig.channels), second])
    assert faults(play(rig=rig)) == []
    session = play(prepare=wrong_zero(20.0), rig=rig, seconds=6)
    assert faults(session) == ["angles_differ"]
    assert np.ptp(session.plant["joint_deg"]) < 0.5


def test_s5_an_angle_outside_the_range_does_not_become_active(play):
    session = play(prepare=wrong_zero(-30.0), seconds=6)
    assert faults(session) == ["angle_outside"]
    assert np.ptp(session.plant["joint_deg"]) < 0.5


def test_a_railed_channel_stops_the_joint_and_then_latches(play):
    session = play((2.2, emg(lambda n: 1023)), seconds=3)
    assert faults(session) == ["railed"]
    assert session.plant["joint_deg"].max() < 3


def test_s8_a_worn_rig_without_the_power_line_does_not_arm(play, rig):
    session = play(rig=rig.changed(source={"power_line": False}), seconds=2)
    assert "motor-power line" in summarise(session).refusals[0]
    assert not session.plant["driving"].any()


def test_s8_a_resumed_host_does_not_drive_again(play):
    session = play((AT_S, lambda clock: clock.sleep_until(clock.now_ns() + 300 * MS)))
    assert off_after(session, AT_S + 0.06)
    assert session.ticks["state"][-1] == "fault"


def test_s8_the_host_notices_when_the_bridge_drops_the_power(play):
    cut = lambda clock: setattr(clock.world.wires["source"].to_device, "cut", True)  # noqa: E731
    assert faults(play((AT_S, cut))) == ["power_lost"]


def test_s9_an_exception_in_the_tick_reaches_the_safe_state_and_keeps_the_record(play, tmp_path):
    with pytest.raises(ZeroDivisionError):
        play((AT_S, lambda _: 1 / 0))
    session = open_session(tmp_path / "session0")
    assert session.ticks["time_s"][-1] == pytest.approx(AT_S, abs=0.002)
    assert off_after(session, AT_S + 0.002)


def test_a_recorder_that_stalls_stops_the_therapy(play, monkeypatch):
    flush = Recorder.flush
    session = play(
        (2, lambda _: monkeypatch.setattr(Recorder, "flush", lambda _: None)),
        (5, lambda _: monkeypatch.setattr(Recorder, "flush", flush)),
    )
    assert faults(session) == ["recorder_stalled"]


@pytest.mark.parametrize("stall_ms", [3, 15])
def test_missed_ticks_are_skipped_and_counted_and_the_schedule_kept(play, stall_ms):
    session = play((AT_S, lambda clock: clock.sleep_until(clock.now_ns() + stall_ms * MS)))
    ticks = session.ticks
    assert faults(session) == []
    assert ticks["missed"][-1] == stall_ms - 1
    assert len(ticks["time_s"]) + ticks["missed"][-1] == round(np.ptp(ticks["time_s"]) * 1000) + 1


def test_s1_a_drive_that_unknowingly_lost_its_zero_does_not_arm_again(play):
    def reboot(clock):
        clock.world.drive.fail(0x2310)
        clock.world.encoder.angle_deg = 0.0
        clock.world.signals._playing = clock.world.signals._performance[:900]

    session = play((3.5, reboot), (6, Request.ARM), seconds=7)
    assert "home the drive" in summarise(session).refusals[0]
    assert off_after(session, 3.6)


@pytest.mark.parametrize("late_ms", [0.8, 1.5])
def test_s10_a_usb_adapters_latency_trips_nothing(play, late_ms):
    def delay(world):
        world.wires["drive"].to_host.meddler = lambda data, _: [(data, round(late_ms * MS))]

    assert faults(play(prepare=delay, seconds=10)) == []


def test_a_link_too_slow_for_smooth_movement_is_refused(play):
    def delay(world):
        world.wires["drive"].to_host.meddler = lambda data, _: [(data, 4 * MS)]

    with pytest.raises(InputError, match="latency timer"):
        play(prepare=delay)


def test_s5_a_backlog_that_grows_slowly_is_not_taken_for_drift(play):
    def lag(clock):
        began_ns = clock.now_ns()
        lane = clock.world.wires["source"].to_host
        lane.meddler = lambda data, now_ns: [(data, (now_ns - began_ns) // 200)]

    assert faults(play((5, lag), seconds=12)) == ["stale_emg"]


def test_s10_narrowing_the_range_behind_a_moving_joint_trips_nothing(play):
    session = play((4.0, Adjustment(1.0, 0, 25)), seconds=6)
    assert faults(session) == []
    assert session.plant["joint_deg"][-1] == pytest.approx(25, abs=1)


@pytest.mark.parametrize("name", ["elbow-raw", "elbow"])
def test_s6_an_electrode_that_lifts_at_rest_moves_the_joint_by_10_degrees_at_most(name, tmp_path):
    moved_deg = []
    for seed in range(6):
        run_trial(
            Trial(template(name), (Strike("electrode-lifted", 2.2),), seed), tmp_path / str(seed)
        )
        moved_deg.append(np.ptp(open_session(tmp_path / str(seed)).plant["joint_deg"]))
    print(f"{name}: {max(moved_deg):.1f}°")
    assert max(moved_deg) <= 10


def test_s1_an_angle_that_slips_before_arming_has_lost_its_zero(play):
    assert "home the drive" in refusal(play((1, slip(20.0)), seconds=2))


def test_s13_a_servo_that_releases_lowers_the_arm_first(play):
    plant = play((AT_S, Request.STOP), rig=template("elbow-dynamixel"), seconds=7).plant
    lowering = (plant["time_s"] > AT_S + 0.3) & (plant["joint_deg"] > 3)
    assert lowering.sum() > 500
    assert plant["driving"][lowering].all()
    assert plant["speed_deg_s"][lowering].min() > -70
    assert not plant["powered"][-1]
