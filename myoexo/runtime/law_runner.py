"""Calling a lab's own law each tick, so that whatever it does becomes an answer."""

import gc
import inspect
import os
import re
import signal
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from math import isfinite, nan
from numbers import Real
from reprlib import repr as brief
from time import monotonic_ns, thread_time_ns
from types import FrameType
from typing import Any, Self

import numpy as np

from myoexo.calibration.profile import Profile
from myoexo.controller.interfaces import MS, TICK_NS, Rows
from myoexo.controller.therapies.law_interface import NoEstimate, Now, Position, Torque
from myoexo.controller.therapies.own_law import MOST_COLUMNS, Answer, Sight
from myoexo.errors import InputError
from myoexo.rig.rig_file import Rig
from myoexo.runtime.law_file import loading_failure
from myoexo.runtime.tick_records import LAW_COLUMNS, law_column

BUDGET_NS = 3 * TICK_NS // 4  # the rest of a tick is the loop's own
_REPAID_NS = TICK_NS // 5  # by a quick call, so that a law is blamed before the loop has stalled
OVERDRAFT_NS = 20 * MS  # beyond that budget; drives and the power line wait little longer
# Alarms that come while the computer is held up merge into one, so only the law's own time counts.
_ALARM_S, _MOST_ALARMS = 0.004, 4
_COLUMN = re.compile(r"[a-z][a-z0-9_]{0,39}")
_TORQUE, _POSITION = Answer.TORQUE, Answer.POSITION  # an enum's attribute is slow to look up


class TooSlow(BaseException):
    """Not an Exception, so that a law's own handlers let it pass."""


class _Channels(Mapping[str, float]):
    """Notes that the law depends on EMG with no calibration, which must then be sound (rule S6)."""

    __slots__ = ("_rows", "_runner")

    def __init__(self, runner: "LawRunner", rows: Rows) -> None:
        self._runner, self._rows = runner, rows

    def __getitem__(self, name: str) -> float:
        runner = self._runner
        if name not in runner.places:
            raise KeyError(f"this rig has no channel {name}, only {', '.join(runner.places)}")
        runner.reads_emg |= name in runner.uncalibrated
        return float(self._rows[-1, runner.places[name]])

    def __iter__(self) -> Iterator[str]:
        return iter(self._runner.places)

    def __len__(self) -> int:
        return len(self._runner.places)


class LawRunner:
    """A class is called once, for the object that is the law. Tracebacks go to `errors_fd`.

    While it is entered on the main thread, a law that hangs is interrupted.
    """

    def __init__(
        self, law: Any, name: str, rig: Rig, profile: Profile | None, errors_fd: int
    ) -> None:
        try:
            self._law = law() if isinstance(law, type) else law
            owner = getattr(self._law, "__self__", None)  # of a method
            columns = getattr(self._law, "columns", getattr(owner, "columns", ()))
        except BaseException as error:
            raise loading_failure(name, error) from error
        _check_call(self._law, name)
        self.name, self.columns = name, _checked_columns(columns, name)
        self.places = {channel: 1 + place for place, channel in enumerate(rig.names)}
        self.uncalibrated = rig.uncalibrated(profile.levels if profile else ())
        self.reads_emg, self._has_profile, self._errors_fd = False, bool(profile), errors_fd
        self._channels = _Channels(self, np.full((1, 1 + len(rig.names)), nan))
        self._blank = dict.fromkeys(self.columns, nan)
        self._failures: list[tuple[float, BaseException]] = []
        self._alarms = self._owed_ns = 0
        self._alarm_s, self._wary = 0.0, False

    def __enter__(self) -> Self:
        _waits()  # so that no tick loads its module
        self._stack = stack = ExitStack()
        stack.callback(self._write_failures)
        if threading.current_thread() is threading.main_thread():
            stack.callback(
                signal.setitimer, signal.ITIMER_REAL, *signal.setitimer(signal.ITIMER_REAL, 0)
            )
            before = signal.signal(signal.SIGALRM, self._on_alarm)
            stack.callback(signal.signal, signal.SIGALRM, before or signal.SIG_DFL)
            self._alarm_s = _ALARM_S
        return self

    def __exit__(self, *_: object) -> None:
        self._alarm_s = 0.0
        self._stack.close()

    def answer(self, sight: Sight, rows: Rows) -> tuple[float, ...]:
        if len(rows):
            self._channels = _Channels(self, rows)
        active, powered, time_s, active_s, dt_s, joint_deg, joint_deg_s, estimate = sight
        if not active:
            if self._failures and not powered:  # since a traceback reads source files
                self._write_failures()
            self._owed_ns = 0
            return Answer.NONE, nan, self.reads_emg, *self._blank.values()
        values, known = self._blank.copy(), estimate if self._has_profile else None
        now = Now(time_s, active_s, dt_s, joint_deg, joint_deg_s, self._channels, known, values)
        alarm_s, collects, self._alarms = self._alarm_s, gc.isenabled(), 0
        if collects:
            gc.disable()  # as in the loop's process; a collection is not the law's doing
        if alarm_s:
            signal.setitimer(signal.ITIMER_REAL, alarm_s, alarm_s)
        waits = _waits() if self._wary else None
        worked_ns, began_ns = thread_time_ns(), monotonic_ns()
        try:
            kind, value = self._call(now)
        except BaseException as error:
            kind = Answer.NO_ESTIMATE if isinstance(error, NoEstimate) else Answer.RAISED
            value = nan
            self._failures.append((time_s, error))
        took_ns = monotonic_ns() - began_ns
        if alarm_s:
            signal.setitimer(signal.ITIMER_REAL, 0)
        if collects:
            gc.enable()
        if (took_ns > BUDGET_NS or self._owed_ns) and self._overdrawn(took_ns, worked_ns, waits):
            if kind is not Answer.RAISED:
                self._failures.append(
                    (time_s, TooSlow(f"its last call took {took_ns / MS:.2f} ms"))
                )
            kind, value = Answer.SLOW, nan
        return kind, value, self.reads_emg, *values.values()

    def _overdrawn(self, took_ns: int, worked_before_ns: int, waits_before: int | None) -> bool:
        # A long call with little work in it may be the computer's doing, so look closer next time.
        waited, self._wary = waits_before is not None and _waits() > waits_before, True
        own_ns = took_ns if waited else min(took_ns, thread_time_ns() - worked_before_ns)
        self._owed_ns = max(self._owed_ns + max(own_ns - BUDGET_NS, -_REPAID_NS), 0)
        return self._owed_ns > OVERDRAFT_NS or self._alarms >= _MOST_ALARMS

    def _call(self, now: Now) -> tuple[Answer, float]:
        """All that may run the law's code."""
        time_s, asked = now.time_s, self._law(now)
        if isinstance(asked, Torque):
            kind, value = _TORQUE, asked.nm
        elif isinstance(asked, Position):
            kind, value = _POSITION, asked.deg
        else:
            self._failures.append((time_s, TypeError(f"it returned {brief(asked)}")))
            return Answer.NONSENSE, nan
        if (number := value if type(value) is float else _number(value)) is None:
            self._failures.append((time_s, TypeError(f"{brief(asked)} must hold one number")))
            return Answer.NONSENSE, nan
        if not isfinite(number):
            self._failures.append((time_s, ValueError(f"it returned {asked}")))
        return kind, number

    def _on_alarm(self, _: int, frame: FrameType | None) -> None:
        while frame and frame.f_code is not LawRunner._call.__code__:
            frame = frame.f_back
        self._alarms += frame is not None
        if frame and self._alarms >= _MOST_ALARMS:
            raise TooSlow(f"it was still here after {1000 * _ALARM_S * _MOST_ALARMS:g} ms")

    def _write_failures(self) -> None:
        while self._failures:
            time_s, error = self._failures.pop(0)
            report = traceback.TracebackException.from_exception(error)
            report.stack[:] = [each for each in report.stack if each.filename != __file__]
            text = f"The law {self.name}, at {time_s:.3f} s:\n{''.join(report.format())}\n"
            os.write(self._errors_fd, text.encode(errors="backslashreplace"))


def _waits() -> int:
    """How often this thread has given up its core by itself."""
    import resource  # Windows has none, and `myoexo.testing` imports this module

    return resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw


def _number(value: object) -> float | None:
    """Also of an array with one element, which is what a model predicts."""
    if getattr(value, "size", None) == 1 and hasattr(value, "item"):
        value = value.item()
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else None


def _check_call(law: Any, name: str) -> None:
    try:
        inspect.signature(law).bind(None)
    except TypeError as error:
        raise InputError(
            f"The law {name} cannot be called with one argument: {error}. Make it a function of "
            "`now`, or an object or class with __call__(self, now)."
        ) from error
    except ValueError:
        pass  # compiled code may not tell its signature


def _checked_columns(columns: object, name: str) -> tuple[str, ...]:
    names = tuple(columns) if isinstance(columns, list | tuple) else (None,)
    sound = all(isinstance(each, str) and _COLUMN.fullmatch(each) for each in names)
    if not sound or len(set(names)) < len(names) or len(names) > MOST_COLUMNS:
        raise InputError(
            f"The law {name} has columns = {brief(columns)}. Give a list of up to {MOST_COLUMNS} "
            "different names, in lower-case letters, digits and underscores."
        )
    if taken := [each for each in map(str, names) if law_column(each) in LAW_COLUMNS]:
        raise InputError(f"The law {name} has a column {taken[0]}, which is taken. Rename it.")
    return tuple(map(str, names))
