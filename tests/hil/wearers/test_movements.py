import numpy as np
import pytest

from myoexo.errors import InputError
from myoexo.hil.wearers import movements


def holds(movement):
    spans, angles = np.diff(movement.times_s), np.array(movement.angles_deg)
    still = (np.diff(angles) == 0) & (angles[1:] > 0)
    return angles[1:][still].tolist(), spans[still]


def test_continuous_is_pangs_protocol():
    movement = movements.continuous(repeats=2)
    assert movement.seconds == 24
    assert movement.target_deg([1, 3, 5, 8, 9, 12, 14, 99]).tolist() == [
        0,
        30,
        90,
        90,
        60,
        0,
        30,
        0,
    ]


@pytest.mark.parametrize(
    ("step", "levels"), [(30, [30, 60, 90, 60, 30]), (20, [20, 40, 60, 80, 60, 40, 20]), (90, [90])]
)
def test_steps_hold_for_three_seconds_up_and_down(step, levels):
    angles, spans = holds(movements.steps(step, repeats=2))
    assert angles == levels * 2
    assert spans == pytest.approx(3)


@pytest.mark.parametrize("seconds", [0.2, *np.random.default_rng(0).uniform(1, 900, 5)])
def test_therapy_lasts_long_enough_and_stays_inside_the_calibration(seconds):
    therapy, calibration = movements.therapy(seconds), movements.calibration()
    assert seconds <= therapy.seconds < seconds + 10
    assert therapy.target_deg([1.0, 2.0, therapy.seconds]) == pytest.approx([0, 30, 0])
    assert max(therapy.angles_deg) == max(calibration.angles_deg) == 100
    assert 90 <= calibration.seconds <= 120


def test_joined_movements_never_jump():
    raised = movements.Movement((0.0, 1.0), (60.0, 60.0))
    joined = movements.rest(1) + raised + movements.steps(10) + movements.calibration()
    speeds = np.abs(np.diff(joined.angles_deg) / np.diff(joined.times_s))
    assert set(speeds.round(6)) == {0, 30}
    assert joined.target_deg([2, 3.5, 6]).tolist() == [30, 60, 0]


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf])
@pytest.mark.parametrize(
    "make",
    [movements.rest, movements.therapy, movements.steps, lambda top: movements.continuous(1, top)],
)
def test_impossible_movements_are_refused(make, bad):
    with pytest.raises(InputError):
        make(bad)
