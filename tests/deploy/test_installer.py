"""The installer, only ever against a temporary root."""

import getpass
import os
import re
import shlex
import shutil
import subprocess
import sys
from configparser import ConfigParser
from pathlib import Path

import pytest

from myoexo.hil import warm_up
from myoexo.rig.rig_file import template, template_names
from myoexo.runtime.realtime import PRIORITY

INSTALLER = Path(__file__).parents[2] / "deploy" / "install.sh"
UNIT, RULES = "etc/systemd/system/myoexo.service", "etc/udev/rules.d/70-myoexo.rules"
# In place of Python, pip and myoexo, so that nothing is downloaded. It notes how it was called.
STAND_IN = """#!/bin/sh
echo "$(basename "$0") $* HOME=$HOME" >>"$CALLS"
case "$1 $2" in
"-m venv") mkdir -p "$3/bin" && for name in python pip myoexo; do cp "$0" "$3/bin/$name"; done ;;
"-m pip") for last; do :; done; test -f "${last%????}/myoexo/controller/loop.py" ;;
esac
"""


@pytest.fixture
def root(tmp_path):
    (tmp_path / "a root").mkdir()
    return tmp_path / "a root"


@pytest.fixture
def install(tmp_path, root):
    (tools := tmp_path / "tools").mkdir()
    (tools / "python3").write_text(STAND_IN)
    for name in "apt-get", "usermod", "udevadm", "systemctl":
        (tools / name).write_text("#!/bin/sh\nexit 99\n")
    for tool in tools.iterdir():
        tool.chmod(0o755)
    env = {"PATH": f"{tools}:{os.environ['PATH']}", "CALLS": str(tmp_path / "calls")}

    def run(*arguments):
        command = [INSTALLER, "--root", root, "--user", getpass.getuser(), *arguments]
        return subprocess.run(command, env=env, capture_output=True, text=True)

    return run


def files(root):
    return {
        str(path.relative_to(root)): (path.read_bytes(), path.stat().st_mtime_ns)
        for path in root.rglob("*")
        if path.is_file() and not path.is_symlink()
    }


def test_a_dry_run_names_each_step_and_changes_nothing(install, root):
    done = install("--dry-run")
    assert done.returncode == 0, done.stderr
    assert not any(root.iterdir())
    assert all(part in done.stdout for part in (UNIT, RULES, "limits.d", "pip install"))


def test_it_installs_everything(install, root, tmp_path):
    done = install()
    assert done.returncode == 0, done.stderr
    limits = (root / "etc/security/limits.d/90-myoexo.conf").read_text()
    assert f"{getpass.getuser()} - rtprio {PRIORITY + 1}\n" in limits
    assert (root / "usr/local/bin/myoexo").readlink() == Path("/opt/myoexo/bin/myoexo")
    for name in "knee-odrive", "knee-odrive-usb":
        vendor, product = template(name).drive.port.split(":")
        rules = (root / RULES).read_text().splitlines()
        assert any(vendor in rule and product in rule and "dialout" in rule for rule in rules)
    *_, warming, pairing = (tmp_path / "calls").read_text().splitlines()
    assert pairing.startswith("myoexo pair --data") and "127.0.0.1" in pairing
    assert not (root / "etc/default").exists() and not (root / "etc/NetworkManager").exists()
    call, _, home = warming.partition(" HOME=")
    assert call == f"python -m {warm_up.__name__}"
    assert Path(home).is_relative_to(root)


def test_repeating_it_changes_nothing_and_keeps_what_the_user_wrote(install, root):
    install()
    for name in "rig.toml", "profile.json":
        (root / "var/lib/myoexo" / name).write_text("mine")
    before = files(root)
    assert install().returncode == 0
    assert files(root) == before
    (root / RULES).write_text("edited")
    assert install().returncode == 0
    assert (root / f"{RULES}.~1~").read_text() == "edited"
    assert (root / RULES).read_bytes() == before[RULES][0]


@pytest.mark.parametrize("arguments", [["--user", "no such"], ["--user"], ["--root"], ["--fast"]])
def test_bad_options_change_nothing(install, root, arguments):
    done = install(*arguments)
    assert done.returncode == 2
    assert done.stderr.startswith("install.sh: ")
    assert not any(root.iterdir())


def test_the_hotspot_is_private_and_keeps_its_password(install, root):
    said = install("--hotspot").stdout
    (path,) = root.glob("etc/NetworkManager/system-connections/*")
    (network := ConfigParser()).read(path)
    assert path.stat().st_mode & 0o777 == 0o600  # NetworkManager ignores any other
    assert len(network["wifi-security"]["psk"]) == 16 and network["wifi-security"]["psk"] in said
    address = network["ipv4"]["address1"].partition("/")[0]
    assert (root / "etc/default/myoexo").read_text() == f"OPTIONS=--host {address}\n"
    before = files(root)
    assert f"http://{address}:8765/" in install("--hotspot").stdout
    assert files(root) == before


def test_the_unit_serves_the_clinic_with_no_keyboard(install, root):
    install()
    (unit := ConfigParser(interpolation=None)).read(root / UNIT)
    service = unit["Service"]
    assert (service["Restart"], service["StandardInput"]) == ("on-failure", "null")
    assert not list(root.glob("etc/systemd/system/*.wants"))
    _, *arguments = shlex.split(service["ExecStart"].removesuffix("$OPTIONS"))
    assert arguments[0] == "serve" and "--host" not in arguments
    command = [sys.executable, "-c", "from myoexo.cli.main import main; main()", *arguments]
    refusal = subprocess.run(command, cwd=root, capture_output=True, text=True).stderr
    assert "Cannot read rig.toml" in refusal  # so its options were understood


def test_the_unit_passes_systemd_analyze(install, root, tmp_path):
    if not shutil.which("systemd-analyze") and not os.environ.get("CI"):
        pytest.skip("systemd-analyze is not installed; it is in the package systemd")
    install()
    # It looks for the program, which is not at its final path.
    (tmp_path / "program").symlink_to(root / "opt/myoexo")
    text = (root / UNIT).read_text().replace("=/opt/myoexo/", f"={tmp_path}/program/")
    (unit := tmp_path / "myoexo.service").write_text(text)
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0
    assert "myoexo" not in done.stderr  # a misspelt key is only a warning


@pytest.fixture
def config(root):
    """It ends in another board's section, in an overlay's scope, and with no newline."""
    (path := root / "boot/firmware/config.txt").parent.mkdir(parents=True)
    path.write_text("dtparam=audio=on\n#include myoexo.txt\n[cm5]\ndtoverlay=dwc2")
    return path


def test_the_boot_settings_are_included_once_and_the_old_file_is_kept(install, root, config):
    old = config.read_text()
    assert "Reboot" in install().stdout
    assert config.read_text() == f"{old}\n[all]\ninclude myoexo.txt\n"
    assert config.with_name("config.txt.~1~").read_text() == old
    lines = config.with_name("myoexo.txt").read_text().splitlines()
    assert [line for line in lines if line and not line.startswith("#")] == [
        "dtoverlay=",
        "dtparam=strict_gpiod",
        "dtparam=i2c_arm_baudrate=400000",
        "[pi4]",
        "core_freq_min=500",
        "[all]",
    ]
    assert max(map(len, lines)) <= 98  # the firmware reads no further
    before = files(root)
    assert "Reboot" not in install().stdout
    assert files(root) == before


def test_an_include_that_windows_saved_is_not_added_again(install, config):
    config.write_bytes(text := b"[all]\r\ninclude myoexo.txt\r\n")
    assert "Reboot" in install().stdout  # for the included file, which was missing
    assert config.read_bytes() == text


def test_a_dry_run_leaves_the_boot_settings_alone(install, root, config):
    before = files(root)
    output = install("--dry-run").stdout
    assert "config.txt" in output and "myoexo.txt" in output
    assert files(root) == before


def test_a_computer_without_config_txt_gets_no_boot_settings(install, root):
    assert "Reboot" not in install().stdout
    assert not (root / "boot").exists()


@pytest.mark.parametrize("name", template_names())
def test_the_rules_create_each_serial_port_of_a_template(name):
    links = re.findall(r'SYMLINK\+="(.+?)"', INSTALLER.with_name("70-myoexo.rules").read_text())
    for port in template(name).source.port, template(name).drive.port:
        if port.startswith("/dev/") and not port.startswith(("/dev/i2c", "/dev/spi")):
            assert port.removeprefix("/dev/") in links


def test_a_failed_copy_never_replaces_config_txt(install, config, tmp_path):
    (cat := tmp_path / "tools/cat").write_text("#!/bin/sh\necho half\nexit 1\n")
    cat.chmod(0o755)
    old = config.read_text()
    assert install().returncode == 2
    assert config.read_text() == old
