"""The commands that commission a rig."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from myoexo.cli.attended import confirm_empty, interruptible, operator, real_time
from myoexo.cli.options import Json, RigFile
from myoexo.cli.output import print_json, print_result, print_table, say
from myoexo.commissioning.results import Result, judged
from myoexo.errors import InputError, MyoexoError
from myoexo.files import refuse_existing, write_whole

if TYPE_CHECKING:
    from myoexo.commissioning.capture import Capture
    from myoexo.rig.rig_file import Rig

Empty = Annotated[
    bool, typer.Option("--empty", help="For scripts: declare that nobody is in the device.")
]
Report = Callable[[Iterable[Result]], None]


def check(
    rig_file: RigFile,
    profile: Annotated[
        Path | None, typer.Option(help="A wearer's, to match it and to count its filters' delay.")
    ] = None,
    move: Annotated[
        bool,
        typer.Option("--move", help="Power the motor: test watchdog, stop and zero, and weigh."),
    ] = False,
    empty: Empty = False,
    as_json: Json = False,
    capture_file: Annotated[
        Path | None,
        typer.Option(
            "--capture", metavar="JSON", help="Keep the findings, versions and the drive's traffic."
        ),
    ] = None,
) -> None:
    """Test the host, the devices and the signals. Nothing moves without --move."""
    from myoexo.commissioning.capture import Capture
    from myoexo.commissioning.rig_check import check_rig
    from myoexo.rig.rig_file import load_rig

    rig, results, capture = load_rig(rig_file), list[Result](), Capture()
    if capture_file:
        refuse_existing(capture_file)
    if empty and not (move or capture_file):
        raise InputError("--empty only answers the question that --move asks. Add --move.")

    def report(found: Iterable[Result]) -> None:
        for result in found:
            results.append(result)
            if not as_json:
                print_result(result)

    def failed() -> list[str]:
        return [result.name for result in results if result.level == "failure"]

    stages_ms: dict[str, float] = {}

    def outcome() -> dict[str, Any]:
        findings = [dict(zip(Result._fields[:4], each, strict=False)) for each in results]
        corrections = {key: value for each in results for key, value in each.corrected}
        found = {"passed": not failed(), "findings": findings, "latency_ms": stages_ms}
        return found | {"corrections": corrections}

    if move or capture_file:
        with interruptible():
            confirm_empty(empty, "The motor will move." if move else "A capture holds the angle.")
    try:
        with interruptible():
            report(check_rig(rig))
            contradictory = bool(failed())
            _at_rest(rig, capture, report)
            stages_ms |= _budget(rig, profile, report)
            if move and contradictory:
                report([Result("movement", "failure", "not tried", "Correct the rig file first.")])
            elif move:
                _in_motion(rig, rig_file, capture, report)
    except MyoexoError as error:  # a device that would not open is what a capture is for
        results.append(Result("check", "failure", str(error)))
        raise
    finally:
        if capture_file:
            _keep(capture_file, outcome(), rig, capture)
    if as_json:
        print_json(outcome())
    else:
        print("\nLatency from EMG to the drive, in ms, by the rig's figures:")
        rows = [*stages_ms.items(), ("total", sum(stages_ms.values()))]
        print_table((f"  {stage}", f"{ms:5.1f}") for stage, ms in rows)
        print(f"\nFailed: {', '.join(failed())}." if failed() else "\nNothing failed.")
        if not move:
            print("Watchdog, stop button, direction and zero are tested only by --move.")
    raise typer.Exit(int(bool(failed())))


def _at_rest(rig: "Rig", capture: "Capture", report: Report) -> None:
    from myoexo.commissioning import device_check
    from myoexo.commissioning.host_check import check_host
    from myoexo.drivers.ports import RealPorts
    from myoexo.runtime.realtime import RealClock

    report(host := check_host(rig))
    say(f"Listening for {device_check.LISTENING_S:g} s. Keep the muscles relaxed.")
    with real_time() as refusals:
        heard = device_check.listen(rig, RealPorts(RealClock()), capture)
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


def _in_motion(rig: "Rig", rig_file: Path, capture: "Capture", report: Report) -> None:
    from myoexo.commissioning.empty_device import EmptyDevice
    from myoexo.commissioning.motion_check import check_motion
    from myoexo.commissioning.weighing import weigh
    from myoexo.drivers.ports import RealPorts
    from myoexo.runtime.realtime import RealClock

    device = EmptyDevice(rig, RealClock(), capture)
    with operator(rig_file, rig) as (tell, ask), real_time():
        report(found := list(check_motion(device, RealPorts(device.clock), tell, ask)))
        if not any(result.level == "failure" for result in found):
            report(weigh(rig, RealPorts(device.clock), tell, ask))


def _keep(path: Path, outcome: dict[str, Any], rig: "Rig", capture: "Capture") -> None:
    """A channel's finding tells of whoever wears the electrodes, so only its level is kept."""
    from myoexo.commissioning.host_check import versions

    findings = [
        each | {"text": ""} if each["name"] in rig.names else each for each in outcome["findings"]
    ]
    kept = outcome | {"findings": findings, "versions": versions(), "traffic": capture.openings}
    write_whole(path, json.dumps(kept | {"rig": rig.model_dump(exclude_none=True)}).encode())


def home(
    rig_file: RigFile,
    at: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="The joint's measured angle. Nothing then moves."),
    ] = None,
    empty: Empty = False,
    as_json: Json = False,
) -> None:
    """Reference an EPOS4 after power-on, with nobody in the device."""
    from myoexo.commissioning import homing
    from myoexo.drivers.ports import RealPorts
    from myoexo.rig.rig_file import load_rig
    from myoexo.runtime.realtime import RealClock

    homing.homed_drive(rig := load_rig(rig_file), at)
    with interruptible():
        confirm_empty(empty)
        with operator(rig_file, rig) as (tell, ask), real_time():
            angle_deg = homing.home(rig, RealPorts(RealClock()), at, tell, ask)
    if as_json:
        print_json({"joint_deg": angle_deg})
    else:
        print(f"Homed. The joint stands at {angle_deg:.0f}°, with straight as 0°.")
