"""Which stops a stall explains, on the virtual clock."""

import numpy as np
import pytest

from myoexo.controller.interfaces import MS
from myoexo.hil.stalls import StallWatch
from myoexo.runtime.tick_records import TICK, WORDS


def stall(ms):
    return lambda clock: clock.sleep_until(clock.now_ns() + ms * MS)


def unplug(clock):
    clock.world.wires["drive"].unplug()


def press(clock):
    clock.world.press_stop()


def stops(session):
    """Fed in batches, as a live session's are."""
    ticks, watch = np.zeros(len(session.ticks["time_s"]), TICK), StallWatch()
    ticks["time_s"] = session.ticks["time_s"]
    for name in "state", "fault":
        ticks[name] = [WORDS[name].index(word) for word in session.ticks[name]]
    plant = np.rec.fromarrays(session.plant.values(), names=list(session.plant))
    for part, rows in zip(np.array_split(ticks, 30), np.array_split(plant, 30), strict=True):
        watch.feed(part, rows)
    return watch.stops


@pytest.mark.parametrize(
    ("events", "explained"),
    [
        ([(2.5, stall(80))], True),
        ([(2.5, unplug)], False),
        ([(2.1, stall(20)), (2.6, unplug)], False),
        ([(2.5, stall(10)), (2.52, unplug)], False),
        ([(2.5, stall(20)), (2.55, press)], False),
    ],
    ids=["a stall", "a cable", "a stall long before", "a harmless stall", "the button"],
)
def test_only_a_stall_that_could_have_caused_a_stop_explains_it(play, events, explained):
    (stop,) = stops(play(*events, seconds=3))
    assert stop.explained == explained


def test_the_stall_is_measured_and_laid_on_the_part_that_had_it(play):
    (stop,) = stops(play((2.5, stall(80)), seconds=3))
    assert (stop.held_up, stop.held_up_s) == ("the loop", pytest.approx(0.08, abs=0.002))
    session = play((2.5, unplug), seconds=3)
    session.plant["behind_s"] = np.where(np.isclose(session.plant["time_s"], 2.5), 0.12, 0)
    assert "held the simulator up for 120 ms" in str(*stops(session))
