"""The open pages: how many, which is in control, and the pause when one that armed is lost."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from myoexo.errors import InputError
from myoexo.web.attended import Attended

MOST_PAGES = 8
LOST_S = 0.8
_FORGOTTEN_S = 3.0
_REQUESTS_PER_S, BURST = 25.0, 40.0  # a page needs ten a second, and its taps
_ANSWERED_BATCHES = 5  # by then the ticks show what became of an order to arm
_NOTICE = "Paused, because the page that started the device was closed, hidden or cut off."


class BusyError(Exception):
    """Too many pages, or too many requests from one."""


@dataclass
class _Page:
    asked_s: float
    allowance: float = BURST


class Pages:
    """Used by the server's thread and the recorder's. Nothing waits while the lock is held.

    If they are `exclusive`, one page is in control, and the others can only look and stop.
    """

    def __init__(
        self, visit: Attended, now_s: Callable[[], float] = time.monotonic, exclusive: bool = False
    ) -> None:
        self._exclusive, self._controller = exclusive, ""
        self._visit, self.now_s, self._lock = visit, now_s, threading.RLock()
        self._pages: dict[str, _Page] = {}
        self._armers: dict[str, float] = {}  # when each last asked for the state
        self._batches = 0
        self._stopped_s = self.heard_s = -math.inf
        self.notice: str | None = None

    def admit(self, name: str) -> None:
        with self._lock:
            now_s = self.now_s()
            known = {n: p for n, p in self._pages.items() if now_s - p.asked_s < _FORGOTTEN_S}
            if name not in known and len(known) >= MOST_PAGES:
                raise BusyError(f"{MOST_PAGES} pages are open already. Close one of them.")
            self._pages, page = known, known.setdefault(name, _Page(now_s))
            page.allowance = min(BURST, page.allowance + (now_s - page.asked_s) * _REQUESTS_PER_S)
            page.asked_s = self.heard_s = now_s
            if page.allowance < 1:
                raise BusyError("This page asks too often. Wait a moment.")
            page.allowance -= 1

    def may_control(self, name: str) -> bool:
        with self._lock:
            other = self._pages.get(self._controller)
            gone = not other or self.now_s() - other.asked_s >= _FORGOTTEN_S
            return not self._exclusive or gone or self._controller == name

    def control(self, name: str, take: bool = False) -> None:
        """To `take` it from another page pauses the device."""
        with self._lock:
            if not self.may_control(name):
                if not take:
                    raise InputError("Another page is in control. Tap Take control.")
                self.stop()
            self._controller = name

    def looked(self, name: str) -> None:
        with self._lock:
            self.pause_if_lost()  # a page that comes back too late has still been lost
            if name in self._armers:
                self._armers[name] = self.now_s()

    def stop(self) -> None:
        with self._lock:
            self._visit.act("stop")
            self._stopped_s = self.now_s()
            self._armers.clear()

    def arm(self, name: str, seen_s: float) -> None:
        """`seen_s` is when the state was made that the page showed at the tap. A tap that the
        network held up, or that a stop has overtaken, must not start the motor."""
        with self._lock:
            now_s = self.now_s()
            if not max(self._stopped_s, now_s - LOST_S) < seen_s <= now_s:
                raise InputError("That tap came too late to be safe. Start again.")
            self._visit.act("arm")
            self._armers[name], self._batches, self.notice = now_s, 0, None

    def saw(self, powered: bool) -> None:
        """For each batch of ticks. Once the device is off, whoever arms next answers for it."""
        with self._lock:
            self._batches += 1
            if self._batches > _ANSWERED_BATCHES:
                if powered:
                    self.notice = None
                else:
                    self._armers.clear()
            self.pause_if_lost()

    def pause_if_lost(self, within_s: float = LOST_S) -> None:
        with self._lock:
            if any(self.now_s() - looked_s >= within_s for looked_s in self._armers.values()):
                self.stop()
                self._batches, self.notice = 0, _NOTICE
