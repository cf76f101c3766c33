"""The compiled tick as a whole: its record, and the same code run as plain Python."""

import os
import subprocess
import sys

import pytest

from myoexo.controller.tick_record import Tick
from myoexo.hil import staging
from myoexo.rig.rig_file import template
from myoexo.runtime.tick_records import TICK


def leaves(dtype):
    for name in dtype.names:
        yield from leaves(dtype[name]) if dtype[name].names else [dtype[name]]


def test_the_ring_reads_the_controllers_record_field_for_field():
    assert list(leaves(Tick().dtype)) == list(leaves(TICK))


@pytest.mark.long
@pytest.mark.parametrize(("name", "method"), [("elbow", "hill"), ("knee", "hill")])
def test_uncompiled_it_replays_a_session_bit_for_bit(play, name, method):
    profile = staging.calibrated(rig := template(name), method)
    session = play(seconds=3, rig=rig, profile=profile)
    command = [sys.executable, "-m", "myoexo", "replay", session.folder]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "active" in session.ticks["state"]
