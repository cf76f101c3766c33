"""The base of every table in a rig file."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Strict, so that a misspelt key or `worn = "no"` is an error and not a default."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
