"""The firmware's image on a simulated Uno, with the face of the bridge's emulator."""

import ctypes
import os
import shutil
import subprocess
import tempfile
import weakref
from functools import cache
from pathlib import Path

import pytest

from myoexo.hil.devices.harness import Lane

ROOT = Path(__file__).resolve().parents[2]
OPTIBOOT = Path(
    "/usr/share/arduino/hardware/arduino/avr/bootloaders/optiboot/optiboot_atmega328.hex"
)
CYCLE_NS = 62.5
LOG = 16384


class Probes(ctypes.Structure):
    _fields_ = (
        *[
            (name, ctypes.c_uint64)
            for name in (
                "cycle",
                "asleep",
                "fell_at",
                "rises",
                "resets",
                "boot_loader_bytes",
                "bit_cycles",
                "sent",
            )
        ],
        ("sent_at", ctypes.c_uint64 * LOG),
        ("sent_byte", ctypes.c_uint64 * LOG),
        ("scans", ctypes.c_uint64),
        ("scan_at", ctypes.c_uint64 * LOG),
        ("powered", ctypes.c_uint64),
    )


def need(present, packages):
    if not present:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"the firmware's tests need: apt-get install {packages}")


def compiles(header, *compiler):
    if not shutil.which(compiler[0]):
        return False
    source = f"#include <{header}>".encode()
    return not subprocess.run([*compiler, "-E", "-"], input=source, capture_output=True).returncode


def output(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@cache
def build():
    """The simulator's library, the image that `make flash` sends, and its variables' addresses."""
    need(shutil.which("make"), "make")
    need(compiles("avr/io.h", "avr-gcc", "-mmcu=atmega328p"), "gcc-avr avr-libc")
    need(compiles("simavr/sim_avr.h", "cc"), "gcc libsimavr-dev")
    with tempfile.TemporaryDirectory() as folder:
        output("make", "-C", ROOT, "firmware", f"FIRMWARE_DIR={folder}")
        source, shared = Path(__file__).with_suffix(".c"), f"{folder}/board.so"
        output("cc", "-O2", "-shared", "-fPIC", "-o", shared, source, "-lsimavr")
        library = ctypes.CDLL(shared)
        library.board_open.restype = ctypes.POINTER(Probes)
        symbols = map(str.split, output("avr-nm", f"{folder}/myoexo_bridge.elf").splitlines())
        addresses = {row[2]: int(row[0], 16) & 0xFFFF for row in symbols if len(row) == 3}
        return library, Path(folder, "myoexo_bridge.hex").read_text(), addresses


def load(flash, intel_hex, shift=0):
    for line in intel_hex.split():
        size, high, low, kind, *data = bytes.fromhex(line[1:])
        start = (high << 8 | low) + shift
        if kind == 0:
            flash[start : start + size] = data[:size]


class ByteLane(Lane):
    def send(self, data, now_ns):
        for byte in data:
            super().send(bytes([byte]), now_ns)


class Board:
    def __init__(self, wire, volts, boot_loader=False):
        self._library, image, self._addresses = build()
        flash, start = bytearray(b"\xff" * 0x8000), 0x7C00 if boot_loader else 0
        load(flash, image)
        if boot_loader:
            need(OPTIBOOT.exists(), "arduino-core-avr")
            # Debian's build overruns the end of flash and its own version word at 0x7FFE. Its
            # jumps are relative, so it runs as well from the next larger boot section.
            code = [line for line in OPTIBOOT.read_text().split() if line[1:7] != "027FFE"]
            load(flash, "\n".join(code), start - 0x7E00)
        self._board = self._library.board_open(bytes(flash), len(flash), start)
        weakref.finalize(self, self._library.board_close, self._board)
        self.probes, self.wire = self._board.contents, wire
        wire.to_device = ByteLane(wire.baud)
        self.clock_error_ppm = 0
        self._taken = 0
        for pin, value in enumerate(volts):
            self._library.board_analog(self._board, pin, round(1000 * value))

    @property
    def powered(self):
        return bool(self.probes.powered)

    @property
    def boot_loader_bytes(self):
        return self.probes.boot_loader_bytes

    def _press(self, pressed):
        self._library.board_stop(self._board, pressed)

    def _poke(self, name, value, size):
        data = value.to_bytes(size, "little")
        self._library.board_poke(self._board, self._addresses[name], data, size)

    stop_pressed = property(fset=_press)
    sequence = property(fset=lambda self, value: self._poke("sequence", value, 2))
    clock_us = property(fset=lambda self, value: self._poke("clock_us", value, 4))

    def reset(self):
        self._library.board_reset(self._board)

    def hang(self, interrupts):
        self._library.board_hang(self._board, interrupts)

    def step(self, now_ns):
        probes, cycle_ns = self.probes, CYCLE_NS / (1 + 1e-6 * self.clock_error_ppm)
        for time_ns, data in [*self.wire.to_device.arrivals(now_ns), (now_ns, b"")]:
            until = ctypes.c_uint64(round(time_ns / cycle_ns))
            assert self._library.board_run(self._board, until), "the firmware crashed"
            for byte in data:
                self._library.board_receive(self._board, byte)
        assert probes.sent - self._taken <= LOG
        for n in range(self._taken, probes.sent):
            sent_ns = round(probes.sent_at[n % LOG] * cycle_ns)
            self.wire.to_host.send(bytes([probes.sent_byte[n % LOG]]), sent_ns)
        self._taken = probes.sent
