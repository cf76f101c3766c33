"""The knee's safety rules and its latency budget, on the virtual clock."""

from itertools import count

import numpy as np
import pytest

from myoexo.controller.interfaces import Request
from myoexo.controller.limits import Adjustment
from myoexo.hil import staging
from myoexo.hil.faults import judge
from myoexo.hil.faults.trials import Strike, Trial, play
from myoexo.hil.virtual_time import ARM_AT_S, rehearse
from myoexo.rig import latency_budget
from myoexo.rig.rig_file import template
from myoexo.rig.wiring import build_controller
from myoexo.session.summary import summarise


@pytest.fixture
def knee(tmp_path):
    folders = (tmp_path / str(n) for n in count())

    def run(name, method, *events, seconds=6, prepare=lambda world: None, **changes):
        rig = template(name).changed(**changes)
        prepare(world := staging.stage(rig, seconds))
        events = [(ARM_AT_S, Request.ARM), *events]
        return rehearse(world, staging.calibrated(rig, method), next(folders), seconds, events)

    return run


def test_a_relaxed_leg_gets_no_torque(knee):
    session = knee("knee", "hill", prepare=lambda w: setattr(w, "waits_ns", 1 << 60))
    assert (session.ticks["state"] == "active").sum() > 3000
    assert np.abs(session.ticks["command_nm"]).max() < 0.1


def test_help_is_the_set_share_of_the_estimate_and_extends_the_knee(knee):
    ticks = knee("knee", "hill").ticks
    mid_range = (ticks["estimate"] > 4) & (ticks["joint_deg"] > 30) & (ticks["state"] == "active")
    shares = -ticks["command_nm"][mid_range] / ticks["estimate"][mid_range]
    assert np.median(shares) == pytest.approx(0.4)


def test_the_soft_end_stop_gives_no_push_beyond_a_narrow_range(knee):
    session = knee("knee", "hill", limits={"min_deg": 45}, therapy={"share": 0.6})
    beyond = session.ticks["joint_deg"] < 45
    assert beyond.sum() > 500
    assert session.ticks["command_nm"][beyond].min() > -0.1
    assert "fault" not in session.ticks["state"]


def test_s2_the_device_resists_a_leg_beyond_a_range_that_the_operator_narrowed(knee):
    session = knee("knee", "hill", (0, Adjustment(min_deg=40)), seconds=8)
    plant = session.plant
    assert np.median(plant["torque_nm"][plant["joint_deg"] < 30]) > 5
    assert all(check.passed for check in judge.within_limits(plant, session.rig))
    assert "fault" not in session.ticks["state"]


def test_s11_a_rig_that_bears_weight_says_so_to_the_controller():
    rig = template("knee").changed(
        joint={"weight_bearing": True, "harness": True}, therapy={"share": 0.2}
    )
    assert build_controller(rig, None).limits.bears_weight


@pytest.mark.parametrize("limit_deg_s", [300, 40])
def test_s13_a_stopped_leg_is_lowered_even_with_no_damper_and_then_the_power_goes(
    knee, limit_deg_s
):
    changes = {
        "joint": {"damper_nms_deg": None, "worn": False},  # worn, it would not arm
        "limits": {"speed_deg_s": limit_deg_s},
    }
    session = knee("knee-mirror", "polynomial", (5.1, Request.STOP), seconds=11, **changes)
    plant, after = session.plant, session.plant["time_s"] > 5.1
    assert plant["joint_deg"][after][0] < 45
    assert plant["joint_deg"][after].min() > plant["joint_deg"][after][0] - 5
    assert np.abs(plant["speed_deg_s"][after]).max() < min(100, limit_deg_s)
    assert plant["joint_deg"][after].max() < 100
    assert plant["joint_deg"][-1] == pytest.approx(90, abs=5)
    assert not plant["powered"][plant["time_s"] > 10.5].any()


def test_s4_an_assisting_drive_damps_and_then_the_power_goes(knee):
    session = knee("knee", "hill", (4, Request.STOP))
    plant = session.plant
    assert not plant["driving"][plant["time_s"] > 4.01].any()
    assert plant["powered"][np.searchsorted(plant["time_s"], (5.1, 5.3))].tolist() == [True, False]


def test_s5_the_stop_button_waits_for_no_lowering(knee):
    ticks = knee("knee-mirror", "polynomial", (5, lambda clock: clock.world.press_stop())).ticks
    assert set(ticks["mode"][ticks["stop_pressed"]]) == {"safe"}
    assert not ticks["power"][ticks["stop_pressed"]].any()


def test_a_leg_far_lighter_than_the_rig_says_stops_nothing(knee):
    session = knee("knee-mirror", "polynomial", prepare=lambda w: setattr(w.joint, "_weight_nm", 4))
    assert summarise(session).faults == []
    assert judge.beyond_the_leader(session.plant, session.rig).passed


def test_s2_a_drive_that_is_twice_as_strong_as_the_rig_says_stays_within_the_torque(tmp_path):
    told = template("knee-mirror")
    true = told.changed(drive={"full_scale_nm": 36})
    session = play(Trial(true, (Strike("jam", 4.2),), method="polynomial", told=told), tmp_path)[0]
    assert np.abs(session.plant["motor_nm"]).max() < 1.1 * told.limits.torque_nm
    assert session.ticks["fault"][-1] == "too_strong"


def test_s13_a_leg_that_never_comes_down_does_not_keep_the_power_on(knee):
    caught = (5, lambda clock: setattr(clock.world.joint, "jammed", True))
    plant = knee("knee-mirror", "polynomial", caught, (5, Request.STOP)).plant
    assert 10 < judge.powered_s(plant, 5) < 16


def test_s7_a_mirrored_leg_in_spasm_never_bears_the_yield_torque_and_is_released(knee):
    session = knee("knee-mirror", "polynomial", (3.6, lambda clock: clock.world.joint.stiffen()))
    assert judge.strained_ms(session.plant, session.rig) < 10
    assert session.ticks["fault"][-1] == "resisted"


def test_a_leg_too_heavy_for_the_motor_is_lifted_only_as_far_as_it_can_be(knee):
    session = knee("knee-mirror", "polynomial", limits={"torque_nm": 5})
    assert session.plant["joint_deg"].min() == pytest.approx(90 - np.degrees(np.arcsin(0.6)), abs=6)
    assert "fault" not in session.ticks["state"]


def test_a_rig_over_the_latency_budget_is_told_so_with_its_figure():
    rig = template("knee")
    assert latency_budget.warning(rig, staging.calibrated(rig, "hill")) is None
    slow = rig.changed(channels=[{"name": "env_vastus_medialis", "input": 0}])
    assert "about 35 ms" in latency_budget.warning(slow, None)
    assert "RAW output" in latency_budget.warning(slow, None)


def test_s1_a_drive_that_guessed_the_wrong_turn_never_drives(knee):
    def rest_at_65(world):
        world.joint._hanging_deg = world.joint.angle_deg = world.joint.limb_deg = 65.0

    session = knee("knee-mirror", "polynomial", prepare=rest_at_65)
    assert not session.plant["driving"].any()
    assert session.ticks["fault"][-1] == "angles_differ"


def test_s6_a_broken_goniometer_is_not_followed(knee):
    def break_wire(clock):
        clock.world.spoilers.append(lambda counts, _: counts.__setitem__(4, 0))

    session = knee("knee-mirror", "auto", (3.4, break_wire), therapy={"forecast_ms": 0})
    assert session.ticks["fault"][-1] == "angle_sensor"
    assert session.plant["joint_deg"].min() > 50
