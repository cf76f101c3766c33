"""The live page's server: a thread of the recorder's process, and never of the loop's."""

import ipaddress
import secrets
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import uvicorn
from numpy.typing import NDArray

from myoexo.errors import InputError
from myoexo.runtime.child_process import ending_signals_blocked
from myoexo.runtime.tick_status import is_armed
from myoexo.session.live import LiveSession
from myoexo.visit.visit import Visit
from myoexo.web.feed import Feed
from myoexo.web.gate import Connection, Gate
from myoexo.web.pages import Pages
from myoexo.web.routes import FILES, Routes

_UNREAD_S, _LONGEST_READING_S = 30.0, 1800.0
_LAST_LOOK_S = 0.4


class Served:
    """The token is in the address's fragment, which a browser sends to nobody."""

    def __init__(self, visit: Visit, url: str) -> None:
        self.url, self.feed, self.pages = url, Feed(visit), Pages(visit)
        self.closed = threading.Event()  # nobody waits for the report any more
        self._live: LiveSession | None = None

    @property
    def signalled(self) -> bool:
        return bool(self._live and self._live.signalled)

    def watch(self, live: LiveSession, ticks: NDArray[np.void]) -> None:
        self.pages.saw(is_armed(ticks[-1]))
        self.feed.push(live.samples, ticks)
        self._live = live


@contextmanager
def serving(visit: Visit, host: str, port: int) -> Iterator[Served]:
    """Once the visit has ended, leaving waits while a page shows the report."""
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        names, token = host_names(host, address), secrets.token_urlsafe(24)
        if warning := exposure(address):
            print(warning, file=sys.stderr)
        shown = f"[{names[0]}]" if ":" in names[0] else names[0]
        served = Served(visit, f"http://{shown}:{port}/#{token}")
        routes = Routes(visit, served.feed, served.pages, served.closed)
        config = uvicorn.Config(
            Gate(routes.app(), token, names, FILES),
            loop="asyncio",
            http=Connection,
            ws="none",
            lifespan="on",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            backlog=128,
            h11_max_incomplete_event_size=16_384,
            timeout_graceful_shutdown=1,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
        # Ending signals are the main thread's, which blocks them while it starts a child.
        with ending_signals_blocked():
            thread.start()
        try:
            yield served
            if visit.view()["phase"] == "ended" and not served.signalled:
                _linger(served.pages, served.closed)
        finally:
            served.pages.pause_if_lost(within_s=0)
            if time.monotonic() - served.pages.heard_s < 1:
                time.sleep(_LAST_LOOK_S)  # so that a page learns why it all ended
            server.should_exit = True
            thread.join(3)


def host_names(host: str, address: str) -> list[str]:
    """What a request's Host may be besides the address it came to; the first goes in the URL."""
    own, bound = socket.gethostname().lower().removesuffix(".local"), ipaddress.ip_address(address)
    others = [] if bound.is_loopback else [f"{own}.local", own]
    return [*([] if bound.is_unspecified else [host.lower()]), *others, "localhost"]


def exposure(address: str) -> str | None:
    if ipaddress.ip_address(address).is_loopback:
        return None
    return (
        "Warning: the page can be reached over the network, and its traffic is not encrypted. "
        "Whoever can listen there can take the token and arm the device. Use a private network."
    )


def _listen(host: str, port: int) -> socket.socket:
    if not host or not 0 <= port <= 65_535:
        raise InputError(f"Cannot listen on {host}:{port}. Give an address, and a port to 65535.")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(
            f"Cannot listen on {host}:{port}: {cause}. Give an address of this computer and a "
            "free port, or port 0 for any."
        ) from error
    # Connections inherit it. Without it a reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _linger(pages: Pages, closed: threading.Event) -> None:
    def awaited() -> bool:
        return time.monotonic() < min(pages.heard_s + _UNREAD_S, until_s) and not closed.is_set()

    until_s = time.monotonic() + _LONGEST_READING_S
    if awaited():
        with suppress(OSError):
            print("The report is on the page. Press Done there, or Ctrl-C here.", file=sys.stderr)
    with suppress(KeyboardInterrupt):
        while awaited():
            closed.wait(0.2)
