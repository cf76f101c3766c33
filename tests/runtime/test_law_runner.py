"""Loading and calling a lab's own law, and what its session keeps."""

import math
import os
import signal
import sys
import time
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from myoexo import InputError, Position, Torque
from myoexo.controller.therapies.own_law import Answer
from myoexo.rig.rig_file import template
from myoexo.runtime.law_file import load_law
from myoexo.runtime.law_runner import LawRunner
from myoexo.session.folder import open_session
from myoexo.session.replay import replay
from myoexo.testing import simulate

KNEE = template("knee")
NO_MUSCLES = SimpleNamespace(levels={})  # a profile
ACTIVE, OFF = (True, True, 2.0, 0.5, 0.001, 45.0, 10.0, 7.0), (False, False, *[0.0] * 6)


def ask(law, ticks=1):
    """The last answer, or the first that fails, and the traceback."""
    rows = np.arange(8.0)[None]
    with (
        os.fdopen(os.memfd_create("errors")) as errors,
        LawRunner(law, "lab.py:law", KNEE, NO_MUSCLES, errors.fileno()) as runner,
    ):
        for _ in range(ticks):
            if (answer := runner.answer(ACTIVE, rows))[0] > Answer.POSITION:
                break
        assert os.fstat(errors.fileno()).st_size == 0, "it waits until the power is off"
        runner.answer(OFF, rows)
        errors.seek(0)
        return answer, errors.read()


def test_a_law_sees_the_tick_and_fills_its_columns():
    class Law:
        columns = ("seen", "unused")

        def __call__(self, now):
            times = now.time_s, now.active_s, now.dt_s
            assert (*times, now.joint_deg, now.joint_deg_s, now.estimate) == ACTIVE[2:]
            now.record(seen=np.array([now.channels["emg_vastus_medialis"]]))
            return Position(np.array([3], np.float32))

    for answer, errors in ask(Law), ask(Law().__call__):
        assert answer[:4] == (Answer.POSITION, 3, True, 2)
        assert (math.isnan(answer[4]), errors) == (True, "")


def test_a_law_that_changes_what_it_is_given_changes_nothing():
    def law(now):
        seen = now.joint_deg
        now.joint_deg = now.time_s = None
        with pytest.raises(TypeError):
            now.channels["joint_deg"] = 0
        return Torque(seen)

    assert ask(law, 3) == ((Answer.TORQUE, 45, False), "")


def hangs(now):
    for _ in range(3):
        try:  # noqa: SIM105
            time.sleep(1)
        except Exception:
            pass


def outlasts(now):
    try:  # noqa: SIM105
        time.sleep(10)
    except BaseException:
        pass
    return Torque(0)


def waits(seconds, every):
    def law(now):
        if next(calls) % every == 0:
            time.sleep(seconds)
        return Torque(0)

    calls = count()
    return law


@pytest.mark.parametrize(
    ("law", "kind", "words"),
    [
        (lambda now: 1 / 0, Answer.RAISED, "1 / 0"),
        (lambda now: sys.exit(), Answer.RAISED, "SystemExit"),
        (lambda now: now.channels["biceps"], Answer.RAISED, "only emg_rectus_femoris"),
        (lambda now: now.record(x=1), Answer.RAISED, "`columns`"),
        (lambda now: Torque(10**400), Answer.RAISED, "OverflowError"),
        (lambda now: None, Answer.NONSENSE, "returned None"),
        (lambda now: Torque("1"), Answer.NONSENSE, "one number"),
        (lambda now: Torque(1j), Answer.NONSENSE, "one number"),
        (lambda now: Torque(np.ones(2)), Answer.NONSENSE, "one number"),
        (lambda now: Torque(math.nan), Answer.TORQUE, "nm=nan"),
        (hangs, Answer.SLOW, "time.sleep(1)"),
        (outlasts, Answer.SLOW, "last call took"),
        (waits(0.002, every=1), Answer.SLOW, "TooSlow"),
        (waits(0.008, every=2), Answer.SLOW, "TooSlow"),
        (waits(0.007, every=10), Answer.SLOW, "TooSlow"),
        (lambda now: Torque(sum(range(4_000_000))), Answer.SLOW, "TooSlow"),
    ],
)
def test_a_failure_becomes_an_answer_and_a_traceback(law, kind, words):
    answer, errors = ask(law, 100)
    assert answer[0] == kind
    assert errors.startswith("The law lab.py:law, at 2.000 s")
    assert words in errors


def test_s10_a_computer_that_is_held_up_once_is_not_the_laws_fault():
    def law(now):
        if not held_up:
            held_up.append(signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM]))
            time.sleep(0.05)
            signal.pthread_sigmask(signal.SIG_SETMASK, held_up[0])
        return Torque(0)

    held_up = []
    assert ask(law, 10) == ((Answer.TORQUE, 0, False), "")


def test_a_labs_own_alarm_is_kept():
    before = signal.signal(signal.SIGALRM, handler := lambda *_: None)
    signal.alarm(100)
    try:
        ask(lambda now: Torque(0))
        assert signal.getsignal(signal.SIGALRM) is handler
    finally:
        left_s = signal.alarm(0)
        signal.signal(signal.SIGALRM, before)
    assert left_s > 90


def with_columns(columns):
    return type("Law", (), {"columns": columns, "__call__": lambda self, now: None})


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (3, "one argument"),
        (lambda: None, "one argument"),
        (type("Law", (), {"__init__": lambda self, gain: None}), "failed to load"),
        (with_columns("error"), "Give a list"),
        (with_columns(["a", "a"]), "different names"),
        (with_columns(["a b"]), "lower-case"),
        (with_columns([f"c{n}" for n in range(17)]), "up to 16"),
        (with_columns(["value"]), "taken"),
    ],
)
def test_what_is_no_law_is_refused(law, words):
    with pytest.raises(InputError, match=words):
        ask(law)


@pytest.mark.parametrize(
    ("spec", "source", "words"),
    [
        ("lab.py", "", "FILE.py:NAME"),
        ("other.py:law", "", "No such file"),
        ("lab.py:law", "def spring(now): ...", "has no law. Choose from spring"),
        ("lab.py:law", "def law(now)", "SyntaxError"),
        ("lab.py:law", "import sys\nsys.exit()", "line 2"),
    ],
)
def test_a_file_that_gives_no_law_is_refused(tmp_path, monkeypatch, spec, source, words):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "lab.py").write_text(source)
    with pytest.raises(InputError, match=words):
        load_law(str(tmp_path / spec))


def test_a_file_may_import_its_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "lab_gains.py").write_text("GAIN = 3")
    (tmp_path / "lab.py").write_text("from lab_gains import GAIN\nlaw = lambda now: GAIN")
    assert load_law(f"{tmp_path}/lab.py:law")(None) == 3


@pytest.mark.parametrize(("stem", "kept"), [("my_lab", True), ("numpy", False), ("a.b", False)])
def test_a_file_keeps_its_name_unless_another_module_has_it(tmp_path, monkeypatch, stem, kept):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / f"{stem}.py").write_text("law = lambda now: __name__")
    name = load_law(f"{tmp_path}/{stem}.py:law")(None)
    del sys.modules[name]
    assert (name == stem) == kept


def test_a_session_keeps_the_laws_columns_and_traceback_and_replays_without_it(tmp_path):
    def counting(now):
        calls.append(now.time_s)
        now.record(calls=len(calls))
        return Torque(-2 + 0 / (500 - len(calls)))

    calls, counting.columns = [], ["calls"]
    (said,) = simulate("knee", tmp_path, seconds=3, law=counting)
    assert "the law counting raised an exception" in said
    assert said.endswith("start a new session.")
    assert "500 - len(calls)" in (tmp_path / "law-errors.txt").read_text()
    session = open_session(tmp_path)
    asked = session.ticks["law_answer"] != "none"
    assert session.ticks["law_calls"][asked].tolist() == list(range(1, 501))
    assert session.ticks["time_s"][asked].tolist() == calls
    assert (session.law, replay(session).differing_ticks, len(calls)) == ("counting", 0, 500)
