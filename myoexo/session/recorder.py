"""Writing a session's folder."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from myoexo.calibration.profile import Profile
from myoexo.controller.limb.measurement import Measurement
from myoexo.errors import MyoexoError
from myoexo.files import refuse_used, write_whole
from myoexo.rig.rig_file import Rig
from myoexo.runtime.ring import Ring
from myoexo.runtime.tick_records import WORDS, RingRecords
from myoexo.session.disk import Disk
from myoexo.session.info import Info
from myoexo.session.law_record import RunningLaw
from myoexo.session.stream_encoder import StreamEncoder

FORMAT = "1"
FLUSH_S = 0.11
_WRITTEN_WITHIN_S = 0.25
# A batch costs 3 kB whatever it holds, so ticks wait for the next flush if that is soon enough.
_HELD_S = _WRITTEN_WITHIN_S - FLUSH_S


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
        law: RunningLaw | None = None,
        limb: Measurement | None = None,
    ) -> None:
        self._law, self._errors_saved, self._limb = law, 0, limb
        self._folder, self._rig, self._profile, self._info = folder, rig, profile, info
        self._rings = {"ticks": records.ticks, "samples": records.samples, **others}
        self._left_out = () if rig.has_reference else ("reference_deg",)
        self._metadata = {"format": FORMAT, "rate_hz": repr(rig.source.rate_hz)}
        self._words = {column: pa.array(words) for column, words in WORDS.items()}
        self._files = {name: f"{name}.arrow" for name in self._rings}
        self._disk = Disk(folder, self._files.values())
        self.latest = {name: np.empty(0, ring.dtype) for name, ring in self._rings.items()}
        self._held = dict(self.latest)

    def __enter__(self) -> Self:
        refuse_used(self._folder)
        write_whole(self._folder / "rig.toml", self._rig.to_toml().encode())
        write_whole(self._folder / "session.json", self._info.model_dump_json(indent=2).encode())
        if self._profile:
            self._profile.save(self._folder / "profile.json", overwrite=False)
        if self._limb:
            write_whole(self._folder / "limb.json", self._limb.model_dump_json().encode())
        if self._law:
            self._law.save(self._folder)
        empty = {name: self._batch(records) for name, records in self._held.items()}
        self._encoders = {name: StreamEncoder(batch.schema) for name, batch in empty.items()}
        try:
            with ExitStack() as stack:
                stack.enter_context(self._disk)
                self._append(empty)
                self._disk.wait()
                self._disk.check()
                self._stack = stack.pop_all()
        except OSError as error:
            raise self._failure(error) from error
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._stack:
            self.write()
        if kind is None:
            self._check()

    def has_ticks(self) -> bool:
        return self._rings["ticks"].waiting() > 0

    def flush(self) -> NDArray[np.void]:
        """Returns the new ticks."""
        self._check()
        # Ticks are taken first and written last, so that none on disk lacks its samples.
        self.latest = {name: ring.take() for name, ring in self._rings.items()}
        for name, records in self.latest.items():
            self._held[name] = np.concatenate([self._held[name], records])
        time_s = self._held["ticks"]["time_s"]
        if not len(self.latest["ticks"]) or time_s[-1] - time_s[0] >= _HELD_S:
            self.write()
        return self.latest["ticks"]

    def write(self) -> None:
        """Hands the disk what `flush` held back."""
        held = reversed(self._held.items())
        batches = {name: self._batch(records) for name, records in held if len(records)}
        self._held = {name: records[:0] for name, records in self._held.items()}
        if batches:
            self._append(batches)
        if self._law:
            self._errors_saved = self._law.save_errors(self._folder, self._errors_saved)

    def _append(self, batches: Mapping[str, pa.RecordBatch]) -> None:
        self._disk.append(
            {self._files[name]: self._encoders[name].encode(each) for name, each in batches.items()}
        )

    def _check(self) -> None:
        try:
            self._disk.check()
        except OSError as error:
            raise self._failure(error) from error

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
