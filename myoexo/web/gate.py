"""Who gets in: the Host, the Origin, the token, and the number of connections."""

import asyncio
import re
from collections.abc import Callable, Collection

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

MOST_CONNECTIONS = 64  # a browser opens up to six
_STRANGERS_WAIT_S = 0.1  # which limits the rate of whatever comes without the token
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
_HEADERS = {
    # The report, in its frame, has its styles and pictures inline.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data: blob:; "
        "style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Gate:
    """Every path but the `public` ones, which hold no data, needs a token.

    `identify` names a token's holder. `remedy` is what a stranger is told to do.
    """

    def __init__(
        self,
        app: ASGIApp,
        identify: Callable[[str], str | None],
        names: Collection[str],
        public: Collection[str],
        remedy: str,
    ) -> None:
        self._app, self._identify, self._names, self._public = app, identify, names, public
        self._remedy = remedy

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        headers, app = Headers(scope=scope), self._app
        scheme, _, token = headers.get("authorization", "").partition(" ")
        trusted = self._identify(token) if scheme == "Bearer" else None
        if not self._own(headers, scope["scheme"], scope["server"][0]):
            trusted, app = None, self._refusal(403, "This request is from or for another site.")
        elif not trusted and scope["path"] not in self._public:
            app = self._refusal(401, "The token is missing or wrong.")
        if trusted:
            scope["trusted"] = trusted
        else:
            await asyncio.sleep(_STRANGERS_WAIT_S)
        return await app(scope, receive, guarded)

    def _own(self, headers: Headers, scheme: str, address: str) -> bool:
        """Any port will do in the Host, since a tunnel changes it; a rebound name will not."""
        host = headers.get("host", "").lower()
        if not (match := _HOST.fullmatch(host)):
            return False
        same_origin = all(
            each.lower() == f"{scheme}://{host}" for each in headers.getlist("origin")
        )
        return same_origin and (match[1] or match[2]) in (address, *self._names)

    def _refusal(self, status: int, cause: str) -> ASGIApp:
        return PlainTextResponse(f"{cause} {self._remedy}", status, {"Connection": "close"})


class Connection(H11Protocol):
    """With too many, an old one gives way. Refusing the new one could refuse a stop."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        others = [
            each
            for each in self.connections
            if isinstance(each, Connection) and not each.transport.is_closing()
        ]
        if len(others) >= MOST_CONNECTIONS:
            min(others, key=Connection._claim).transport.abort()
        self._opened_s = self.loop.time()
        super().connection_made(transport)

    def _claim(self) -> tuple[bool, float]:
        return bool(self.scope and "trusted" in self.scope), self._opened_s

    def shutdown(self) -> None:
        """A reply that its client does not read would hold up the end."""
        super().shutdown()
        self.loop.call_later(0.3, self.transport.abort)
