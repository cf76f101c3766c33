"""Writing a session's folder."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.errors import MyoexoError
from myoexo.files import refuse_used, write_whole
from myoexo.rig.rig_file import Rig
from myoexo.runtime.ring import Ring
from myoexo.runtime.tick_records import WORDS, RingRecords
from myoexo.session.info import Info

FORMAT = "1"
FLUSH_S = 0.1


class Recorder:
    """Moves what the rings hold to one Arrow stream each."""

    def __init__(
        self,
        folder: Path,
        rig: Rig,
        profile: Profile | None,
        records: RingRecords,
        others: Mapping[str, Ring],
        info: Info,
    ) -> None:
        self._folder, self._rig, self._profile, self._info = folder, rig, profile, info
        self._rings = {"ticks": records.ticks, "samples": records.samples, **others}
        self._left_out = () if rig.has_reference else ("reference_deg",)
        self._metadata = {"format": FORMAT, "rate_hz": repr(rig.source.rate_hz)}
        self._words = {column: pa.array(words) for column, words in WORDS.items()}
        self._stack = ExitStack()
        self.latest = {name: np.empty(0, ring.dtype) for name, ring in self._rings.items()}

    def __enter__(self) -> Self:
        refuse_used(self._folder)
        write_whole(self._folder / "rig.toml", self._rig.to_toml().encode())
        write_whole(self._folder / "session.json", self._info.model_dump_json(indent=2).encode())
        if self._profile:
            self._profile.save(self._folder / "profile.json", overwrite=False)
        self._writers = {}
        try:
            for name, ring in self._rings.items():
                file = self._stack.enter_context((self._folder / f"{name}.arrow").open("xb", 0))
                empty = self._batch(np.empty(0, ring.dtype))
                self._writers[name] = pa.ipc.new_stream(file, empty.schema)
                self._writers[name].write_batch(empty)
        except OSError as error:
            self._stack.close()
            raise self._failure(error) from error
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def has_ticks(self) -> bool:
        return self._rings["ticks"].waiting() > 0

    def flush(self) -> NDArray[np.void]:
        """Returns the new ticks."""
        # Ticks are taken first and written last, so that none on disk lacks its samples.
        taken = {name: ring.take() for name, ring in self._rings.items()}
        try:
            for name, records in reversed(taken.items()):
                if len(records):
                    self._writers[name].write_batch(self._batch(records))
        except OSError as error:
            raise self._failure(error) from error
        self.latest = taken
        return taken["ticks"]

    def _batch(self, records: NDArray[np.void]) -> pa.RecordBatch:
        columns = {}
        for name in records.dtype.names or ():
            values = np.ascontiguousarray(records[name])
            if name in self._words:
                columns[name] = self._words[name].take(values)
            elif name not in self._left_out:
                columns[name] = pa.array(values)
        return pa.record_batch(columns, metadata=self._metadata)

    def _failure(self, error: OSError) -> MyoexoError:
        return MyoexoError(
            f"Cannot write to {self._folder}: {error.strerror}. The session ended in the safe "
            "state, and what was recorded is kept. Free some space or choose another disk."
        )
