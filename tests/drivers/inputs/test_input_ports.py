"""The real I2C and SPI ports as far as the kernel, and the templates that use the inputs."""

import ctypes
import errno
import fcntl
import os
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
import smbus2

from myoexo.controller.interfaces import MS
from myoexo.drivers.links.i2c import open_i2c
from myoexo.drivers.links.spi import open_spi
from myoexo.drivers.ports import RealPorts
from myoexo.errors import InputError
from myoexo.hil import staging
from myoexo.hil.real_time import served
from myoexo.hil.virtual_time import record
from myoexo.hil.wearers import myoware
from myoexo.hil.wearers.playback import Playback
from myoexo.hil.wearers.strapped_limb import Fixture
from myoexo.hil.world import World
from myoexo.rig.rig_file import template
from myoexo.rig.sampler import open_sampler
from myoexo.runtime.realtime import RealClock

SETTINGS = {}  # the last that the kernel was given
HOLDER = "import fcntl, sys; fcntl.lockf(f := open(sys.argv[1], 'w'), 2); print(); input()"


@pytest.fixture
def port(tmp_path):
    (path := tmp_path / "port").touch()
    return str(path)


@pytest.fixture
def messages(monkeypatch):
    """Stands in for the kernel behind smbus2, with a chip at 0x48."""
    seen = []

    def ioctl(fd, request, argument):
        if request == smbus2.smbus2.I2C_RDWR:
            seen.append([(m.addr, m.flags, m.len) for m in argument.msgs[: argument.nmsgs]])
            last = argument.msgs[argument.nmsgs - 1]
            if last.addr != 0x48:
                raise OSError(errno.EREMOTEIO, "no acknowledgement")
            if last.flags:
                ctypes.memmove(last.buf, b"\x33\x90", 2)
        elif isinstance(argument, int):
            SETTINGS[request] = argument

    monkeypatch.setattr(smbus2.smbus2, "ioctl", ioctl)
    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    return seen


def test_i2c_keeps_the_byte_order_and_is_shared_within_a_rig(port, messages):
    with open_i2c(port, "source") as bus, open_i2c(port, "sensors") as other:
        assert bus.transfer(0x48, b"\0", 2) == b"\x33\x90"
        assert bus.transfer(0x48, b"\1\2\3", 0) == b""
        assert other.transfer(0x36, b"", 2) is None
    assert messages == [[(0x48, 0, 1), (0x48, 1, 2)], [(0x48, 0, 3)], [(0x36, 1, 2)]]


def test_i2c_gets_the_kernels_shortest_time_out_and_no_retries(port, messages):
    SETTINGS.clear()
    with open_i2c(port, "source"):
        assert SETTINGS == {0x0701: 0, 0x0702: 1}  # linux/i2c-dev.h


def test_a_port_that_another_program_holds_is_refused(port, messages):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", HOLDER, port], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="another program"):
            open_i2c(port, "source").__enter__()
        holder.communicate(b"\n")


@pytest.mark.parametrize("opener", [open_i2c, open_spi])
def test_a_missing_or_wrong_port_is_refused(opener, port):
    if opener is open_spi:
        pytest.importorskip("spidev")
    with pytest.raises(InputError, match=r"raspi-config, or correct source\.port"):
        opener(port + "0", "source").__enter__()
    with pytest.raises(InputError, match=r"is not an (I2C|SPI) port"):
        opener(port, "source").__enter__()


def test_a_forbidden_port_names_the_group(port, monkeypatch):
    def forbid(*_):
        raise PermissionError(errno.EACCES, "denied")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="i2c group"):
        patch.setattr(os, "open", forbid)
        open_i2c(port, "source").__enter__()


def test_spi_runs_in_mode_0_at_1_mhz_and_names_its_extra(port, monkeypatch):
    with open(port, "w") as file:  # noqa: PTH123
        device = SimpleNamespace(
            open_path=str, close=str, fileno=file.fileno, xfer2=lambda data: data[::-1]
        )
        monkeypatch.setitem(sys.modules, "spidev", SimpleNamespace(SpiDev=lambda: device))
        with open_spi(port, "source") as bus:
            assert bus.transfer(0, b"\1\2\3", 3) == b"\3\2\1"
    assert (device.mode, device.max_speed_hz) == (0, 1_000_000)
    monkeypatch.setitem(sys.modules, "spidev", None)
    with pytest.raises(InputError, match="extra `pi`"):
        open_spi(port, "source").__enter__()


def test_rect_is_raw_folded_about_its_middle():
    skin_mv = np.random.default_rng(0).normal(size=500)
    assert myoware.myoware(skin_mv, "rect") == pytest.approx(
        np.abs(myoware.myoware(skin_mv, "raw") - 2.5)
    )


@pytest.mark.parametrize("name", ["elbow-ads1115", "elbow-imu", "elbow-sketch", "knee-mcp3208"])
def test_a_template_opens_in_real_time(name, monkeypatch):
    monkeypatch.setattr(
        "myoexo.drivers.inputs.adc_scan._ENOUGH", 0.05
    )  # this computer's speed is no test
    clock = RealClock(time.monotonic_ns())
    ports, blocks = RealPorts(clock), []
    world = staging.stage(template(name), 2)
    with served(world, clock) as rig, open_sampler(rig, ports) as sampler:
        for _ in range(200):
            clock.sleep_until(clock.now_ns() + MS)
            blocks.append(sampler.read(clock.now_ns()).rows)
    typical = dict(zip(rig.names, np.nanmedian(np.concatenate(blocks)[:, 1:], 0), strict=True))
    assert abs(typical.pop("elbow_deg", 0)) < 10
    assert typical.pop("joint_deg", 100) == pytest.approx(100, abs=5)  # a seated knee
    assert list(typical.values()) == pytest.approx([0] * len(typical), abs=0.2)  # at rest


@pytest.mark.parametrize("own", ["sensor", "potentiometer"])
def test_joint_deg_is_the_devices_angle_and_elbow_deg_the_limbs(own):
    rig = template("elbow-ads1115").changed(source={"rate_hz": 100})
    stored = rig.model_dump(exclude_none=True)
    if own == "sensor":
        stored["sensors"].append(stored["sensors"][0] | {"name": "joint_deg", "port": "other"})
    else:
        stored["channels"].append({"name": "joint_deg", "input": 3, "per_volt": 50.0})
    rig = rig.changed(**stored)
    limb = Playback(*[np.ones((1, 4), np.uint16)] * 2, {"elbow_deg": np.array([20.0])})
    sampled = record(World(rig, limb, Fixture(70.0)), 0.1)
    assert sampled["joint_deg"] == pytest.approx(70, abs=0.2)
    assert sampled["elbow_deg"] == pytest.approx(20, abs=0.1)
