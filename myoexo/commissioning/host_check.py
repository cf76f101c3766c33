"""Whether this computer can run a rig and keep its time, from its packages and from files under
`root`."""

import platform
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import InvalidVersion, Version

from myoexo.commissioning.host_files import board_model, first_match, read_bytes, read_texts
from myoexo.commissioning.port_check import GOVERNORS, check_ports
from myoexo.commissioning.results import Level, Result, judged
from myoexo.rig.rig_file import Rig
from myoexo.runtime.realtime import PRIORITY

_CAP_IPC_LOCK, _CAP_SYS_NICE = 14, 23
_ELF_64 = b"\x7fELF\x02"
_THROTTLING_C = 80
# The Pi's firmware sets these bits while each lasts, and the same 16 higher once it has happened.
_THROTTLES = ("under-voltage", "a capped clock", "throttling", "the soft temperature limit")
_EXTRAS = "pi", "formats"  # not dev, whose tools no session runs
_INSTALL = "Run deploy/install.sh, and log in again."


def check_host(rig: Rig, root: Path = Path("/")) -> list[Result]:
    return [
        _word_size(root),
        _packages(),
        _right(root, "real-time priority", "realtime priority", PRIORITY, _CAP_SYS_NICE),
        _right(root, "memory lock", "locked memory", 1 << 30, _CAP_IPC_LOCK),
        _kernel(root),
        _governor(root),
        _throttling(root),
        *check_ports(rig, root),
    ]


def versions(root: Path = Path("/")) -> dict[str, str]:
    """For a record or a bug report, so nothing here names a user or a host."""
    found = {
        "myoexo": "unknown",
        "python": platform.python_version(),
        "kernel": _release(root),
        "board": board_model(root) or platform.machine(),
    }
    with suppress(metadata.PackageNotFoundError):
        found["myoexo"] = metadata.version("myoexo")
    return found | {needed.name: version for needed, version in _installed()}


def _installed() -> Iterator[tuple[Requirement, str]]:
    """Each dependency that is present, with its version."""
    declared: list[str] = []
    with suppress(metadata.PackageNotFoundError):
        declared = metadata.requires("myoexo") or []
    for needed in map(Requirement, declared):
        if not needed.marker or any(needed.marker.evaluate({"extra": each}) for each in _EXTRAS):
            with suppress(metadata.PackageNotFoundError):
                yield needed, metadata.version(needed.name)


def _in_range(needed: Requirement, version: str) -> bool:
    with suppress(InvalidVersion):
        return needed.specifier.contains(Version(version), prereleases=True)
    return False


def _packages() -> Result:
    wrong = [(each, version) for each, version in _installed() if not _in_range(each, version)]
    if not wrong:
        return Result("packages", "ok", "none outside myoexo's ranges")
    found = ", ".join(f"{each.name} {version}" for each, version in wrong)
    wanted = " ".join(f"'{each.name}{each.specifier}'" for each, _ in wrong)
    text = f"outside myoexo's ranges: {found}"
    return Result("packages", "failure", text, f"In myoexo's environment: pip install {wanted}")


def _word_size(root: Path) -> Result:
    """By this program, since the 32-bit Raspberry Pi OS boots a 64-bit kernel."""
    header = read_bytes(root / "proc/self/exe")
    wide = header.startswith(_ELF_64)
    text = "64-bit" if wide else "32-bit" if header else "of unknown word size"
    remedy = "Install the 64-bit Raspberry Pi OS."
    return judged("system", wide, text, remedy, "failure" if header else "warning")


def _right(root: Path, name: str, limit: str, needed: int, capability: int) -> Result:
    soft = first_match(root, "proc/self/limits", rf"^Max {limit}\s+(\d+|unlimited)")
    capabilities = int(first_match(root, "proc/self/status", r"^CapEff:\s+([0-9a-f]+)") or "0", 16)
    given = soft == "unlimited" or int(soft or 0) >= needed or bool(capabilities >> capability & 1)
    return judged(name, given, "permitted" if given else "not permitted", _INSTALL)


def _release(root: Path) -> str:
    return "".join(read_texts(root, "proc/sys/kernel/osrelease")) or "unknown"


def _kernel(root: Path) -> Result:
    flagged = read_texts(root, "sys/kernel/realtime") == ["1"]
    real_time = flagged or bool(first_match(root, "proc/version", "(PREEMPT_RT)"))
    return judged(
        "kernel",
        real_time,
        f"{_release(root)}, {'with' if real_time else 'without'} PREEMPT_RT",
        "If ticks are missed, install linux-image-rpi-v8-rt and set kernel=kernel8_rt.img in "
        "/boot/firmware/config.txt.",
    )


def _governor(root: Path) -> Result:
    governors = set(read_texts(root, GOVERNORS))
    return judged(
        "governor",
        governors <= {"performance"},
        ", ".join(sorted(governors)) or "this computer shows none",
        f"After each boot: echo performance | sudo tee /{GOVERNORS}",
    )


def _throttling(root: Path) -> Result:
    firmware = first_match(
        root, "sys/devices/platform/*/*firmware/get_throttled", r"^(?:0x)?([\da-f]+)"
    )
    bits = int(firmware or "0", 16)
    for monitor in root.glob("sys/class/hwmon/hwmon*"):  # newer kernels tell only this
        if read_texts(monitor, "name") == ["rpi_volt"]:
            bits |= read_texts(monitor, "in0_lcrit_alarm") == ["1"]
    milli_c = int(first_match(root, "sys/class/thermal/thermal_zone0/temp", r"^(\d+)") or 0)
    bits |= (milli_c >= 1000 * _THROTTLING_C) << 3
    remedy = "Use a supply that holds 5.1 V under load, and a heat sink or fan."
    for shift, when in (0, "now"), (16, "since boot"):
        if causes := [cause for bit, cause in enumerate(_THROTTLES) if bits >> shift + bit & 1]:
            level: Level = "warning" if shift else "failure"
            return judged("throttling", False, f"{', '.join(causes)} {when}", remedy, level)
    return Result("throttling", "ok", "none reported")
