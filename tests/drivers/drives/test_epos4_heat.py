"""A hot EPOS4, on either link."""

import numpy as np
import pytest
from drive_bench import Bench

from myoexo.controller.interfaces import Command, Mode
from myoexo.controller.safety.drive_checks import CONFIRM_NS
from myoexo.hil import staging
from myoexo.hil.virtual_time import rehearse
from myoexo.hil.wearers.strapped_limb import SERVO, StrappedLimb
from myoexo.rig.rig_file import template

EPOS4S = ["elbow", "elbow-canopen"]
HOLD = Command(Mode.POSITION, True, 85.0)


@pytest.mark.parametrize("name", EPOS4S)
def test_its_temperature_is_known_before_it_is_enabled_and_follows_while_it_holds(name):
    bench = Bench(name)
    with bench.open() as motor:
        bench.device.temperature_c = 41.5
        assert bench.arm(motor).temperature_c == 41.5
        for phase in range(18):
            bench.run(motor, 50 + phase, HOLD)
            bench.device.temperature_c = hot_c = 60.0 + phase
            joint = bench.run(motor, 46 - CONFIRM_NS // 1_000_000, HOLD)
            assert (joint.temperature_c, joint.enabled) == (hot_c, True)


@pytest.mark.parametrize("name", EPOS4S)
def test_reading_it_delays_no_set_point(name):
    bench = Bench(name, StrappedLimb(SERVO, 0.0, 60.0, 60.0))

    def swinging(n):
        bench.device.temperature_c = 30 + n // 100
        turn = n / 1000 * np.pi
        return Command(Mode.POSITION, True, 70 - 10 * np.cos(turn), 10 * np.pi * np.sin(turn))

    with bench.open() as motor:
        bench.arm(motor)
        assert bench.run(motor, 900, swinging).temperature_c >= 35
        assert set(np.diff(bench.sent)) == {bench.rig.drive.period_ms}


@pytest.mark.parametrize(("own", "written"), [(1050, 850), (700, 700)])
def test_on_serial_its_own_temperature_limit_is_only_lowered(own, written):
    bench = Bench("elbow")
    bench.device.objects[0x3201, 4] = own
    with bench.open():
        assert bench.device.objects[0x3201, 4] == written


@pytest.mark.long
@pytest.mark.parametrize("at_s", [3.0, 3.709, 4.425])
@pytest.mark.parametrize(
    ("name", "hot_c", "fault", "within_ms"),
    [
        ("elbow-canopen", 90.0, "hot", 50),
        ("elbow", 90.0, "drive_error", 50),
        ("elbow", 76.0, "hot", 1000),
    ],
)
def test_heat_ends_a_therapy(tmp_path, name, hot_c, fault, within_ms, at_s):
    world = staging.stage(rig := template(name), 6)
    world.later(1000 * at_s, lambda: setattr(world.drive, "temperature_c", hot_c))
    ticks = rehearse(world, staging.calibrated(rig), tmp_path, 6).ticks
    first = np.flatnonzero(ticks["state"] == "fault")[0]
    assert (ticks["state"][first - 1], ticks["fault"][first]) == ("active", fault)
    assert 0 < 1000 * (ticks["time_s"][first] - at_s) <= within_ms
    assert world.drive.error != 0x4210 or fault == "drive_error"
