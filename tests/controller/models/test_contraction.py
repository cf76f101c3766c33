import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from myoexo.controller.models.torque.contraction import Fibre, advance_fibre, fibre_length

OPTIMAL_M, SLACK_M, PENNATION_RAD = 0.06, 0.39, 0.3


def fibre():
    return Fibre(
        optimal_m=OPTIMAL_M,
        slack_m=SLACK_M,
        height=math.sin(PENNATION_RAD),
        width=0.45,
        passive=1.0,
        fastest_s=10.0,
        tendon_strain=0.04,
        rise_s=0.015,
        fall_s=0.05,
    )


def drive(time_s):
    return 0.35 - 0.3 * np.cos(2 * np.pi * 1.3 * time_s)


def length_m(time_s):
    return 0.455 + 0.012 * np.sin(2 * np.pi * time_s)


def run(rate_hz, seconds=2.0):
    it, rows = fibre(), []
    for time_s in np.arange(round(seconds * rate_hz) + 1) / rate_hz:
        advance_fibre(it, drive(time_s), length_m(time_s), 1 / rate_hz)
        rows.append((it.force, it.activation, OPTIMAL_M * fibre_length(it)))
    return np.array(rows)


def test_force_activation_and_length_are_those_of_opensims_equilibrium_muscle():
    osim = pytest.importorskip("opensim")
    osim.Logger.removeFileSink()
    model, times_s = osim.Model(), np.arange(-10, 211) / 100
    body = osim.Body("end", 1.0, osim.Vec3(0), osim.Inertia(1))
    slider = osim.SliderJoint("slider", model.getGround(), body)
    moving, driving = osim.SimmSpline(), osim.SimmSpline()
    for time_s in times_s:
        moving.addPoint(time_s, length_m(time_s))
        driving.addPoint(time_s, drive(time_s))
    slider.updCoordinate().setPrescribedFunction(moving)
    slider.updCoordinate().setDefaultIsPrescribed(True)
    slider.updCoordinate().setDefaultValue(length_m(0))
    muscle = osim.Thelen2003Muscle("muscle", 1000, OPTIMAL_M, SLACK_M, PENNATION_RAD)
    muscle.set_FmaxMuscleStrain(1.0)
    muscle.set_Af(0.3)
    muscle.set_Flen(1.8)
    muscle.addNewPathPoint("origin", model.getGround(), osim.Vec3(0))
    muscle.addNewPathPoint("insertion", body, osim.Vec3(0))
    brain = osim.PrescribedController()
    model.addBody(body)
    model.addJoint(slider)
    model.addForce(muscle)
    brain.addActuator(muscle)
    brain.prescribeControlForActuator("muscle", driving)
    model.addController(brain)
    state = model.initSystem()
    muscle.setActivation(state, drive(0))
    model.equilibrateMuscles(state)
    manager, theirs = osim.Manager(model), []
    manager.initialize(state)
    for time_s in np.arange(20, 201) / 100:
        model.realizeDynamics(now := manager.integrate(time_s))
        force = muscle.getTendonForce(now) / 1000
        theirs.append((force, muscle.getActivation(now), muscle.getFiberLength(now)))
    errors = np.abs(run(1000)[200::10] - theirs).max(axis=0)
    print("worst force, activation and fibre length:", errors)
    assert np.ptp(theirs, axis=0)[0] > 0.4
    assert (errors < (0.01, 0.005, 0.0003)).all()


@pytest.mark.parametrize("activation", [0.5, 0.8, 1.0])
def test_a_held_muscle_settles_where_the_fibre_balances_the_tendon(activation):
    def forces(along):
        length = math.hypot(along, math.sin(PENNATION_RAD))
        stretch = ((0.45 - OPTIMAL_M * along) / SLACK_M - 1) / 0.04
        own = activation * math.exp(-((length - 1) ** 2) / 0.45) * along / length
        return own, 0.33 + 1.712 * (stretch - 0.609)

    it = fibre()
    for _ in range(2000):
        advance_fibre(it, activation, 0.45, 0.001)
    along = brentq(lambda x: np.subtract(*forces(x)), 0.5, 0.95)
    assert it.force == pytest.approx(forces(along)[0], rel=1e-3)


@pytest.mark.parametrize("rate_hz", [50, 100, 2000])
def test_the_rate_changes_little(rate_hz):
    assert np.abs(run(rate_hz)[:: rate_hz // 50] - run(1000)[::20])[10:, 0].max() < 0.02


@given(
    st.lists(st.tuples(st.floats(0, 1), st.floats(0.2, 0.55)), max_size=30), st.floats(1e-5, 0.1)
)
def test_any_jump_leaves_a_finite_force_that_only_pulls(samples, period_s):
    it = fibre()
    for each, metres in samples:
        advance_fibre(it, each, metres, period_s)
        assert 0 <= it.force < 50
        assert 0 <= it.activation <= 1
        assert 0.1 < fibre_length(it) < 3
