"""What a stuck or lost I2C chip may cost the loop, on the virtual clock."""

import numpy as np
import pytest

from myoexo.controller.interfaces import MS, Request
from myoexo.errors import InputError
from myoexo.hil import staging
from myoexo.hil.devices.harness import UnoLane
from myoexo.hil.virtual_time import VirtualClock, rehearse
from myoexo.hil.wearers.cohort import Wearer
from myoexo.rig.rig_file import template
from myoexo.rig.sampler import open_sampler


def ticks(sampler, clock, ms, power):
    """How long each took, and the last angle of the rig's last sensor."""
    lengths_ms, angle_deg, end_ns = [], np.nan, clock.now_ns() + ms * MS
    while clock.now_ns() < end_ns:
        clock.sleep_until(now_ns := clock.now_ns() + MS)
        rows = sampler.read(now_ns).rows
        sampler.feed(power, now_ns)
        lengths_ms.append((clock.now_ns() - now_ns) / MS)
        angle_deg = rows[-1, -1] if len(rows) else angle_deg
    return np.array(lengths_ms), angle_deg


@pytest.mark.parametrize("name", ["elbow-ads1115", "knee"])
def test_a_stuck_bus_is_mostly_left_alone_and_is_taken_up_again(name):
    clock = VirtualClock(world := staging.stage(template(name), 3))
    with open_sampler(world.rig, clock) as sampler:
        ticks(sampler, clock, 50, True)
        (bus := world.buses["/dev/i2c-1"]).stuck = True
        lengths_ms, _ = ticks(sampler, clock, 1900, True)
        assert lengths_ms.max() == 12
        assert np.count_nonzero(lengths_ms) <= 4
        assert np.count_nonzero(ticks(sampler, clock, 2500, False)[0]) in range(2, 7)
        bus.stuck = False
        assert np.isfinite(ticks(sampler, clock, 1100, False)[1])


@pytest.mark.parametrize("name", ["elbow-imu", "elbow-ads1115", "knee"])
def test_a_lost_chip_is_found_under_power_and_the_search_does_not_drop_the_line(name):
    rig = template(name)
    rig = rig.changed(gpio={"timer_ms": 20}) if rig.gpio else rig
    clock = VirtualClock(world := staging.stage(rig, 9))
    with open_sampler(rig, clock) as sampler:
        (bus := world.buses["/dev/i2c-1"]).stuck = True
        ticks(sampler, clock, 200, False)
        lengths_ms, _ = ticks(sampler, clock, 5000, True)
        assert lengths_ms.max() == 12
        assert np.diff(np.flatnonzero(lengths_ms)).min() > 90
        bus.stuck = False
        assert np.isfinite(ticks(sampler, clock, 2100, True)[1])
        assert sampler.read(clock.now_ns()).powered


def test_an_mpu6050_is_woken_after_a_dip_in_its_supply():
    clock = VirtualClock(world := staging.stage(template("elbow-imu"), 3))
    with open_sampler(world.rig, clock) as sampler:
        true_deg = ticks(sampler, clock, 50, True)[1]
        registers = bytes((chip := world.sensors[0]).registers[0x19:0x1D])
        chip.reset()
        assert np.isnan(ticks(sampler, clock, 100, True)[1])
        assert ticks(sampler, clock, 100, True)[1] == pytest.approx(true_deg, abs=3)
        assert chip.registers[0x19:0x1D] == registers


def test_arming_waits_until_a_lost_sensor_is_back(tmp_path):
    world = staging.stage(rig := template("knee"), 4, wearer=Wearer(doing="resting"))
    for after_ms, stuck in (1000, True), (1150, False):
        world.later(after_ms, lambda s=stuck: setattr(world.buses["/dev/i2c-1"], "stuck", s))
    events = [(1.5, Request.ARM), (2.8, Request.ARM)]
    ticks = rehearse(world, staging.calibrated(rig), tmp_path, 3.6, events).ticks
    assert list(ticks["obstacle"][ticks["request"] == "arm"]) == ["angle_sensor", "none"]
    assert "active" in ticks["state"]


def test_one_time_out_loses_no_sensor():
    clock = VirtualClock(world := staging.stage(template("knee"), 3))
    with open_sampler(world.rig, clock) as sampler:
        ticks(sampler, clock, 50, True)
        (bus := world.buses["/dev/i2c-1"]).stuck = True
        world.later(8, lambda: setattr(bus, "stuck", False))
        lengths_ms, angle_deg = ticks(sampler, clock, 100, True)
        assert lengths_ms.max() == 12
        assert np.isfinite(angle_deg)


def test_an_as5600_whose_dir_pin_floats_is_not_followed_and_is_named_at_opening():
    clock = VirtualClock(world := staging.stage(template("knee"), 3))
    with open_sampler(world.rig, clock) as sampler:
        true_deg = ticks(sampler, clock, 50, False)[1]
        world.sensors[0].dir_high = True
        assert np.isnan(ticks(sampler, clock, 500, False)[1])
        world.sensors[0].dir_high = False
        assert ticks(sampler, clock, 50, False)[1] == pytest.approx(true_deg, abs=2)
    world.later(50, lambda: setattr(world.sensors[0], "dir_high", True))
    with pytest.raises(InputError, match="DIR pin"), open_sampler(world.rig, clock):
        pass


@pytest.mark.parametrize(
    ("size", "arrivals_ms"), [(16, [4.096] * 4), (49, [1.98] * 2 + [3.98] * 2)]
)
def test_an_uno_flushes_on_its_timer_or_above_96_bytes(size, arrivals_ms):
    lane = UnoLane(500_000)
    for n in range(4):
        lane.send(bytes(size), n * MS)
    assert [time_ns / MS for time_ns, _ in lane.arrivals(9 * MS)] == arrivals_ms
