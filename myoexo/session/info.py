"""What a session's folder says about the session itself."""

from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from myoexo.calibration.profile import LONGEST_ID
from myoexo.errors import InputError
from myoexo.session import stored_json


class Info(BaseModel):
    """`holding` marks a calibration in which the orthosis held angles, with no profile.

    `simulated` marks a rehearsal. `version` is the myoexo that recorded it. Only the first release
    did not say.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[1] = 1
    started: AwareDatetime = Field(default_factory=lambda: datetime.now().astimezone())
    wearer: Annotated[str, Field(min_length=1, max_length=LONGEST_ID)] | None = None
    holding: bool = False
    simulated: bool = False
    version: str = Field(default="0.1.0", max_length=100)


def new_info(wearer: str | None = None, holding: bool = False, simulated: bool = False) -> Info:
    return Info(wearer=wearer, holding=holding, simulated=simulated, version=version("myoexo"))


def check_wearer(wearer: str | None) -> None:
    if wearer is not None and not (0 < len(wearer) <= LONGEST_ID and wearer.isprintable()):
        raise InputError(f"A wearer's ID is 1 to {LONGEST_ID} printable characters, and no name.")


def load_info(path: Path) -> Info:
    return stored_json.load(Info, path)
