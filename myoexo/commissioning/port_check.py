"""Whether this computer's ports, buses and pins are set up for a rig, from files under `root`."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from myoexo.commissioning import host_files
from myoexo.commissioning.host_files import first_match, read_bytes, read_texts
from myoexo.commissioning.results import Result, judged
from myoexo.drivers.ports import EMULATED
from myoexo.rig.rig_file import Rig

GOVERNORS = "sys/devices/system/cpu/cpufreq/policy*/scaling_governor"
_I2C_HZ = 400_000
_CORE_MHZ = 500  # a Pi 4 divides its buses' clocks from this, even while the core idles at 200
_LATENCY_MS = 1  # the least that an FTDI takes; its default is 16
_GROUPS = {"/dev/i2c": "i2c", "/dev/spi": "spi", "/dev/gpio": "gpio"}
_BOOT = "Run deploy/install.sh, or set {} in /boot/firmware/config.txt. Then reboot."


def check_ports(rig: Rig, root: Path) -> Iterator[Result]:
    tables = rig.source, rig.drive, rig.gpio, *rig.sensors
    ports = dict.fromkeys(each.port for each in tables if each and each.port.startswith("/"))
    for port in ports:
        yield from _port(root, port)
    chip, gpio = host_files.pi_chip(root), rig.gpio
    if chip == host_files.PI_4 and any(port.startswith(("/dev/i2c", "/dev/spi")) for port in ports):
        yield _core_clock(root)
    if chip and gpio and gpio.power_pin is not None and not gpio.port.startswith(EMULATED):
        yield _pin_release(root, chip, timed=gpio.timer_ms is not None)


def _port(root: Path, port: str) -> Iterator[Result]:
    path = root / port.lstrip("/")
    if not os.path.exists(path):  # noqa: PTH110, as Path.exists raises in a forbidden folder
        remedy = "Plug the device in, turn its bus on with raspi-config, or correct the rig's port."
        if port.startswith("/dev/myoexo-"):
            remedy = (
                "Plug the device in, and run deploy/install.sh, which creates this name. For a "
                "device that it does not know, give the port's name in /dev/serial/by-id."
            )
        yield Result(port, "failure", "missing", remedy)
        return
    group = next((group for start, group in _GROUPS.items() if port.startswith(start)), "dialout")
    usable = os.access(path, os.R_OK | os.W_OK)
    remedy = f"Add your user to the {group} group, and log in again."
    yield judged(port, usable, "permitted" if usable else "not permitted", remedy, "failure")
    if group == "i2c":
        cell = read_bytes(root / "sys/bus/i2c/devices" / path.name / "of_node/clock-frequency")
        clock_hz = int.from_bytes(cell, "big")
        yield judged(
            "I2C clock",
            clock_hz >= _I2C_HZ,
            f"{clock_hz / 1000:g} kHz on {port}" if clock_hz else f"unknown on {port}",
            _BOOT.format(f"dtparam=i2c_arm_baudrate={_I2C_HZ}"),
        )
    elif group == "dialout":
        yield from _serial_port(root, port, path)


def _serial_port(root: Path, port: str, path: Path) -> Iterator[Result]:
    if re.fullmatch(r"/dev/tty(ACM|USB)\d+", port):
        text = f"{port} depends on the order in which devices are plugged in"
        remedy = "Give the device's /dev/myoexo- name, or its name in /dev/serial/by-id."
        yield Result("port name", "warning", text, remedy)
    elif port.startswith("/dev/myoexo-"):
        by_serial = sorted(f"/dev/{each.name}" for each in path.parent.glob(f"{path.name}-*"))
        if len(by_serial) > 1:
            text = f"{port} may be any of {len(by_serial)} adapters"
            yield Result("port name", "warning", text, f"Give {' or '.join(by_serial)}.")
    device = root / "sys/bus/usb-serial/devices" / path.resolve().name
    if timer_ms := first_match(device, "latency_timer", r"^(\d+)"):
        yield judged(
            "latency timer",
            int(timer_ms) <= _LATENCY_MS,
            f"{timer_ms} ms on {port}",
            f"Run deploy/install.sh, whose udev rules set it to {_LATENCY_MS} ms.",
        )


def _core_clock(root: Path) -> Result:
    settings = host_files.pi_4_boot_settings(root)
    least_mhz = settings.get("core_freq_min", "")
    if set(read_texts(root, GOVERNORS)) == {"performance"}:
        return Result("core clock", "ok", "held by the performance governor")
    if settings.get("force_turbo") == "1" or (
        least_mhz.isdecimal() and int(least_mhz) >= _CORE_MHZ
    ):
        return Result("core clock", "ok", "held by config.txt, from the boot after it was set")
    text = "an idle Pi 4 runs I2C and SPI at 40 % of their set clock"
    return Result("core clock", "warning", text, _BOOT.format(f"core_freq_min={_CORE_MHZ}"))


def _pin_release(root: Path, chip: str, timed: bool) -> Result:
    """A kernel may hold both modules, so only the header's counts. One without the parameter is
    not trusted to let go. A timer runs out on a line that stays high, and so still cuts power."""
    module = "pinctrl_rp1" if chip == host_files.PI_5 else "pinctrl_bcm2835"
    persists = read_texts(root, f"sys/module/{module}/parameters/persist_gpio_outputs")
    if persists == ["N"]:
        return Result("pin release", "ok", "gpio.power_pin is let go if myoexo is killed")
    text = f"gpio.power_pin {'stays' if persists else 'may stay'} driven if myoexo is killed, "
    text += "so only the timer would cut motor power" if timed else "leaving the motor powered"
    remedy = ("" if persists else "Upgrade the kernel. ") + _BOOT.format("dtparam=strict_gpiod")
    return Result("pin release", "warning" if timed else "failure", text, remedy)
