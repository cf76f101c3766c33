"""The wearers' folders. Every file is written whole, so a copy of them is a backup."""

import hashlib
import io
import os
import re
import shutil
import time
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import AwareDatetime, BaseModel

from myoexo.calibration.profile import Profile
from myoexo.clinic.wearer import Wearer, plain_id
from myoexo.errors import InputError
from myoexo.files import free_name, sync_folder, write_whole
from myoexo.rig.rig_file import Rig
from myoexo.rig.wiring import check_match
from myoexo.session import stored_json
from myoexo.settings import Section

LONGEST_NOTE = 2000
_WEARER, _VISIT, _NOTE, _DELETED = "wearer.json", "visit.json", "notes.txt", ".deleted-"
_CHUNK_BYTES = 1 << 20
_Model = TypeVar("_Model", bound=BaseModel)


class VisitRecord(Section):
    """`wearer` is as they were when it began. `outcome` is None until it has been summed up."""

    format: Literal[1] = 1
    kind: Literal["therapy", "assessment"]
    started: AwareDatetime
    wearer: Wearer
    outcome: dict[str, Any] | None = None


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._wearers = folder, folder / "wearers"

    def home(self, wearer_id: str) -> Path:
        """No ID can name another folder, on any file system that a backup may go to."""
        folded = plain_id(wearer_id).casefold()
        digest = hashlib.sha256(folded.encode()).hexdigest()[:10]
        return self._wearers / f"{re.sub('[^a-z0-9]+', '_', folded)}-{digest}"

    def listing(self) -> tuple[list[dict[str, Any]], list[str]]:
        """The wearers, latest first, and what is wrong with any that cannot be read."""
        found, problems = [], []
        for path in self._wearers.glob(f"[!.]*/{_WEARER}"):
            try:
                wearer, visits = _load(Wearer, path), _names(path.parent / "visits")
            except InputError as error:
                problems.append(str(error))
                continue
            last = max(visits, default="")
            found.append(
                {"id": wearer.id, "side": wearer.side, "visits": len(visits), "last": last}
            )
        return sorted(found, key=lambda each: (each["last"], each["id"]), reverse=True), problems

    def wearer(self, wearer_id: str) -> Wearer:
        if not (path := self.home(wearer_id) / _WEARER).exists():
            raise InputError(f"There is no wearer {wearer_id}. Choose one from the list.")
        return _load(Wearer, path)

    def save(self, wearer: Wearer, new: bool = False) -> None:
        """A wearer whose record is damaged can be added anew, and keeps their visits."""
        if (path := self.home(wearer.id) / _WEARER).exists() and new:
            try:
                _load(Wearer, path)
            except InputError:
                path.rename(free_name(path.with_stem("damaged")))
            else:
                raise InputError(f"There is a wearer {wearer.id} already. Choose another ID.")
        if not new and self.wearer(wearer.id).id != wearer.id:
            raise InputError("A wearer's ID cannot be changed, since their calibrations bear it.")
        _save(wearer, path)

    def delete(self, wearer_id: str) -> None:
        """They are gone in one step, however long the rest takes."""
        home = self.home(self.wearer(wearer_id).id)
        gone = home.rename(free_name(home.with_name(f"{_DELETED}{home.name}")))
        sync_folder(self._wearers)
        shutil.rmtree(gone)

    def tidy(self) -> None:
        """Removes what a crash left of a deletion or a write."""
        for gone in self._wearers.glob(f"{_DELETED}*"):
            shutil.rmtree(gone)
        for pattern in ".*.part", "wearers/*/.*.part", "wearers/*/visits/*/.*.part":
            for draft in filter(Path.is_file, self.folder.glob(pattern)):
                draft.unlink()

    def new_visit(self, wearer_id: str) -> Path:
        return free_name(self.home(wearer_id) / "visits" / time.strftime("%Y-%m-%d_%H-%M-%S"))

    def visit(self, wearer_id: str, name: str) -> Path:
        if name not in _names(visits := self.home(wearer_id) / "visits"):
            raise InputError(f"{wearer_id} has no such visit. Choose one from their progress.")
        return visits / name

    def visits(self, wearer_id: str) -> list[Path]:
        folder = self.home(wearer_id) / "visits"
        return [folder / name for name in sorted(_names(folder))]

    def history(self, wearer_id: str) -> list[dict[str, Any]]:
        """One visit that cannot be read hides no other."""
        found = []
        for folder in self.visits(wearer_id):
            try:
                entry = load_visit(folder).model_dump(mode="json")
            except InputError as error:
                entry = {"outcome": {"problem": str(error)}}
            note = folder / _NOTE
            text = note.read_text("utf-8", "replace") if note.exists() else ""
            found.append(entry | {"name": folder.name, "note": text})
        return found

    def unfinished(self) -> Iterator[Path]:
        for path in self._wearers.glob(f"[!.]*/visits/*/{_VISIT}"):
            with suppress(InputError):
                if load_visit(path.parent).outcome is None:
                    yield path.parent

    def note(self, wearer_id: str, visit: str, text: str) -> None:
        if len(text) > LONGEST_NOTE:
            raise InputError(f"The note is too long. Keep it to {LONGEST_NOTE} characters.")
        path = self.visit(wearer_id, visit) / _NOTE
        write_whole(path, text.encode(errors="replace"), overwrite=True)

    def last_profile(self, wearer: Wearer, rig: Rig) -> Profile | None:
        """The latest that is theirs, and that this rig can run."""
        for folder in reversed(self.visits(wearer.id)):
            with suppress(InputError):
                profile = Profile.load(folder / "profile.json")
                check_match(rig, profile)
                if (profile.wearer, profile.side) == wearer.owner and not profile.poor:
                    return profile
        return None

    def archive(self, wearer_id: str) -> Iterator[bytes]:
        """A ZIP file of their folder, in pieces, so that it needs neither memory nor disk."""
        home, pipe = self.home(wearer_id), _Pipe()
        with zipfile.ZipFile(pipe, "w", strict_timestamps=False) as archive:
            for path in sorted(filter(Path.is_file, home.rglob("[!.]*"))):
                name = path.relative_to(self._wearers)
                info = zipfile.ZipInfo.from_file(path, name, strict_timestamps=False)
                with path.open("rb") as file, archive.open(info, "w") as packed:
                    while chunk := file.read(_CHUNK_BYTES):
                        packed.write(chunk)
                        yield pipe.taken()
        yield pipe.taken()


class _Pipe(io.RawIOBase):
    def __init__(self) -> None:
        self._held = b""

    def write(self, content: Any) -> int:
        self._held += content
        return len(content)

    def taken(self) -> bytes:
        held, self._held = self._held, b""
        return held


def load_visit(folder: Path) -> VisitRecord:
    return _load(VisitRecord, folder / _VISIT)


def save_visit(record: VisitRecord, folder: Path) -> None:
    _save(record, folder / _VISIT)


def _names(visits: Path) -> list[str]:
    """A folder with no record is a visit that never began."""
    with suppress(FileNotFoundError), os.scandir(visits) as entries:
        return [each.name for each in entries if os.access(f"{each.path}/{_VISIT}", os.F_OK)]
    return []


def _save(record: BaseModel, path: Path) -> None:
    write_whole(path, f"{record.model_dump_json(indent=2)}\n".encode(), overwrite=True)


def _load(kind: type[_Model], path: Path) -> _Model:
    return stored_json.load(kind, path, "it from a backup")
