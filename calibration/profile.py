"""A wearer's calibration, as it is stored."""

import datetime
import json
from os import PathLike
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, model_validator

from myoexo.calibration.tasks import TASKS
from myoexo.controller.estimator import Level, Names, Signature, Stored, is_muscle
from myoexo.controller.models.angle_blend import Learned
from myoexo.controller.models.elbow_hill import ElbowHill
from myoexo.controller.models.forecast_blend import Forecast, HedgedForecast
from myoexo.controller.models.lwpr import Lwpr
from myoexo.controller.models.narx import Narx
from myoexo.controller.models.polynomial import Polynomial
from myoexo.controller.models.torque.knee_hill import KneeHill
from myoexo.controller.models.torque.knee_musculotendon import KneeMusculotendon
from myoexo.controller.models.torque.knee_residual import KneeLearned
from myoexo.controller.signals.effort import Effort
from myoexo.errors import InputError, explain
from myoexo.files import write_whole

__all__ = ["FORMAT", "LONGEST_ID", "MAINS_RANGE_HZ", "Level", "Profile", "Side", "Validation"]

FORMAT = 1
LARGEST_FILE_BYTES = 50_000_000
MAINS_RANGE_HZ = (45.0, 65.0)
LONGEST_ID = 40
Side = Literal["left", "right"]
AnyModel = (
    ElbowHill  # a kind on each line, told apart by its field `kind`
    | KneeHill
    | KneeMusculotendon
    | KneeLearned
    | Learned
    | Polynomial
    | Lwpr
    | Narx
    | Forecast
    | HedgedForecast
    | Effort
)


class Validation(Stored):
    """Measured on stretches that the model was not fitted on, in the output's unit."""

    rmse: float = Field(ge=0, le=1000)
    baseline_rmse: float = Field(gt=0, le=1000)
    lag_ms: float = Field(ge=-2000, le=2000)


class Evidence(Stored):
    """What was fitted on. A movement or an effort is there and back; `needed` of them arm.

    `usual` holds each muscle's low and high levels, measured alike for every method and day.
    """

    seconds: float = Field(ge=0)
    movements: int = Field(ge=0)
    needed: int = Field(ge=0)
    usual: dict[str, Level] = Field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.movements} movement{'s' * (self.movements != 1)} in {self.seconds:.0f} s"


class Electrode(Stored):
    """The model is given `(sample - zero) * gain`, and knows the `calibrated` levels."""

    zero: float = Field(ge=-1e15, le=1e15)
    gain: float = Field(ge=1e-3, le=1e3)
    calibrated: Level


class Relevel(Stored):
    """Today's electrodes and what is wrong with them, then the full calibration's own results."""

    electrodes: dict[str, Electrode]
    misfits: tuple[str, ...]
    validation: Validation
    evidence: Evidence | None
    notes: tuple[str, ...]


class Profile(Stored):
    """`method` is the one asked for. `notes` say what the fit chose or could not settle, and any
    `doubts` make the profile poor.

    A guided calibration also notes its `wearer`, their impaired `side` and the `date`.
    """

    format: Literal[1]
    task: str
    method: str = Field(pattern="^[a-z]{1,20}$")
    inputs: Names
    outputs: Names
    mains_hz: Annotated[float, Field(ge=MAINS_RANGE_HZ[0], le=MAINS_RANGE_HZ[1])] | None
    levels: dict[str, Level]
    cancels_mains: bool = True  # releases stored it, but hum is cancelled whatever it says
    signatures: dict[str, Signature] = Field(default_factory=dict)
    validation: Validation
    evidence: Evidence | None = None
    relevel: Relevel | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    wearer: Annotated[str, Field(min_length=1, max_length=LONGEST_ID)] | None = None
    side: Side | None = None
    date: datetime.date | None = None
    model: AnyModel = Field(discriminator="kind")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.task not in TASKS:
            raise ValueError(f"task must be one of {', '.join(TASKS)}")
        self.model.check(self.inputs, self.outputs)
        if self.outputs[:1] != (TASKS[self.task].output,):
            raise ValueError(f"outputs must begin with {TASKS[self.task].output}")
        muscles = list(filter(is_muscle, self.inputs))
        if sorted(self.levels) != sorted(muscles):
            raise ValueError(f"levels must hold {', '.join(muscles)} and nothing else")
        if self.relevel and sorted(self.relevel.electrodes) != sorted(muscles):
            raise ValueError(f"relevel.electrodes must hold {', '.join(muscles)} and nothing else")
        return self

    @property
    def poor(self) -> bool:
        return bool(self._flaws())

    def _flaws(self) -> list[str]:
        flaws = [*self.doubts, *(self.relevel.misfits if self.relevel else ())]
        if self.evidence and self.evidence.movements < self.evidence.needed:
            flaws.insert(0, f"too few movements, since arming takes {self.evidence.needed}")
        if self.validation.rmse > self.validation.baseline_rmse / 2:
            flaws.insert(0, "it must be at most half of that")
        return flaws

    @property
    def verdict(self) -> str:
        _, unit, baseline, advice, *_ = TASKS[self.task]
        errors = (
            f"{self.validation.rmse:.1f}{unit} RMSE on held-out stretches, against "
            f"{self.validation.baseline_rmse:.1f}{unit} for {baseline}"
        )
        if not TASKS[self.task].measured:
            at_rest, trying = self.validation.rmse, self.validation.baseline_rmse
            errors = f"the effort is {at_rest:.2f} at rest, against {trying:.2f} in {baseline}"
            errors = "no attempt stood out from the rest" if at_rest == trying else errors
        if self.evidence:
            errors = f"{'re-levelled on' if self.relevel else 'from'} {self.evidence}, {errors}"
        if not (flaws := self._flaws()):
            return f"Usable: {errors}."
        again = "re-level again, or calibrate in full" if self.relevel else "calibrate again"
        return f"Poor: {errors}; {'; '.join(flaws)}. Check the electrodes, then {again} {advice}."

    def save(self, path: str | PathLike[str], *, overwrite: bool = True) -> None:
        write_whole(Path(path), f"{self.model_dump_json(indent=2)}\n".encode(), overwrite=overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        remedy = "Give a profile made by `myoexo calibrate` or `myoexo fit`."
        try:
            with Path(path).open("rb") as file:
                text = file.read(LARGEST_FILE_BYTES).decode("utf-8-sig")
            stored = json.loads(text)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from error
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not valid JSON ({error}). {remedy}") from error
        version = stored.get("format") if isinstance(stored, dict) else None
        if type(version) is not int:
            raise InputError(f"{path} is not a profile: it has no format number. {remedy}")
        if version > FORMAT:
            raise InputError(
                f"{path} has profile format {version}, and this myoexo reads up to {FORMAT}. "
                "Upgrade myoexo, or calibrate again."
            )
        try:
            return cls.model_validate_json(text)
        except ValidationError as error:
            raise InputError(f"{path} is a broken profile: {explain(error)}. {remedy}") from error
