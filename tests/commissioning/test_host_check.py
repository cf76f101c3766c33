"""What `myoexo check` finds on the computer, from a made-up root."""

import getpass
import os
import platform
from importlib import metadata
from pathlib import Path

import pytest

from myoexo.commissioning import host_check
from myoexo.commissioning.host_check import check_host
from myoexo.rig.rig_file import template

LIMITS = "Max locked memory         {0}   {0}   bytes\nMax realtime priority     {1}    {1}\n"
THROTTLED = "sys/devices/platform/soc/soc:firmware/get_throttled"
GOVERNOR = "sys/devices/system/cpu/cpufreq/policy0/scaling_governor"
I2C_CLOCK = "sys/bus/i2c/devices/i2c-1/of_node/clock-frequency"
BOARD = "sys/firmware/devicetree/base"
CONFIG = "boot/firmware/config.txt"
PERSIST = "sys/module/pinctrl_{}/parameters/persist_gpio_outputs"
PI_5 = {f"{BOARD}/compatible": "raspberrypi,5-model-b\0brcm,bcm2712\0"}
SOUND_PI = {
    f"{BOARD}/model": "Raspberry Pi 4 Model B Rev 1.4\0",
    f"{BOARD}/compatible": "raspberrypi,4-model-b\0brcm,bcm2711\0",
    CONFIG: "[pi4]\ncore_freq_min=500\n",
    PERSIST.format("bcm2835"): "N\n",
    "proc/self/exe": b"\x7fELF\x02\x01",
    "proc/self/limits": LIMITS.format("unlimited", 50),
    "proc/self/status": "Name:\tmyoexo\nCapEff:\t0000000000000000\n",
    "sys/kernel/realtime": "1\n",
    GOVERNOR: "performance\n",
    THROTTLED: "0\n",
    I2C_CLOCK: b"\x00\x06\x1a\x80",
    "dev/i2c-1": "",
    "dev/myoexo-ftdi": "",
}


def faults(results):
    results = list(results)
    assert all(bool(result.remedy) == (result.level != "ok") for result in results)
    return {result.name: result.level for result in results if result.level != "ok"}


def host(root, changes, rig=None):
    for name, content in (SOUND_PI | changes).items():
        if content is not None:
            (path := root / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return check_host(rig or template("elbow-ads1115"), root)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, {}),
        ({"proc/self/exe": b"\x7fELF\x01"}, {"system": "failure"}),
        ({"proc/self/limits": LIMITS.format("unlimited", 0)}, {"real-time priority": "warning"}),
        ({"proc/self/limits": LIMITS.format(8388608, 99)}, {"memory lock": "warning"}),
        ({"proc/self/limits": None, "proc/self/status": "CapEff:\t000001ffffffffff\n"}, {}),
        ({"sys/kernel/realtime": None}, {"kernel": "warning"}),
        ({GOVERNOR: "ondemand\n"}, {"governor": "warning"}),
        ({THROTTLED: "50000\n"}, {"throttling": "warning"}),
        ({THROTTLED: "50005\n"}, {"throttling": "failure"}),
        ({"sys/class/thermal/thermal_zone0/temp": "83000\n"}, {"throttling": "failure"}),
        ({I2C_CLOCK: b"\x00\x01\x86\xa0"}, {"I2C clock": "warning"}),
        ({"dev/myoexo-ftdi": None}, {"/dev/myoexo-ftdi": "failure"}),
    ],
)
def test_each_flaw_of_the_host_is_found_alone(tmp_path, changes, expected):
    assert faults(host(tmp_path, changes)) == expected


def test_a_forbidden_port_names_its_group(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may open anything
    remedies = {result.name: result.remedy for result in host(tmp_path, {})}
    assert "i2c group" in remedies["/dev/i2c-1"]
    assert "dialout group" in remedies["/dev/myoexo-ftdi"]


def level(results, name):
    return next((result.level for result in results if result.name == name), None)


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        (None, "warning"),
        ("#core_freq_min=500", "warning"),
        ("core_freq_min=250", "warning"),
        ("core_freq_min=fast", "warning"),
        ("core_freq_min=500\ncore_freq_min=200", "warning"),
        ("[pi5]\ncore_freq_min=500", "warning"),
        ("[cm4]\ncore_freq_min=500", "warning"),
        ("[none]\n[pi4]\ncore_freq_min=500", "warning"),
        ("[pi5]\ninclude mine.txt", "warning"),
        ("include config.txt", "warning"),
        ("[pi5]\n[pi4]\r\ncore_freq_min=550\r\n", "ok"),
        ("[none]\n[all]\ninclude mine.txt", "ok"),
        ("force_turbo=1", "ok"),
        pytest.param("# a long file\n" * 1000 + "core_freq_min=500", "ok", id="long"),
    ],
)
def test_the_core_clock_is_read_as_the_firmware_would(tmp_path, config, expected):
    files = {GOVERNOR: "ondemand", CONFIG: config, "boot/firmware/mine.txt": "core_freq_min=500"}
    assert level(host(tmp_path, files), "core clock") == expected


def test_the_installers_file_holds_the_core_clock(tmp_path):
    text = (Path(__file__).parents[2] / "deploy/myoexo.txt").read_text()
    assert level(host(tmp_path, {GOVERNOR: "ondemand", CONFIG: text}), "core clock") == "ok"


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("knee-mcp3208", {}, "warning"),
        ("knee", {GOVERNOR: "performance"}, "ok"),
        ("knee", {GOVERNOR: None}, "warning"),
        ("knee", PI_5, None),
        ("elbow", {}, None),
    ],
)
def test_the_core_clock_matters_to_a_pi_4s_buses(tmp_path, name, changes, expected):
    results = host(tmp_path, {GOVERNOR: "ondemand", CONFIG: ""} | changes, template(name))
    assert level(results, "core clock") == expected


@pytest.mark.parametrize(
    ("changes", "gpio", "expected"),
    [
        ({}, {}, "warning"),
        ({}, {"timer_ms": None}, "failure"),
        ({}, {"timer_ms": None, "power_pin": None}, None),
        ({}, {"port": "emulated:pins"}, None),
        ({PERSIST.format("bcm2835"): None}, {}, "warning"),
        ({PERSIST.format("rp1"): "N"}, {}, "warning"),
        (PI_5 | {PERSIST.format("rp1"): "N"}, {}, "ok"),
        (PI_5 | {PERSIST.format("rp1"): "Y", PERSIST.format("bcm2835"): "N"}, {}, "warning"),
        ({f"{BOARD}/compatible": None}, {}, None),
    ],
)
def test_a_power_pin_that_outlives_its_process_is_found(tmp_path, changes, gpio, expected):
    rig = template("elbow-ads1115").changed(gpio=gpio)
    results = host(tmp_path, {PERSIST.format("bcm2835"): "Y\n"} | changes, rig)
    assert level(results, "pin release") == expected


@pytest.mark.parametrize("port", ["/dev/ttyACM0", "/dev/ttyUSB12"])
def test_a_name_that_depends_on_plug_order_is_found(tmp_path, port):
    rig = template("elbow-ads1115").changed(drive={"port": port})
    assert faults(host(tmp_path, {port[1:]: ""}, rig)) == {"port name": "warning"}


def test_a_plain_name_with_two_adapters_is_found(tmp_path):
    assert faults(host(tmp_path, {"dev/myoexo-ftdi-A1": ""})) == {}
    assert faults(host(tmp_path, {"dev/myoexo-ftdi-B2": ""})) == {"port name": "warning"}


def test_a_missing_name_of_ours_points_to_the_installer(tmp_path):
    remedies = {each.name: each.remedy for each in host(tmp_path, {"dev/myoexo-ftdi": None})}
    assert "install.sh" in remedies["/dev/myoexo-ftdi"]


@pytest.mark.parametrize(("timer", "expected"), [("16\n", "warning"), ("1\n", "ok"), (None, None)])
def test_the_latency_timer_is_found_behind_a_link(tmp_path, timer, expected):
    (tmp_path / "dev").mkdir()
    (tmp_path / "dev/myoexo-ftdi").symlink_to("ttyUSB3")
    results = host(tmp_path, {"sys/bus/usb-serial/devices/ttyUSB3/latency_timer": timer})
    assert level(results, "latency timer") == expected


@pytest.fixture
def installed(monkeypatch):
    packages = {"pyarrow": "22.0.0"}
    declared = [
        "pyarrow!=21.0.0,>=16",
        'spidev>=3.8; extra == "pi"',
        'ruff>=0.6; extra == "dev"',
        'old>=2; python_version < "3"',
    ]

    def version(name):
        if name not in packages:
            raise metadata.PackageNotFoundError(name)
        return packages[name]

    monkeypatch.setattr(metadata, "requires", lambda _: declared)
    monkeypatch.setattr(metadata, "version", version)
    return packages


@pytest.mark.parametrize(
    ("packages", "expected"),
    [
        ({"pyarrow": "23.0.0.dev4", "spidev": "3.8", "ruff": "0.1", "old": "1"}, "ok"),
        ({"pyarrow": "21.0.0"}, "failure"),
        ({"spidev": "3.6"}, "failure"),
        ({"spidev": "a fork"}, "failure"),
    ],
)
def test_a_package_outside_its_range_is_named(tmp_path, installed, packages, expected):
    installed |= packages
    (result,) = (each for each in host(tmp_path, {}) if each.name == "packages")
    assert result.level == expected
    assert expected == "ok" or all(f"{n} {v}" in result.text for n, v in packages.items())


def test_versions_name_the_software_and_the_board_but_no_person(tmp_path):
    host(tmp_path, {"proc/sys/kernel/osrelease": "6.12.25+rpt-rpi-v8\n"})
    found = host_check.versions(tmp_path)
    assert found["myoexo"] == metadata.version("myoexo")
    assert found["python"] == platform.python_version()
    assert found["kernel"] == "6.12.25+rpt-rpi-v8"
    assert found["board"] == "Raspberry Pi 4 Model B Rev 1.4"
    assert found["numba"] == metadata.version("numba")
    assert "pytest" not in found
    assert not {getpass.getuser(), platform.node()} & set(host_check.versions().values())
