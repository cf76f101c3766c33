"""One analog channel of a rig file: its input, its kind of signal and its scale."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from myoexo.controller.signals.effort import IMPAIRED
from myoexo.drivers.inputs.lsl import SCALE_V
from myoexo.rig.sections import ChannelName
from myoexo.settings import Section


class Channel(Section):
    name: ChannelName
    input: int = Field(ge=0, le=7)
    signal: Literal["raw", "rect", "envelope"] | None = None  # by default, as the name says
    myoware: Literal[1, 2] | None = None  # by default, 2
    zero_v: float = Field(default=0.0, ge=-10, le=10)
    per_volt: float = Field(default=1.0, ge=-1e9, le=1e9)
    span: list[float] | None = None  # of an LSL channel, whose numbers are taken as they come

    @model_validator(mode="before")
    @classmethod
    def _spanned(cls, table: Any) -> Any:
        """So that its ends are judged as a converter's are."""
        match table:
            case {"span": [int() | float() as low, int() | float() as high]} if low <= 0 < high:
                per_volt = (high - low) / SCALE_V
                scale = {"zero_v": -low / per_volt, "per_volt": per_volt}
                if scale | table != table | scale:
                    raise ValueError("span takes the place of zero_v and per_volt")
                return table | scale
            case {"span": span} if span is not None:
                raise ValueError("span is a lowest and a highest value around 0, such as [-5, 5]")
        return table

    @property
    def is_emg(self) -> bool:
        return self.name.startswith(("emg_", "env_"))

    @property
    def on_device(self) -> bool:
        """It measures the brace, and says nothing of what the wearer wants."""
        return self.name in ("joint_deg", "cuff_nm")

    @property
    def muscle(self) -> str:
        return self.name.partition("_")[2].removesuffix(IMPAIRED)

    @property
    def output(self) -> Literal["raw", "rect", "envelope"]:
        """Which of the sensor's pins an EMG channel reads."""
        return self.signal or ("raw" if self.name.startswith("emg_") else "envelope")

    @model_validator(mode="after")
    def _declared(self) -> Self:
        if self.per_volt == 0 or (self.is_emg and self.per_volt < 0):
            raise ValueError("per_volt must not be 0, nor negative for EMG")
        if not self.is_emg and "per_volt" not in self.model_fields_set:
            raise ValueError(f"{self.name} needs its scale, per_volt")
        if not self.is_emg and (self.signal or self.myoware):
            raise ValueError("signal and myoware are for EMG channels")
        if self.is_emg and (self.output == "raw") != self.name.startswith("emg_"):
            raise ValueError('signal "raw" goes with a name in emg_, and the others with env_')
        if self.output == "rect" and self.myoware == 1:
            raise ValueError("MyoWare 1 has no RECT output")
        return self

    def value(self, volts: float) -> float:
        return (volts - self.zero_v) * self.per_volt
