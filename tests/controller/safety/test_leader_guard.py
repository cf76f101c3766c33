"""Rule S12, where the leading limb's angle is measured."""

import math

import numpy as np
import pytest
from stages import LeaderGuard

from myoexo.controller.interfaces import Samples
from myoexo.controller.safety.faults import Fault
from myoexo.controller.safety.signal_levels import AngleChannel

JOINTS = pytest.mark.parametrize(("hanging_deg", "up"), [(0, 1), (90, -1)], ids=["elbow", "knee"])


def follow(limb, estimate, hanging_deg=0, up=1):
    """All in degrees above where the limb hangs, at 100 Hz; and the first fault."""
    guard = LeaderGuard(AngleChannel(0, -15, 170), hanging_deg, -up, 100)
    allowed = []
    for limb_deg, estimate_deg in np.broadcast(limb, estimate):
        samples = Samples(np.array([[0, hanging_deg + up * limb_deg]]), False, True)
        fault = guard.check(samples, hanging_deg + up * float(estimate_deg), True).fault
        allowed.append(up * (guard.allowed_deg - hanging_deg))
        if fault is not Fault.NONE:
            break
    return np.array(allowed), fault


LIFT = np.interp(np.arange(800), (50, 250, 450, 650), (0, 80, 80, 0))


@JOINTS
def test_an_estimate_that_the_limb_bears_out_passes_unchanged(hanging_deg, up):
    late = np.roll(LIFT, 20)
    assert follow(LIFT, late, hanging_deg, up)[0] == pytest.approx(late)


@JOINTS
def test_emg_alone_lifts_nothing_beyond_the_limb(hanging_deg, up):
    allowed, _ = follow(LIFT / 2, 90, hanging_deg, up)
    assert allowed.max() < 46
    assert allowed[-1] < 5


@JOINTS
def test_the_sensor_alone_lifts_nothing(hanging_deg, up):
    assert follow(np.full(200, 80), 2, hanging_deg, up)[0].max() == pytest.approx(2)


def test_emg_alone_does_not_drop_a_limb_that_is_still_raised():
    allowed, _ = follow(LIFT[:440], np.where(np.arange(440) < 350, LIFT[:440], 0))
    assert allowed[350:].min() > 70


def test_one_bad_reading_widens_nothing():
    limb = np.zeros(100)
    limb[50] = 15
    assert follow(limb, 20)[0].max() < 5


def test_only_a_lasting_disagreement_asks_for_a_new_calibration():
    assert follow(np.zeros(2000), np.tile(np.repeat([60, 0], 250), 4))[1] is Fault.NONE
    allowed, fault = follow(np.zeros(2000), 60)
    assert (fault, len(allowed)) == (Fault.DISAGREES, pytest.approx(800, abs=5))


@pytest.mark.parametrize("bad", [math.nan, -20, 185])
def test_a_lost_sensor_latches(bad):
    allowed, fault = follow([0] * 20 + [bad] * 20, 0)
    assert (fault, len(allowed)) == (Fault.ANGLE_SENSOR, pytest.approx(25, abs=1))


def test_a_sensor_that_leaps_is_not_believed():
    allowed, fault = follow([0] * 20 + [70] * 20, 70)
    assert (fault, allowed.max() < 5) == (Fault.ANGLE_SENSOR, True)


@JOINTS
def test_a_sensor_that_creeps_up_while_the_muscles_rest_has_slipped(hanging_deg, up):
    creeping = 0.03 * np.arange(2000)
    allowed, fault = follow(creeping, 0, hanging_deg, up)
    assert (fault, creeping[len(allowed)] < 16) == (Fault.SLIPPED, True)


def test_a_limb_that_sinks_with_its_muscles_at_rest_has_not_slipped():
    assert follow(LIFT, np.where(np.arange(800) < 460, LIFT, 0))[1] is Fault.NONE
