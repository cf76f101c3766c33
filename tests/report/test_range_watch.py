import re
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import myoexo
from myoexo.report import plots
from myoexo.report.range_watch import Passing, RangeWatch


def passings(angles, lows=40.0, active=True, cuts=()):
    watch, count = RangeWatch(), len(angles)
    columns = np.arange(count), angles, lows, 110.0, active
    for rows in np.split(np.arange(count), sorted(cuts)):
        watch.push(*(np.broadcast_to(each, count)[rows] for each in columns))
    return watch.passings


def test_each_passing_is_told_once_with_its_furthest_angle():
    angles = [90, 38, 36, 7, 39, 30, 50, 38, 50, np.nan, 115, 100]
    assert passings(angles) == [Passing(2, 40, 7), Passing(10, 110, 115)]


def test_a_limb_that_rests_outside_or_moves_unaided_has_passed_nothing():
    assert passings([0, 10, 30, 50, 60]) == []
    assert passings([50, 50, 50, 70], lows=[40, 60, 60, 60]) == []
    assert passings([50, 20, 20, 50], active=[True, False, True, True]) == []


@given(st.lists(st.floats(0, 130), min_size=1, max_size=30), st.sets(st.integers(0, 30)))
def test_the_blocks_size_changes_nothing(angles, cuts):
    assert passings(angles, cuts=cuts) == passings(angles)


def test_the_wearer_and_the_device_have_the_pages_colours():
    script = (Path(myoexo.__file__).parent / "web/static/draw.js").read_text()
    colours = dict(re.findall(r'(\w+) = "(#\w+)"', script))
    assert (colours["BLUE"], colours["ORANGE"]) == (plots.MEASURED, plots.DEVICE)
