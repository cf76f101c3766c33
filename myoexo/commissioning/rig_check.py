"""What a rig file says by itself: its contradictions, its smaller limits and its physical ones."""

from collections.abc import Iterator

from myoexo.commissioning.results import Result
from myoexo.drivers.drives.cubemars import CubeMarsSettings
from myoexo.rig.hazards import contradictions, smaller_limits
from myoexo.rig.rig_file import Rig


def check_rig(rig: Rig) -> Iterator[Result]:
    """Only a contradiction fails."""
    yield from (Result(name, "failure", text, remedy) for name, text, remedy in contradictions(rig))
    yield from (Result(name, "limit", text, remedy) for name, text, remedy in smaller_limits(rig))
    if rig.joint.worn:
        yield from _physical_limits(rig)


def _physical_limits(rig: Rig) -> Iterator[Result]:
    """What is left to the mechanism once the power is cut or the drive fails."""
    if rig.bounds.self_locking:
        yield Result(
            "locked gear",
            "limit",
            "without power the gear cannot give way, so a spasm meets a rigid brace",
            f"Keep the quick release in reach, and a slip clutch set to {rig.limits.torque_nm:g} "
            "N·m or up to 10 % more.",
        )
    if not rig.joint.end_stops:
        yield Result(
            "end stops",
            "limit",
            "software cannot keep the limb in the wearer's range once the power or the drive fails",
            "Fit end stops, set them to each wearer's range, and state joint.end_stops = true.",
        )
    if isinstance(rig.drive, CubeMarsSettings):
        yield Result(
            "current limit",
            "limit",
            f"the {rig.drive.kind} takes none from myoexo, so a drive that fails can give its "
            "whole torque until the motor power is cut",
            "Set one in the drive's own set-up if it has that, and fit end stops that hold it.",
        )
