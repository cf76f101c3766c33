"""The stop button and the motor-power line on the Pi's own pins."""

import errno
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from input_bench import Bench

from myoexo.controller.interfaces import MS
from myoexo.drivers.inputs import gpio
from myoexo.drivers.inputs.gpio import GpioSettings
from myoexo.drivers.ports import RealPorts
from myoexo.errors import InputError
from myoexo.hil.devices.gpio import Header
from myoexo.hil.faults import record_checks

AT_S = 3.5
PINS = {"stop_pin": 17, "power_pin": 27, "timer_ms": 40}


@pytest.fixture
def run(play, rig):
    def run(*events, **changes):
        wired = rig.changed(source={"power_line": False}, gpio=PINS | changes)
        return play(*events, seconds=AT_S + 1, rig=wired)

    return run


def powered_s(session):
    return session.plant["time_s"][session.plant["powered"]]


def test_healthy_use_keeps_the_power_on_until_the_end(run):
    session = run()
    assert record_checks.undisturbed(session).passed
    assert np.diff(powered_s(session)).max() < 0.0015
    assert powered_s(session)[0] > 1.5 and not session.plant["powered"][-1]


@pytest.mark.parametrize(
    "mishap",
    [
        lambda clock: clock.world.press_stop(),
        lambda clock: setattr(clock.world.bus("header"), "cut", True),
    ],
    ids=["pressed or wire broken", "pin unreadable"],
)
def test_the_stop_button_acts_within_two_ticks_and_latches(run, mishap):
    session = run((AT_S, mishap), (AT_S + 0.3, lambda clock: clock.world.press_stop(False)))
    assert record_checks.stopped_ms(session, AT_S) <= 2
    assert powered_s(session)[-1] < AT_S + 0.06
    assert session.ticks["state"][-1] == "fault"


@pytest.mark.parametrize("timer_ms", [20, 50])
def test_a_frozen_host_loses_the_power_for_good(run, timer_ms):
    freeze = (AT_S, lambda clock: clock.sleep_until(clock.now_ns() + 300 * MS))
    session = run(freeze, timer_ms=timer_ms)
    assert AT_S < powered_s(session)[-1] < AT_S + 0.06
    assert session.ticks["state"][-1] == "fault"


def test_a_line_without_a_timer_does_not_arm_a_worn_rig(run):
    session = run(timer_ms=None)
    assert set(session.ticks["state"]) == {"disarmed"}
    assert len(powered_s(session)) == 0


@pytest.mark.parametrize("phase", range(4))
def test_no_pause_lets_a_timer_that_ran_out_start_again(phase):
    settings = GpioSettings(**PINS)
    for pause_us in range(30_000, 45_000, 250):
        bench = Bench(header := Header(settings), bus_hz=10**12)
        with settings.open(bench) as pins:
            for now_ns in bench.ticks(10 + phase):
                pins.feed(True, now_ns)
            bench.time_ns += 1000 * pause_us
            dropped = not header.powered(bench.time_ns)
            pins.feed(True, now_ns)
            for now_ns in bench.ticks(60):
                dropped |= not header.powered(now_ns)
                pins.feed(True, now_ns)
                assert not (dropped and (header.powered(now_ns) or pins.powered))
        assert not dropped or pause_us > 34_000


def test_a_failed_write_does_not_leave_the_line_high():
    settings = GpioSettings(stop_pin=17, power_pin=27)
    bench = Bench(header := Header(settings))
    with settings.open(bench) as pins:
        pins.feed(True, 0)
        bench.shared.cut = True
        pins.feed(False, 0)
        assert header.powered(0)
        bench.shared.cut = False
        pins.feed(False, 0)
        assert not header.powered(0)


@pytest.fixture
def board(monkeypatch, tmp_path):
    """Two chips behind gpiod's own Python classes, in place of the kernel."""
    gpiod = pytest.importorskip("gpiod")
    board = SimpleNamespace(labels=["gpio-brcmstb", "pinctrl-rp1"], levels={17: 0}, held={})
    board.error, board.settings = None, {}
    for number in 0, 1:
        (tmp_path / f"gpiochip{number}").touch()

    class Config:
        def add_line_settings(self, offsets, settings):
            self.offsets = offsets
            board.settings[offsets[0]] = settings

    class Request:
        chip_name = "fake"

        def __init__(self, offsets):
            self.offsets = offsets

        def get_values(self, offsets, into):
            into[:] = [gpiod.line.Value(board.levels[offset]) for offset in offsets]

        def set_values(self, values):
            board.levels |= {offset: value.value for offset, value in values.items()}

        def release(self):
            del board.held[self.offsets[0]]

    class Chip:
        def __init__(self, path):
            if board.error:
                raise board.error
            self.label = board.labels[int(path[-1])]

        def get_info(self):
            return gpiod.ChipInfo("fake", self.label, 54)

        def request_lines(self, config, *_):
            if config.offsets[0] in board.held:
                raise OSError(errno.EBUSY, "busy")
            board.held[config.offsets[0]] = self.label
            return Request(config.offsets)

        def close(self, *_):
            pass

        get_line_name = close

    monkeypatch.setattr(gpiod._ext, "Chip", Chip)
    monkeypatch.setattr(gpiod._ext, "LineConfig", Config)
    monkeypatch.setattr(gpiod._ext, "LineSettings", SimpleNamespace)
    monkeypatch.setattr(gpio, "Path", lambda _: Path(tmp_path))
    return board


def test_gpiod_drives_the_header_and_leaves_it_low(board):
    from gpiod.line import Bias, Direction

    with GpioSettings(**PINS).open(RealPorts(Bench())) as pins:
        assert board.held == {17: "pinctrl-rp1", 27: "pinctrl-rp1"}
        button, line = board.settings[17], board.settings[27]
        assert (button.direction, button.bias) == (Direction.INPUT.value, Bias.PULL_UP.value)
        assert (line.direction, line.output_value) == (Direction.OUTPUT.value, 0)
        assert not pins.stop_pressed()
        board.levels[17] = 1  # an open contact or a broken wire, pulled up
        assert pins.stop_pressed()
        pins.feed(True, 0)
        assert board.levels[27] == 1
    assert (board.levels[27], board.held) == (0, {})


@pytest.mark.parametrize(
    ("name", "value", "match"),
    [
        ("held", {17: "another program"}, "in use"),
        ("labels", ["a", "b"], "no Raspberry Pi header"),
        ("error", PermissionError(errno.EACCES, "Permission denied"), "gpio group"),
    ],
)
def test_busy_absent_and_forbidden_pins_are_refused(board, name, value, match):
    setattr(board, name, value)
    with pytest.raises(InputError, match=match):
        GpioSettings(**PINS).open(RealPorts(Bench())).__enter__()
    assert 27 not in board.held and not board.levels.get(27)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gpiod", None)
    with pytest.raises(InputError, match="extra `pi`"):
        GpioSettings(**PINS).open(RealPorts(Bench())).__enter__()


@pytest.mark.parametrize("pin", [2, 3])
@pytest.mark.parametrize("chip", [None, "gpiochip1"], ids=["by label", "by path"])
def test_a_pulled_up_header_pin_never_switches_power(board, tmp_path, pin, chip):
    port = str(tmp_path / chip) if chip else "header"
    settings = GpioSettings(**PINS | {"power_pin": pin, "port": port})
    with pytest.raises(InputError, match=r"fixed pull-up.*gpio\.power_pin"):
        settings.open(RealPorts(Bench())).__enter__()
    assert board.held == board.settings == {}


def test_the_same_number_on_another_chip_may_switch_power(board, tmp_path):
    settings = GpioSettings(**PINS | {"power_pin": 2, "port": str(tmp_path / "gpiochip0")})
    with settings.open(RealPorts(Bench())):
        assert board.held[2] == "gpio-brcmstb"
