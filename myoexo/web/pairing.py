"""The tablets that may use a clinic's page, and the short code by which one joins them."""

import hashlib
import hmac
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from myoexo.errors import InputError
from myoexo.files import write_whole
from myoexo.settings import Section

CODE_S, DIGITS, TRIES = 600.0, 8, 5
_NO_CODE = "No code is waiting: it has expired, or was used or guessed at. Ask for a new one."


class _Code(Section):
    digits: str
    until_s: float
    tries: int


class Tablet(Section):
    """Only its token's digest is kept, so a backup lets nobody in."""

    name: str
    digest: str
    paired: str


class _Tablets(Section):
    format: Literal[1] = 1
    tablets: list[Tablet]


class Pairing:
    """The code is in a file, so that another program can issue one while the server runs."""

    def __init__(self, folder: Path, now_s: Callable[[], float] = time.time) -> None:
        self._path, self._code_path = folder / "tablets.json", folder / "pairing-code.json"
        self._now_s, self._lock = now_s, threading.Lock()
        self.tablets: list[Tablet] = []
        try:
            with suppress(FileNotFoundError):
                self.tablets = _Tablets.model_validate_json(self._path.read_bytes()).tablets
        except (OSError, ValidationError) as error:
            raise InputError(
                f"Cannot read {self._path}. Restore it, or delete it and pair the tablets again."
            ) from error

    def identify(self, token: str) -> str | None:
        digest = _digest(token)
        return next((t.digest for t in self.tablets if hmac.compare_digest(t.digest, digest)), None)

    def issue(self, lasts_s: float = CODE_S) -> str:
        """It replaces any earlier code."""
        digits = f"{secrets.randbelow(10**DIGITS):0{DIGITS}}"
        with self._lock:
            self._keep_code(_Code(digits=digits, until_s=self._now_s() + lasts_s, tries=TRIES))
        return digits

    def waiting(self) -> str | None:
        code = self._code()
        return code.digits if code else None

    def pair(self, typed: str, name: str) -> str:
        """Returns the tablet's token. A try is spent before it is judged, so that neither a
        restart nor a full disk gives another."""
        with self._lock:
            if not (code := self._code()):
                raise InputError(_NO_CODE)
            self._keep_code(code.model_copy(update={"tries": code.tries - 1}))
            offered = "".join(typed.split()).encode(errors="replace")
            if not hmac.compare_digest(offered, code.digits.encode()):
                raise InputError(f"That is not the code. Tries left: {code.tries - 1}.")
            self._code_path.unlink()
            token = secrets.token_urlsafe(24)
            tablet = Tablet(name=name, digest=_digest(token), paired=time.strftime("%Y-%m-%d"))
            self._keep([*self.tablets, tablet])
        return token

    def revoke(self, digest: str) -> None:
        """At once, even if the disk then refuses to keep it so."""
        with self._lock:
            if not (others := [each for each in self.tablets if each.digest != digest]):
                raise InputError("Nobody could get in without this tablet. Pair another first.")
            self.tablets = others
            self._keep(others)

    def _code(self) -> _Code | None:
        with suppress(OSError, ValidationError):
            code = _Code.model_validate_json(self._code_path.read_bytes())
            return code if code.tries > 0 and self._now_s() < code.until_s else None
        return None

    def _keep_code(self, code: _Code) -> None:
        write_whole(self._code_path, code.model_dump_json().encode(), overwrite=True)

    def _keep(self, tablets: list[Tablet]) -> None:
        text = _Tablets(tablets=tablets).model_dump_json(indent=2)
        write_whole(self._path, text.encode(), overwrite=True)
        self.tablets = tablets


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
