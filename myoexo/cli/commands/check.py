"""The command that commissions a rig."""

import gc
import os
import signal
import sys
import termios
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from myoexo.cli.options import Json, RigFile
from myoexo.cli.output import print_json, print_result, print_table, say
from myoexo.commissioning.results import Result, judged
from myoexo.errors import InputError, MyoexoError

if TYPE_CHECKING:
    from myoexo.rig.rig_file import Rig

_WORD = "empty"
Report = Callable[[Iterable[Result]], None]


def check(
    rig_file: RigFile,
    profile: Annotated[
        Path | None, typer.Option(help="A wearer's, to match it and to count its filters' delay.")
    ] = None,
    move: Annotated[
        bool,
        typer.Option("--move", help="Power the motor: test watchdog, stop, direction and zero."),
    ] = False,
    empty: Annotated[
        bool, typer.Option("--empty", help="For scripts: declare that nobody is in the device.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Test the host, the devices and the signals. Nothing moves without --move."""
    from myoexo.rig.hazards import contradictions, hazards
    from myoexo.rig.rig_file import load_rig

    rig, results = load_rig(rig_file), list[Result]()
    if empty and not move:
        raise InputError("--empty only answers the question that --move asks. Add --move.")

    def report(found: Iterable[Result]) -> None:
        for result in found:
            results.append(result)
            if not as_json:
                print_result(result)

    def failed() -> list[str]:
        return [result.name for result in results if result.level == "failure"]

    with _interruptible():
        question = f"The motor will move. If nobody is in the device, type {_WORD}: "
        if move and not empty and _ask(question).strip().lower() != _WORD:
            raise InputError(
                "Nothing was moved. With nobody in the device, type "
                f"{_WORD} on a terminal when asked, or add --empty in a script."
            )
        report(Result(name, "failure", *words) for name, *words in contradictions(rig))
        contradictory = bool(failed())
        report(Result(name, "warning", *words) for name, *words in hazards(rig))
        _at_rest(rig, report)
        stages_ms = _budget(rig, profile, report)
        if move and contradictory:
            report([Result("movement", "failure", "not tried", "Correct the rig file first.")])
        elif move:
            _in_motion(rig, rig_file, report)
    if as_json:
        findings = [result._asdict() for result in results]
        print_json({"passed": not failed(), "findings": findings, "latency_ms": stages_ms})
    else:
        print("\nLatency from EMG to the drive, in ms, by the rig's figures:")
        rows = [*stages_ms.items(), ("total", sum(stages_ms.values()))]
        print_table((f"  {stage}", f"{ms:5.1f}") for stage, ms in rows)
        print(f"\nFailed: {', '.join(failed())}." if failed() else "\nNothing failed.")
        if not move:
            print("Watchdog, stop button, direction and zero are tested only by --move.")
    raise typer.Exit(int(bool(failed())))


def _at_rest(rig: "Rig", report: Report) -> None:
    from myoexo.commissioning import device_check
    from myoexo.commissioning.host_check import check_host
    from myoexo.drivers.ports import RealPorts
    from myoexo.runtime.realtime import RealClock

    report(host := check_host(rig))
    say(f"Listening for {device_check.LISTENING_S:g} s. Keep the muscles relaxed.")
    with _real_time() as refusals:
        heard = device_check.listen(rig, RealPorts(RealClock()))
    # A container can refuse what the limits seem to permit.
    if not any(result.text == "not permitted" for result in host):
        parts = (note.partition(". ") for note in refusals)
        report(Result("real time", "warning", text, remedy) for text, _, remedy in parts)
    report(device_check.check_devices(rig, heard))
    # Only now, so that a missing device is reported without waiting for scipy and numba.
    from myoexo.commissioning.signal_check import check_signals

    report(check_signals(rig, heard))


def _budget(rig: "Rig", profile_file: Path | None, report: Report) -> dict[str, float]:
    from myoexo.calibration.profile import Profile
    from myoexo.controller.safety.faults import FINE
    from myoexo.rig import latency_budget, wiring

    if profile := Profile.load(profile_file) if profile_file else None:
        wiring.check_match(rig, profile)
        report([Result("profile", "ok", f"for {profile.task}, on this rig's channels")])
    if (veto := wiring.veto(rig, profile, holding=True)) != FINE:
        cause, remedy = wiring.advice(veto, rig)
        report([Result("therapy", "failure", f"it cannot arm: {cause}", f"{remedy}.")])
    stages_ms, late = latency_budget.stages_ms(rig, profile), latency_budget.warning(rig, profile)
    text = f"{sum(stages_ms.values()):.1f} ms"
    if "filters" not in stages_ms:
        text += ", not counting the estimator"
    report([judged("latency", not late, text, late or "")])
    return stages_ms


def _in_motion(rig: "Rig", rig_file: Path, report: Report) -> None:
    from myoexo.cli.served_wearer import served_wearer
    from myoexo.commissioning.empty_device import EmptyDevice
    from myoexo.commissioning.motion_check import check_motion
    from myoexo.drivers.ports import RealPorts
    from myoexo.runtime.realtime import RealClock
    from myoexo.visit.protocols import EXERCISE, RELAX

    device = EmptyDevice(rig, RealClock())
    with served_wearer(rig_file, rig) as cue, ExitStack() as stack:
        if cue:  # the simulated wearer cannot get out, but can go limp
            cue(RELAX)
            stack.callback(cue, EXERCISE)
        stack.enter_context(_real_time())
        report(check_motion(device, RealPorts(device.clock), say, _ask))


def _ask(question: str) -> str:
    if not os.isatty(0):
        return ""
    termios.tcflush(0, termios.TCIFLUSH)  # what was typed ahead answers nothing
    print(question, end="", file=sys.stderr, flush=True)
    return sys.stdin.readline()


@contextmanager
def _real_time() -> Iterator[list[str]]:
    """As the loop runs, but not for the imports and compiling that follow."""
    from myoexo.runtime import realtime

    cores = os.sched_getaffinity(0)
    try:
        yield realtime.claim()
    finally:
        gc.enable()
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
            os.sched_setaffinity(0, cores)


@contextmanager
def _interruptible() -> Iterator[None]:
    """The first signal unwinds to the safe state, and no second one can cut that short."""
    from myoexo.runtime.child_process import ENDING_SIGNALS, on_ending_signals

    def interrupt() -> None:
        for number in ENDING_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    with on_ending_signals(interrupt):
        try:
            yield
        except KeyboardInterrupt:
            raise MyoexoError(
                "The check was interrupted, and the device is in its safe state."
            ) from None
