"""The live page's server: a thread of the recorder's process, and never of the loop's."""

import hmac
import ipaddress
import secrets
import socket
import ssl
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import uvicorn

from myoexo.errors import InputError
from myoexo.runtime.child_process import ending_signals_blocked
from myoexo.web.attended import Attended
from myoexo.web.gate import Connection, Gate
from myoexo.web.pages import Pages
from myoexo.web.pairing import Pairing
from myoexo.web.routes import FILES, Routes
from myoexo.web.served import Served

if TYPE_CHECKING:
    from myoexo.clinic.day import Clinic

Tls = tuple[Path, Path]  # a certificate and its key
_UNREAD_S, _LONGEST_READING_S = 30.0, 1800.0
_LAST_LOOK_S = 0.4


@contextmanager
def serving(visit: Attended, host: str, port: int) -> Iterator[Served]:
    """One visit. Once it has ended, leaving waits while a page shows the report.

    The token is in the address's fragment, which a browser sends to nobody.
    """
    served, token = Served(visit), secrets.token_urlsafe(24)

    def identify(offered: str) -> str | None:
        return "page" if hmac.compare_digest(offered.encode(), token.encode()) else None

    remedy = "Open the address that myoexo printed when it started."
    gate = partial(Gate, Routes(served).app(), identify, public=FILES, remedy=remedy)
    with _running(served, gate, host, port):
        served.url += f"#{token}"
        yield served
        if visit.view()["phase"] == "ended" and not served.signalled:
            _linger(served.pages, served.closed)


@contextmanager
def serving_clinic(
    clinic: "Clinic", pairing: Pairing, host: str, port: int, tls: Tls | None = None
) -> Iterator[Served]:
    from myoexo.web.clinic_routes import PAIR, ClinicRoutes  # one visit need not wait for these

    app = ClinicRoutes(served := Served(clinic, exclusive=True), clinic, pairing).app()
    public, remedy = {*FILES, PAIR}, "Pair this tablet, at the clinic's own address."
    gate = partial(Gate, app, pairing.identify, public=public, remedy=remedy)
    with _running(served, gate, host, port, tls):
        yield served


@contextmanager
def _running(
    served: Served, gate: Callable[..., Gate], host: str, port: int, tls: Tls | None = None
) -> Iterator[None]:
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        names = host_names(host, address)
        if not tls and (warning := exposure(address)):
            print(warning, file=sys.stderr)
        shown = f"[{names[0]}]" if ":" in names[0] else names[0]
        served.url = f"http{'s' * bool(tls)}://{shown}:{port}/"
        config = uvicorn.Config(
            gate(names=names),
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
        config.load()
        config.ssl = _encryption(*tls) if tls else None
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
        # Ending signals are the main thread's, which blocks them while it starts a child.
        with ending_signals_blocked():
            thread.start()
        try:
            yield
        finally:
            served.pages.pause_if_lost(within_s=0)
            if time.monotonic() - served.pages.heard_s < 1:
                time.sleep(_LAST_LOOK_S)  # so that a page learns why it all ended
            server.should_exit = True
            thread.join(3)


def _encryption(certificate: Path, key: Path) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(
            f"Cannot use {certificate} with {key}: {error}. Give a PEM certificate and its key, "
            "with no password."
        ) from error
    return context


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
