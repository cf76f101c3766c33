"""A lab's own law in the loop's real process. Only outcomes are checked here, never times."""

import time

import numpy as np
import pytest

from myoexo import InputError, MyoexoError
from myoexo.hil import staging
from myoexo.hil.faults import judge
from myoexo.hil.real_time import served
from myoexo.hil.virtual_time import measure
from myoexo.hil.wearers.cohort import Wearer
from myoexo.hil.world import PLANT
from myoexo.rig.rig_file import template
from myoexo.runtime.operator_keys import ARM_KEY, QUIT_KEY
from myoexo.runtime.realtime import RealClock
from myoexo.runtime.ring import Ring
from myoexo.runtime.tick_status import are_active, fault_text, finding, is_armed
from myoexo.session.folder import open_session
from myoexo.session.info import new_info
from myoexo.session.live import LiveSession
from myoexo.session.replay import replay

pytestmark = pytest.mark.long

SOURCE = """
import ctypes, itertools
from myoexo import Torque
from myoexo.hil.cases.hostile_laws import Hostile

pushes, chatters = Hostile("pushes", (Torque,), -1000), Hostile("chatters", (Torque,), -1000, 0.9)
hangs, raises = (Hostile(manner, (Torque,), -1000, after_s=1.5) for manner in ("hangs", "raises"))

def spins(now):
    return Torque(-1000 if now.active_s < 1.5 else sum(itertools.repeat(0)))

def crashes(now):
    return Torque(-1000 if now.active_s < 1.5 else ctypes.string_at(0))
"""


class Run:
    """A limp leg under the law. It arms again after a stop that is this computer's doing."""

    def __init__(self, tmp_path, name):
        (tmp_path / "lab.py").write_text(SOURCE)
        self.folder, self.said, self.error = tmp_path / "session", None, None
        world = staging.stage(template("knee"), 60, wearer=Wearer(doing="resting"))
        limb, clock, plant = measure(world, world.rig), RealClock(), Ring(PLANT)
        with served(world, clock, plant) as rig:
            options = {"info": new_info(), "keyboard": None, "others": {"plant": plant}}
            law = f"{tmp_path}/lab.py:{name}"
            try:
                with LiveSession(
                    rig, None, self.folder, clock, loop=None, law=law, limb=limb, **options
                ) as live:
                    self._attend(live)
            except MyoexoError as error:
                self.error = error
            time.sleep(0.3)
            self.after = plant.take()

    def _attend(self, live):
        active_ticks, end_s = 0, time.monotonic() + 60
        for ticks in live.ticks():
            assert time.monotonic() < end_s, fault_text(ticks[-1], live.rig)
            active_ticks += are_active(ticks).sum()
            if finding(ticks[-1], "fault").fault.name.startswith("LAW_"):
                self.said = fault_text(ticks[-1], live.rig, live.law_name)
            if self.said or active_ticks > 4000:
                live.loop.order(QUIT_KEY)
            elif not is_armed(ticks[-1]):
                active_ticks = 0
                live.loop.order(ARM_KEY)

    def ended_within_the_limits(self):
        session = open_session(self.folder)
        plant = {n: np.concatenate([session.plant[n], self.after[n]]) for n in PLANT.names}
        assert np.ptp(plant["joint_deg"]) > 30
        assert [c for c in judge.within_limits(plant, session.rig, limp=True) if not c.passed] == []
        assert not (plant["powered"][-1] or plant["driving"][-1])
        return replay(session).differing_ticks == 0

    def traceback(self):
        return (self.folder / "law-errors.txt").read_text()


@pytest.mark.parametrize("name", ["pushes", "chatters"])
def test_a_law_that_asks_for_too_much_is_bounded(tmp_path, name):
    run = Run(tmp_path, name)
    assert (run.error, run.said) == (None, None)
    assert run.ended_within_the_limits()


@pytest.mark.parametrize(("name", "words"), [("hangs", "took too long"), ("raises", "raised an")])
def test_a_law_that_fails_is_named_and_its_traceback_kept(tmp_path, name, words):
    run = Run(tmp_path, name)
    assert run.error is None
    assert f"the law lab.py:{name} {words}" in run.said
    assert "in _fail" in run.traceback()
    assert run.ended_within_the_limits()


@pytest.mark.parametrize(("name", "words"), [("spins", "hung"), ("crashes", "crashed")])
def test_s8_compiled_code_that_never_returns_loses_the_power_and_ends(tmp_path, name, words):
    run = Run(tmp_path, name)
    assert f"The law lab.py:{name} {words}" in str(run.error)
    assert f"in {name}" in run.traceback()
    assert run.ended_within_the_limits()


def test_a_law_that_does_not_load_powers_nothing_and_leaves_no_folder(tmp_path):
    run = Run(tmp_path, "absent")
    assert isinstance(run.error, InputError)
    assert "lab.py has no absent" in str(run.error)
    assert not (run.folder.exists() or run.after["powered"].any())
