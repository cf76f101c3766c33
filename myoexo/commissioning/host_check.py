"""Whether this computer can keep a rig's time. All of it is read from files under `root`."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from myoexo.commissioning.results import Level, Result, judged
from myoexo.rig.rig_file import Rig
from myoexo.runtime.realtime import PRIORITY

_CAP_IPC_LOCK, _CAP_SYS_NICE = 14, 23
_ELF_64 = b"\x7fELF\x02"
_I2C_HZ = 400_000
_THROTTLING_C = 80
# The Pi's firmware sets these bits while each lasts, and the same 16 higher once it has happened.
_THROTTLES = ("under-voltage", "a capped clock", "throttling", "the soft temperature limit")
_GROUPS = {"/dev/i2c": "i2c", "/dev/spi": "spi", "/dev/gpio": "gpio"}
_INSTALL = "Run deploy/install.sh, and log in again."


def check_host(rig: Rig, root: Path = Path("/")) -> list[Result]:
    tables = rig.source, rig.drive, rig.gpio, *rig.sensors
    ports = dict.fromkeys(each.port for each in tables if each and each.port.startswith("/"))
    return [
        _word_size(root),
        _right(root, "real-time priority", "realtime priority", PRIORITY, _CAP_SYS_NICE),
        _right(root, "memory lock", "locked memory", 1 << 30, _CAP_IPC_LOCK),
        _kernel(root),
        _governor(root),
        _throttling(root),
        *(result for port in ports for result in _port(root, port)),
    ]


def _bytes(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(8192)
    return b""


def _texts(root: Path, pattern: str) -> list[str]:
    texts = (_bytes(path).decode(errors="replace").strip() for path in sorted(root.glob(pattern)))
    return [text for text in texts if text]


def _match(root: Path, pattern: str, expression: str) -> str:
    found = re.search(expression, "\n".join(_texts(root, pattern)), re.MULTILINE)
    return found[1] if found else ""


def _word_size(root: Path) -> Result:
    """By this program, since the 32-bit Raspberry Pi OS boots a 64-bit kernel."""
    header = _bytes(root / "proc/self/exe")
    wide = header.startswith(_ELF_64)
    text = "64-bit" if wide else "32-bit" if header else "of unknown word size"
    remedy = "Install the 64-bit Raspberry Pi OS."
    return judged("system", wide, text, remedy, "failure" if header else "warning")


def _right(root: Path, name: str, limit: str, needed: int, capability: int) -> Result:
    soft = _match(root, "proc/self/limits", rf"^Max {limit}\s+(\d+|unlimited)")
    capabilities = int(_match(root, "proc/self/status", r"^CapEff:\s+([0-9a-f]+)") or "0", 16)
    given = soft == "unlimited" or int(soft or 0) >= needed or bool(capabilities >> capability & 1)
    return judged(name, given, "permitted" if given else "not permitted", _INSTALL)


def _kernel(root: Path) -> Result:
    release = "".join(_texts(root, "proc/sys/kernel/osrelease")) or "unknown"
    flagged = _texts(root, "sys/kernel/realtime") == ["1"]
    real_time = flagged or bool(_match(root, "proc/version", "(PREEMPT_RT)"))
    return judged(
        "kernel",
        real_time,
        f"{release}, {'with' if real_time else 'without'} PREEMPT_RT",
        "If ticks are missed, install linux-image-rpi-v8-rt and set kernel=kernel8_rt.img in "
        "/boot/firmware/config.txt.",
    )


def _governor(root: Path) -> Result:
    pattern = "sys/devices/system/cpu/cpufreq/policy*/scaling_governor"
    governors = set(_texts(root, pattern))
    return judged(
        "governor",
        governors <= {"performance"},
        ", ".join(sorted(governors)) or "this computer shows none",
        f"After each boot: echo performance | sudo tee /{pattern}",
    )


def _throttling(root: Path) -> Result:
    firmware = _match(root, "sys/devices/platform/*/*firmware/get_throttled", r"^(?:0x)?([\da-f]+)")
    bits = int(firmware or "0", 16)
    for monitor in root.glob("sys/class/hwmon/hwmon*"):  # newer kernels tell only this
        if _texts(monitor, "name") == ["rpi_volt"]:
            bits |= _texts(monitor, "in0_lcrit_alarm") == ["1"]
    milli_c = int(_match(root, "sys/class/thermal/thermal_zone0/temp", r"^(\d+)") or 0)
    bits |= (milli_c >= 1000 * _THROTTLING_C) << 3
    remedy = "Use a supply that holds 5.1 V under load, and a heat sink or fan."
    for shift, when in (0, "now"), (16, "since boot"):
        if causes := [cause for bit, cause in enumerate(_THROTTLES) if bits >> shift + bit & 1]:
            level: Level = "warning" if shift else "failure"
            return judged("throttling", False, f"{', '.join(causes)} {when}", remedy, level)
    return Result("throttling", "ok", "none reported")


def _port(root: Path, port: str) -> Iterator[Result]:
    path = root / port.lstrip("/")
    if not os.path.exists(path):  # noqa: PTH110, as Path.exists raises in a forbidden folder
        remedy = "Plug the device in, turn its bus on with raspi-config, or correct the rig's port."
        yield Result(port, "failure", "missing", remedy)
        return
    group = next((group for start, group in _GROUPS.items() if port.startswith(start)), "dialout")
    usable = os.access(path, os.R_OK | os.W_OK)
    remedy = f"Add your user to the {group} group, and log in again."
    yield judged(port, usable, "permitted" if usable else "not permitted", remedy, "failure")
    if group == "i2c":
        cell = _bytes(root / "sys/bus/i2c/devices" / path.name / "of_node/clock-frequency")
        clock_hz = int.from_bytes(cell, "big")
        yield judged(
            "I2C clock",
            clock_hz >= _I2C_HZ,
            f"{clock_hz / 1000:g} kHz on {port}" if clock_hz else f"unknown on {port}",
            f"Set dtparam=i2c_arm_baudrate={_I2C_HZ} in /boot/firmware/config.txt, and reboot.",
        )
