"""The rig file's smaller tables, each by itself, and the names that its channels may have."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from myoexo.controller.safety.rig_rules import LARGEST_SHARE
from myoexo.controller.therapies.descriptors import THERAPIES, TherapyMode
from myoexo.settings import Section

_MEASURES = "elbow_deg", "knee_deg", "hip_deg", "joint_deg", "knee_nm", "cuff_nm"
_MUSCLE = "[a-z][a-z0-9_]{0,39}"


def _known(name: str) -> str:
    if name in _MEASURES or re.fullmatch(f"(emg|env)_{_MUSCLE}", name):
        return name
    plain = "_".join(re.findall("[a-z0-9]+", name.lower()))
    muscle = re.sub("^(emg|env)_|_(emg|env)$", "", plain)
    if not re.fullmatch(_MUSCLE, muscle) or muscle.endswith(("_deg", "_nm")):
        muscle = "<muscle>"
    remedy = f"emg_{muscle} for raw EMG, or env_{muscle} for an envelope"
    if plain in _MEASURES:
        remedy = plain
    elif muscle == "<muscle>":
        remedy += f", or one of {', '.join(_MEASURES)}"
    raise ValueError(f"{name!r} is not a channel's name. Name it {remedy}")


ChannelName = Annotated[str, AfterValidator(_known)]


class JointSection(Section):
    name: Literal["elbow", "knee"]
    worn: bool
    weight_bearing: bool
    safe_state: Literal["hold", "release"]
    quick_release: bool = False
    harness: bool = False
    end_stops: bool = False
    limb_nm: float | None = Field(default=None, ge=0, le=30)
    hanging_deg: float | None = Field(default=None, ge=-180, le=180)
    damper_nms_deg: float | None = Field(default=None, ge=0, le=1)


class TherapySection(Section):
    mode: TherapyMode
    speed_deg_s: float | None = Field(default=None, ge=5, le=400)
    share: float | None = Field(default=None, ge=0, le=LARGEST_SHARE)
    hip_deg: float | None = Field(default=None, ge=-30, le=120)
    forecast_ms: Literal[0, 50, 100, 150, 200] | None = None
    effort_over_rest: float | None = Field(default=None, ge=1.2, le=20)
    movement: Literal["flexion", "extension", "both"] | None = None
    pace_deg_s: float | None = Field(default=None, ge=5, le=120)
    hold_s: float | None = Field(default=None, ge=0.5, le=60)
    threshold: float | None = Field(default=None, ge=0.1, le=0.8)
    least_help: float | None = Field(default=None, ge=0, le=1)
    most_help: float | None = Field(default=None, ge=0, le=1)

    @model_validator(mode="after")
    def _of_this_mode(self) -> Self:
        for key in self.model_dump(exclude_none=True):
            modes = [mode for mode, each in THERAPIES.items() if key in each.settings]
            if modes and self.mode not in modes:
                raise ValueError(f"{key} belongs to the mode {' or '.join(modes)}")
        if (self.least_help or 0) > (1 if self.most_help is None else self.most_help):
            raise ValueError("least_help must not exceed most_help")
        return self


class LimitsSection(Section):
    min_deg: float = Field(ge=-5, le=145)
    max_deg: float = Field(ge=0, le=150)
    speed_deg_s: float = Field(ge=5, le=400)
    torque_nm: float = Field(ge=0.5, le=30)
    torque_rate_nm_s: float = Field(ge=5, le=1000)
    yield_nm: float | None = Field(default=None, ge=1, le=15)


class PublishSection(Section):
    lsl: str = Field(min_length=1, max_length=64)  # the stream's name
