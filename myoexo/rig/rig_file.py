"""The rig file: devices, channels, joint and limits."""

import codecs
import math
import tomllib
from collections import Counter
from collections.abc import Container
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import Field, ValidationError, model_validator

from myoexo.controller.interfaces import Mode
from myoexo.controller.limits import Limits
from myoexo.controller.rules import SPEED_TOLERANCE, UNLED_DEG_S
from myoexo.controller.safety.rig_rules import UNCHECKED_TORQUE_SHARE, RigFacts, check_rig
from myoexo.controller.signals.effort import IMPAIRED, pull
from myoexo.controller.therapies.descriptors import THERAPIES, Descriptor
from myoexo.controller.therapies.repetitions import Prescription
from myoexo.drivers.drives.catalogue import AnyDrive
from myoexo.drivers.inputs.gpio import GpioSettings
from myoexo.errors import InputError, explain
from myoexo.firmware_bridge.settings import BridgeSettings
from myoexo.rig.channel import Channel
from myoexo.rig.inputs import AnySensor, AnySource, check_addresses
from myoexo.rig.sections import (
    JointSection,
    LimitsSection,
    PublishSection,
    TherapySection,
)
from myoexo.settings import Section

FORMAT = 1
RAW_HZ = 800
LATEST_WITNESS_MS = 20  # rules S5 and S7 leave no more for a sensor on the brace
HANGING_DEG = {"elbow": 0.0, "knee": 90.0}  # of a wearer who sits upright
TEMPLATES = Path(__file__).with_name("templates")
_LARGEST_BYTES = 1 << 20


class Rig(Section):
    format: Literal[1]
    joint: JointSection
    therapy: TherapySection
    limits: LimitsSection
    source: Annotated[AnySource, Field(discriminator="kind")]
    channels: Annotated[list[Channel], Field(min_length=1)]
    sensors: list[Annotated[AnySensor, Field(discriminator="kind")]] = Field(default_factory=list)
    gpio: GpioSettings | None = None
    drive: Annotated[AnyDrive, Field(discriminator="kind")]
    publish: PublishSection | None = None

    @model_validator(mode="after")
    def _safe(self) -> Self:
        if self.limits.max_deg <= self.limits.min_deg:
            raise ValueError("limits.max_deg must exceed limits.min_deg")
        if self.joint.safe_state != self.drive.safe_state:
            raise ValueError(
                f"joint.safe_state: {self.drive.kind} can only {self.drive.safe_state}"
            )
        check_rig(self.facts)
        return self

    @model_validator(mode="after")
    def _therapy_fits(self) -> Self:
        joint, therapy = self.joint, self.therapy
        if therapy.forecast_ms is not None and not self.has_reference:
            raise ValueError(
                f"therapy.forecast_ms: needs mirroring and a channel {self.angle_name}"
            )
        self._check_effort()
        if self.carries:
            if self.limits.yield_nm is None:
                raise ValueError(f"limits.yield_nm: missing, and {self._moving} needs it")
            return self
        if joint.name != "knee":
            raise ValueError("therapy.mode: only a knee can be assisted with torque")
        if self.drive.mode is not Mode.TORQUE:
            raise ValueError(f"therapy.mode: assisting needs torque, which {self.drive.kind} lacks")
        if therapy.share is None:
            raise ValueError("therapy.share: missing, and it has no default")
        if (therapy.hip_deg is None) == ("hip_deg" not in self.names):
            raise ValueError("therapy.hip_deg: give either it or a channel hip_deg")
        return self

    def _check_effort(self) -> None:
        if self.effort_led and "cuff_nm" not in self.names:
            raise ValueError(
                f"channels: {self.therapy.mode} therapy needs a torque sensor cuff_nm, without "
                "which noise that looks like EMG would start a movement"
            )
        asks = self.therapy.effort_over_rest is not None
        ways = [self.way] if self.way else [1, -1]
        for way in ways * (self.effort_led or asks):
            if not any(pull(self.joint.name, each.name) == way for each in self.impaired_muscles):
                raise ValueError(
                    f"channels: this therapy needs {'a flexor' if way > 0 else 'an extensor'} of "
                    f"the impaired {self.joint.name}, named after its muscle"
                    + f" and ending in {IMPAIRED}"
                    * asks
                )

    @property
    def _moving(self) -> str:
        return "mirroring" if self.mirrors else f"{self.therapy.mode} therapy"

    @model_validator(mode="after")
    def _wired(self) -> Self:
        for key, values in ("name", self.names), ("input", [c.input for c in self.channels]):
            if twice := [value for value, count in Counter(values).items() if count > 1]:
                raise ValueError(f"channels: {key} {twice[0]} is used twice")
        for place, channel in enumerate(self.channels):
            if channel.input >= self.source.inputs:
                last = self.source.inputs - 1
                raise ValueError(f"channels.{place}.input: {self.source.kind} has 0 to {last}")
            if (channel.span is None) == (self.source.kind == "lsl"):
                raise ValueError(
                    f"channels.{place}.span: an LSL stream's channels need their lowest and "
                    "highest value, such as [-5, 5], and no other source's take it"
                )
            if channel.is_emg and channel.output != "envelope" and self.source.rate_hz < RAW_HZ:
                raise ValueError(
                    f"source.rate_hz: too low for {channel.name}, whose {channel.output} signal "
                    f"needs {RAW_HZ} Hz; read the sensor's envelope instead"
                )
            if channel.on_device and getattr(self.source, "delay_ms", 0) > LATEST_WITNESS_MS:
                raise ValueError(
                    f"source.delay_ms: too late for {channel.name}, which guards the wearer and "
                    f"must come within {LATEST_WITNESS_MS} ms; use a quicker source"
                )
        if self.source.port == self.drive.port:
            raise ValueError("source.port and drive.port must differ")
        check_addresses(self.sensors)
        self.source.check(len(self.channels))
        return self

    @property
    def names(self) -> list[str]:
        """The analog channels, then the angle sensors."""
        return [each.name for each in self.channels] + [each.name for each in self.sensors]

    def uncalibrated(self, calibrated: Container[str]) -> list[str]:
        return [each.name for each in self.channels if each.is_emg and each.name not in calibrated]

    def column(self, name: str) -> int | None:
        """Of the samples, whose first is the time."""
        return 1 + self.names.index(name) if name in self.names else None

    @property
    def muscles(self) -> list[Channel]:
        """Those of the limb that leads the therapy."""
        if self.mirrors:
            return [c for c in self.channels if c.is_emg and not c.name.endswith(IMPAIRED)]
        return self.impaired_muscles

    @property
    def impaired_muscles(self) -> list[Channel]:
        every = [each for each in self.channels if each.is_emg]
        marked = [each for each in every if each.name.endswith(IMPAIRED)]
        return marked if marked or self.mirrors else every

    @property
    def bridge_switches_power(self) -> bool:
        return isinstance(self.source, BridgeSettings) and self.source.power_line

    @property
    def switches_power(self) -> bool:
        return self.bridge_switches_power or bool(self.gpio and self.gpio.power_pin is not None)

    @property
    def has_watchdog(self) -> bool:
        """Whether the motor power drops when this computer freezes (S8)."""
        return self.bridge_switches_power or bool(self.gpio and self.gpio.timer_ms)

    @property
    def descriptor(self) -> Descriptor:
        return THERAPIES[self.therapy.mode]

    @property
    def mirrors(self) -> bool:
        return self.descriptor.led_by == "other limb"

    @property
    def carries(self) -> bool:
        """Whether the device moves the limb, and does not only add a torque."""
        return self.descriptor.carries

    @property
    def effort_led(self) -> bool:
        return self.carries and self.descriptor.led_by == "own limb"

    @property
    def needs_profile(self) -> bool:
        return self.descriptor.led_by is not None

    @property
    def way(self) -> int:
        """Of the movement that is trained: 1 flexes, -1 extends, and 0 is both."""
        ways = {"flexion": 1, "extension": -1, "both": 0, None: -self.falling_way}
        return ways[self.therapy.movement]

    @property
    def prescription(self) -> Prescription:
        given = self.therapy.model_dump(include=set(Prescription._fields), exclude_none=True)
        return Prescription(self.way, **{"least_help": given.get("most_help", 1.0)} | given)

    @property
    def task(self) -> str:
        """What the profile must estimate."""
        if self.therapy.forecast_ms is not None:
            return f"{self.joint.name}-forecast"
        return f"{self.joint.name}-{self.descriptor.estimates}"

    @property
    def output(self) -> str:
        """What the therapy follows: an output of the profile, or at 0 ms ahead its input."""
        if self.therapy.forecast_ms:
            return f"{self.angle_name}_{self.therapy.forecast_ms}ms"
        return self.angle_name if self.mirrors else "effort" if self.carries else "knee_nm_active"

    @property
    def has_reference(self) -> bool:
        """Whether a channel measures the limb that is mirrored."""
        return self.mirrors and self.angle_name in self.names

    @property
    def falling_way(self) -> int:
        """An elbow falls straight, and a seated knee bent. The damper brakes only that way."""
        return -1 if self.joint.name == "elbow" else 1

    @property
    def angle_name(self) -> str:
        return f"{self.joint.name}_deg"

    @property
    def unled(self) -> bool:
        """Whether it mirrors a limb that no sensor measures."""
        return self.joint.worn and self.mirrors and not self.has_reference

    @property
    def unweighed(self) -> bool:
        """Whether nothing bears out the drive's torque scale."""
        witnessed = "cuff_nm" in self.names or self.drive.torque_checked
        return self.joint.worn and self.drive.mode is Mode.TORQUE and not witnessed

    @property
    def bounds(self) -> Limits:
        """A rig that lacks a sensor or a damper has the smaller limits that need none (S15)."""
        joint, limits, self_locking = self.joint, self.limits, self.joint.safe_state == "hold"
        torque_nm = limits.torque_nm * (UNCHECKED_TORQUE_SHARE if self.unweighed else 1)
        damper_nms_deg, falls = joint.damper_nms_deg or 0.0, joint.worn and not self_locking
        droppable_nm = (1 + SPEED_TOLERANCE) * limits.speed_deg_s * damper_nms_deg
        wearers_deg_s = self.therapy.speed_deg_s or limits.speed_deg_s
        return Limits(
            min_deg=limits.min_deg,
            max_deg=limits.max_deg,
            speed_deg_s=limits.speed_deg_s,
            torque_nm=torque_nm,
            torque_rate_nm_s=limits.torque_rate_nm_s,
            yield_nm=limits.yield_nm or torque_nm / 2,  # assistance needs it only for its sweep
            therapy_deg_s=min(
                limits.speed_deg_s, wearers_deg_s, UNLED_DEG_S if self.unled else math.inf
            ),
            hanging_deg=HANGING_DEG[joint.name] if joint.hanging_deg is None else joint.hanging_deg,
            falling_way=self.falling_way,
            damper_nms_deg=damper_nms_deg,
            droppable_nm=droppable_nm if falls else math.inf,
            guessed_nm=joint.limb_nm or 0.0,
            self_locking=self_locking,
            takes_torque=self.drive.mode is Mode.TORQUE,
            cuff_sensor="cuff_nm" in self.names,
            carries_limb=self.carries,
            bears_weight=joint.weight_bearing,
            worn=joint.worn,
        )

    @property
    def facts(self) -> RigFacts:
        return RigFacts(
            worn=self.joint.worn,
            weight_bearing=self.joint.weight_bearing,
            harness=self.joint.harness,
            holds=self.joint.safe_state == "hold",
            quick_release=self.joint.quick_release,
            carries=self.carries,
            share=self.therapy.share or 0.0,
            turn_deg=self.drive.turn_deg,
            second_sensor="joint_deg" in self.names,
            watchdog=self.has_watchdog,
            rate_hz=self.source.rate_hz,
            cuff_sensor="cuff_nm" in self.names,
            muscles=len(self.muscles),
        )

    def changed(self, **sections: Any) -> "Rig":
        """A checked copy; a dictionary updates its section, anything else replaces it."""
        stored = self.model_dump(exclude_none=True)
        for name, new in sections.items():
            stored[name] = stored.get(name, {}) | new if isinstance(new, dict) else new
        return _validate(stored, "the rig")

    def to_toml(self) -> str:
        return tomli_w.dumps(self.model_dump(exclude_none=True))


def spoken(channel: str) -> str:
    """An EMG channel's muscle, in plain words."""
    return channel.partition("_")[2].replace("_", " ")


def load_rig(path: str | PathLike[str]) -> Rig:
    try:
        stored = tomllib.loads(_text(Path(path)))
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. `myoexo init` writes a rig file."
        ) from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Correct it, or start anew with `myoexo init`."
        ) from error
    if type(version := stored.get("format")) is int and version > FORMAT:
        raise InputError(
            f"{path} has rig format {version}, and this myoexo reads up to {FORMAT}. "
            "Upgrade myoexo."
        )
    return _validate(stored, str(path))


def _text(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(_LARGEST_BYTES)
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # A legacy code page can differ only in comments, such as one with a degree sign.
    return "\n".join(content.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines())


def _validate(stored: dict[str, Any], source: str) -> Rig:
    try:
        return Rig.model_validate(stored)
    except ValidationError as error:
        raise InputError(
            f"{source} is a broken rig: {explain(error)}. Correct it; "
            "`myoexo init` writes a commented example."
        ) from error


def template_names() -> list[str]:
    return sorted(path.stem for path in TEMPLATES.glob("*.toml"))


def template_path(name: str) -> Path:
    if name not in template_names():
        raise InputError(f"There is no template {name}. Choose from {', '.join(template_names())}.")
    return TEMPLATES / f"{name}.toml"


def template(name: str) -> Rig:
    return load_rig(template_path(name))
