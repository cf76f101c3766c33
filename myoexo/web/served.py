"""What the server's thread and the recorder's share."""

import threading

import numpy as np
from numpy.typing import NDArray

from myoexo.runtime.tick_status import is_armed
from myoexo.session.live import LiveSession
from myoexo.web.attended import Attended
from myoexo.web.feed import Feed
from myoexo.web.pages import Pages


class Served:
    def __init__(self, visit: Attended, exclusive: bool = False) -> None:
        self.visit, self.feed, self.pages = visit, Feed(visit), Pages(visit, exclusive=exclusive)
        self.url = ""
        self.closed = threading.Event()  # nobody waits for the report any more
        self._live: LiveSession | None = None

    @property
    def signalled(self) -> bool:
        return bool(self._live and self._live.signalled)

    def watch(self, live: LiveSession, ticks: NDArray[np.void]) -> None:
        if self.feed.number != self.visit.view().get("number"):
            self.feed = Feed(self.visit)
        self.pages.saw(is_armed(ticks[-1]))
        self.feed.push(live.samples, ticks)
        self._live = live
