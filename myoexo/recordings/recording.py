"""Named channels on one time base."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from myoexo.errors import InputError


class Recording:
    """Channels of equal length, sampled at `rate_hz`. `time_s` is always the first channel.

    `source` names the recording in messages; `notes` say what the reader noticed in the file.
    `aliases` maps further names, such as the file's own, to channels.
    """

    def __init__(
        self,
        columns: Mapping[str, ArrayLike],
        rate_hz: float,
        *,
        source: str = "the recording",
        notes: Sequence[str] = (),
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        arrays = {name: np.asarray(values, dtype=np.float64) for name, values in columns.items()}
        shapes = {values.shape for values in arrays.values()}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
            raise InputError(f"{source}: give one or more one-dimensional channels of one length.")
        if not 0 < rate_hz < np.inf:
            raise InputError(f"{source}: the sample rate is {rate_hz} Hz. Give a positive rate.")
        self._columns = {"time_s": np.arange(shape[0]) / rate_hz, **arrays}
        self.rate_hz = float(rate_hz)
        self.source = source
        self.notes = tuple(notes)
        self.aliases = {
            alias: name
            for alias, name in (aliases or {}).items()
            if name in self._columns and alias not in self._columns
        }

    @property
    def channels(self) -> list[str]:
        return list(self._columns)

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        if name not in self:
            raise InputError(
                f"{self.source} has no channel {name}; it has {', '.join(self.channels)}. "
                "Name the file's columns with the channels option (--channels)."
            )
        return self._columns[self.aliases.get(name, name)]

    def __contains__(self, name: object) -> bool:
        return name in self._columns or name in self.aliases

    def __len__(self) -> int:
        return len(self._columns["time_s"])

    def __repr__(self) -> str:
        return f"<Recording of {', '.join(self.channels)}: {len(self)} rows at {self.rate_hz:g} Hz>"

    def rows(self, start: int | None, stop: int | None) -> "Recording":
        part = {name: values[start:stop] for name, values in self._columns.items()}
        return Recording(
            part, self.rate_hz, source=self.source, notes=self.notes, aliases=self.aliases
        )
