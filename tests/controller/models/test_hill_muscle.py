"""The full muscle model, and where its reduction holds (docs/researcher/elbow-angle-hill.md)."""

import math

import numpy as np
import pytest

from myoexo.controller.models import hill_muscle

LEVER, WEIGHT, INERTIA_S2 = 0.15, 0.05, 0.025


def needed(angle_deg, speed_deg_s=0.0, acceleration_deg_s2=0.0):
    motion = map(math.radians, (angle_deg, speed_deg_s, acceleration_deg_s2))
    return hill_muscle.needed_activation(*motion, LEVER, WEIGHT, INERTIA_S2)


def test_elastic_element_runs_from_slack_to_its_maximum():
    forces = [
        hill_muscle.elastic_force_n(stretch, 0.4, 3.0, 100.0) for stretch in (-0.1, 0.0, 0.2, 0.4)
    ]
    assert forces == pytest.approx([0, 0, 100 / (math.exp(1.5) + 1), 100])


def test_force_length_is_a_bell():
    assert hill_muscle.force_length(0.05) == 1
    assert [hill_muscle.force_length(x) for x in (-0.14, 0.24)] == pytest.approx(
        [math.exp(-0.5)] * 2
    )


def test_force_velocity_rises_from_nothing_to_its_eccentric_plateau():
    shares = [hill_muscle.force_velocity(speed, 1.0) for speed in np.linspace(-10, 10, 41)]
    assert (np.diff(shares) >= 0).all()
    assert shares[0] < 0.03
    assert shares[20] == pytest.approx(1, abs=0.03)
    assert shares[-1] == pytest.approx(0.1433 / 0.1074)


def test_fibre_speed_is_the_stretch_s_derivative():
    before, after = (hill_muscle.fibre_motion(1 + 2 * t, 2.0, LEVER)[0] for t in (-1e-6, 1e-6))
    assert hill_muscle.fibre_motion(1.0, 2.0, LEVER)[1] == pytest.approx((after - before) / 2e-6)


def test_needed_activation_balances_the_torques_of_equation_1():
    for angle, speed, acceleration in np.random.default_rng(0).uniform(
        (0.3, -2, -4), (2, 2, 4), (50, 3)
    ):
        active = hill_muscle.needed_activation(
            angle, speed, acceleration, LEVER, WEIGHT, INERTIA_S2
        )
        force = hill_muscle.muscle_force_n(
            active, *hill_muscle.fibre_motion(angle, speed, LEVER), 1.0, 0.0
        )
        net = (force - WEIGHT) * math.sin(angle)
        assert net == pytest.approx(WEIGHT * INERTIA_S2 * acceleration, abs=1e-12)


def test_equation_14_holds_for_a_still_arm():
    angles_deg = np.arange(91.0)
    active = [needed(angle) for angle in angles_deg]
    right = (LEVER * np.cos(np.radians(angles_deg)) - 0.05) ** 2
    assert np.abs(np.polyval(np.polyfit(active, right, 2), active) - right).max() < 1e-3 * np.ptp(
        right
    )


@pytest.mark.parametrize(("speed_deg_s", "percent"), [(30, 4), (-30, -4), (90, 14), (-90, -10)])
def test_what_dropping_the_speed_costs(speed_deg_s, percent):
    assert round(100 * (needed(90, speed_deg_s) / needed(90) - 1)) == percent


@pytest.mark.parametrize(("angle_deg", "percent"), [(90, 4), (10, 25)])
def test_what_dropping_the_inertia_costs(angle_deg, percent):
    assert round(100 * (needed(angle_deg, 0, 100) / needed(angle_deg) - 1)) == percent


def test_one_activation_fits_two_angles():
    active = [needed(angle) for angle in range(121)]
    assert np.argmin(active) == 71
    assert min(active[0], active[120]) > 1.1 * active[71]
