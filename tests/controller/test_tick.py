"""The compiled tick as a whole: its record, its seam, and the same code run as plain Python."""

import os
import subprocess
import sys

import numpy as np
import pytest
from safety_bench import faults

from myoexo.controller.interfaces import Mode
from myoexo.controller.tick_record import tick_record
from myoexo.hil import staging, virtual_time
from myoexo.hil.faults import judge
from myoexo.rig.rig_file import template
from myoexo.rig.wiring import build_controller
from myoexo.runtime.tick_records import TICK


def leaves(dtype):
    for name in dtype.names:
        yield from leaves(dtype[name]) if dtype[name].names else [dtype[name]]


def test_the_ring_reads_the_controllers_record_field_for_field():
    assert list(leaves(tick_record().dtype)) == list(leaves(TICK))


@pytest.mark.parametrize(("angle_deg", "expected"), [(1e6, []), (np.nan, ["not_finite"])])
def test_a_law_in_plain_python_stands_behind_the_limiter(
    play, rig, monkeypatch, angle_deg, expected
):
    def law(state):
        state.therapy.wanted.mode, state.therapy.wanted.angle_deg = Mode.POSITION, angle_deg

    monkeypatch.setattr(virtual_time, "build_controller", lambda *it: build_controller(*it, law))
    session = play(seconds=4.5)
    assert faults(session) == expected
    assert session.plant["joint_deg"].max() == pytest.approx(0 if expected else 120, abs=1)
    assert all(check.passed for check in judge.within_limits(session.plant, rig))


@pytest.mark.long
@pytest.mark.parametrize(("name", "method"), [("elbow", "hill"), ("knee", "hill")])
def test_uncompiled_it_replays_a_session_bit_for_bit(play, name, method):
    profile = staging.calibrated(rig := template(name), method)
    session = play(seconds=3, rig=rig, profile=profile)
    command = [sys.executable, "-m", "myoexo", "replay", session.folder]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "active" in session.ticks["state"]
