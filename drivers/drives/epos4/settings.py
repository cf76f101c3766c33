"""What a rig says of an EPOS4, whatever its link, and what the drive's codes mean."""

from abc import abstractmethod
from contextlib import AbstractContextManager
from typing import ClassVar

from pydantic import Field

from myoexo.controller.device_settings import DriveSettings, Ports
from myoexo.controller.interfaces import Mode
from myoexo.drivers.drives.epos4.exchanges import Access

# The driver's own findings, above the drive's codes.
REFUSED, UNCHECKED_ENCODER, OTHER_RESOLUTION, UNREFERENCED = range(0xFFFF, 0xFFFB, -1)
OLD_FIRMWARE, OTHER_UNIT, TOO_WEAK = 0xFFFB, 0xFFFA, 0xFFF9
_HOME = "with nobody in the device, run `myoexo home RIG`"
# Resetting one of these clears the position (maxon's error table, at second hand).
SENSOR_FAULTS = {
    0x7380: "a failed encoder",
    0x7381: "an encoder whose resolution is not as set",
    0x7382: "an encoder without its index pulse",
    0x7388: "failed Hall sensors",
    0x7389: "a missing Hall sensor",
    0x738A: "that its encoder and Hall sensors disagree",
    0x7392: "an encoder that counts backwards",
    0xFF02: "a failed tuning run",
}


class Epos4Base(DriveSettings):
    mode = Mode.POSITION
    safe_state = "hold"
    oldest_firmware: ClassVar[int]
    errors: ClassVar = {
        0x2310: "over-current",
        0x3210: "over-voltage",
        0x3220: "under-voltage",
        0x4210: "overheating: let it cool, and lower the torque or take more breaks",
        0x8120: "errors on its CAN bus",
        0x8130: "that the host's heartbeat stopped",
        0x8611: "a following error",
        0x8A82: "a target beyond its position limits",
        REFUSED: "that it refused a command",
        UNCHECKED_ENCODER: "that it lacks an encoder or the Hall sensors to check it, so a failed "
        "encoder could make it run away: use an EC motor with both, and set them up in EPOS Studio",
        OTHER_RESOLUTION: "another resolution than drive.counts_per_turn: set that to the main "
        "sensor's resolution as EPOS Studio shows it",
        UNREFERENCED: f"that it does not know its angle, as after each power-on: {_HOME}",
        OLD_FIRMWARE: "firmware that is too old for this link: update it in EPOS Studio",
        OTHER_UNIT: "speeds in another unit than rpm: set that unit in EPOS Studio",
        TOO_WEAK: "a current limit under the yield torque, which an interrupted program may have "
        "left: switch its logic off and on, or raise that limit in EPOS Studio",
    } | {
        code: f"{cause}: check the sensors' cables and, {_HOME}"
        for code, cause in SENSOR_FAULTS.items()
    }

    gear_ratio: float = Field(ge=1, le=2000)
    counts_per_turn: int = Field(ge=4, le=1 << 20)
    zero_counts: int = Field(ge=-(1 << 30), le=1 << 30)
    straight_stop_deg: float | None = Field(default=None, ge=-20, le=145)
    bent_stop_deg: float | None = Field(default=None, ge=0, le=170)

    @property
    def counts_per_deg(self) -> float:
        return self.direction * self.gear_ratio * self.counts_per_turn / 360

    def counts(self, angle_deg: float) -> int:
        return self.zero_counts + round(angle_deg * self.counts_per_deg)

    def rpm(self, deg_s: float) -> int:
        """Of the motor. The drive takes no profile of 0."""
        return max(1, int(deg_s * self.gear_ratio / 6))

    @abstractmethod
    def access(self, ports: Ports) -> AbstractContextManager[Access]: ...

    @property
    @abstractmethod
    def if_silent(self) -> str:
        """How a message about a drive that does not answer goes on."""
