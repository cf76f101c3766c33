"""The manual's LSL rig, and a network of its own for every test that opens LSL."""

import fcntl
import functools
import os
import re
import socket
import struct
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest

from myoexo.rig.rig_file import Rig, template

ROOT = Path(__file__).parents[2]
MUSCLES = "rectus_femoris", "biceps_femoris", "vastus_medialis", "semitendinosus"
_INSIDE = "MYOEXO_TEST_NAMESPACE"
_SIOCSIFFLAGS, _UP_WITH_MULTICAST = 0x8914, 0x1001  # without that, only one outlet is found


def manual_tables():
    page = (ROOT / "docs/researcher/lsl.md").read_text(encoding="utf-8")
    return tomllib.loads("".join(re.findall(r"```toml\n(.*?)```", page, re.S)))


def lsl_rig(name="knee", publishing=False):
    """With the four muscles of the public recordings."""
    stored = template(name).model_dump(exclude_none=True) | manual_tables()
    (shown,) = stored["channels"]
    channels = [shown | {"name": f"emg_{each}", "input": n} for n, each in enumerate(MUSCLES)]
    if stored["therapy"]["mode"] == "mirror":
        channels.append({"name": "knee_deg", "input": 4, "span": [-20, 180]})
    return Rig.model_validate(
        stored | {"channels": channels} | ({} if publishing else {"publish": None})
    )


def on_loopback_only(test):
    """LSL's discovery multicasts, so the test runs again in a namespace that reaches nothing."""

    @functools.wraps(test)
    def run(**fixtures):
        if os.environ.get(_INSIDE):
            if [name for _, name in socket.if_nameindex()] != ["lo"]:
                pytest.skip("this kernel gives a new network namespace more than loopback")
            with socket.socket() as handle:
                fcntl.ioctl(
                    handle, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _UP_WITH_MULTICAST)
                )
            return test(**fixtures)
        if not (find_spec("pylsl") and find_spec("mne_lsl")):
            pytest.skip("needs pylsl, and mne-lsl as its independent peer")
        name = os.environ["PYTEST_CURRENT_TEST"].rpartition(" ")[0].partition("@")[0]
        command = [
            *_unshare(),
            sys.executable,
            "-m",
            "pytest",
            "-qs",
            "-p",
            "no:cacheprovider",
            name,
        ]
        environment = os.environ | {_INSIDE: "1"}
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
        print(done.stdout, done.stderr)
        assert done.returncode == 0
        if skipped := re.search(r"^SKIPPED.*?: (.*)", done.stdout, re.M):
            pytest.skip(skipped[1])
        return None

    return pytest.mark.long(run)


def _unshare():
    """Root keeps its real-time priority only without a user namespace."""
    for flags in "-n", "-rn":
        if subprocess.run(f"unshare {flags} true", shell=True, capture_output=True).returncode == 0:
            return ["unshare", flags]
    pytest.skip("no network namespace can be had here, and LSL would multicast without one")
