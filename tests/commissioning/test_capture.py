"""Captures, played to the drivers."""

import json

import pytest

from myoexo.commissioning.capture import Capture, play
from myoexo.commissioning.empty_device import EmptyDevice
from myoexo.hil import staging
from myoexo.hil.virtual_time import VirtualClock
from myoexo.rig.rig_file import template, template_names

KINDS = {template(name).drive.kind: name for name in reversed(template_names())}


def captured(name):
    world, capture = staging.stage(rig := template(name), 3), Capture()
    with (device := EmptyDevice(rig, VirtualClock(world), capture)).opened(device.clock):
        device.arm()
    return rig, json.loads(json.dumps(capture.openings[0], allow_nan=False))


@pytest.mark.parametrize("name", KINDS.values())
def test_a_driver_that_is_played_its_capture_reports_the_same(name):
    rig, opening = captured(name)
    then, now = zip(*play(rig.drive, opening), strict=True)
    assert now == then
    assert now[-1][3], "it was enabled"


def test_a_command_that_is_read_back_can_be_kept():
    world = staging.stage(rig := template("knee"), 3)
    assert json.dumps(EmptyDevice(rig, VirtualClock(world)).command)


def test_a_driver_that_reads_the_bytes_otherwise_is_found_out():
    rig, opening = captured("knee")
    then, now = list(play(rig.changed(drive={"zero_deg": 5}).drive, opening))[-1]
    assert now[0] == pytest.approx(then[0] - 5)
