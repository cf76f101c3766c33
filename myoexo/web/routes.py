"""What a page may ask for. It asks for each state in turn, so nothing queues up for a slow one."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Literal, cast

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from myoexo.errors import InputError, MyoexoError, explain
from myoexo.web.feed import Frame, describe
from myoexo.web.pages import BusyError
from myoexo.web.served import Served

_LARGEST_BYTES = 1024
_BODY_S = 2.0
_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
FILES = {"/": _STATIC / "index.html"} | {
    f"/{path.name}": path for path in _STATIC.iterdir() if path.suffix in (".css", ".js")
}


class _Asking(BaseModel):
    page: str = Field(pattern=r"^[a-z0-9]{1,32}$")
    after: int = Field(default=0, ge=0)


class _Order(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    action: Literal[
        "calibrate", "next", "repeat", "accept", "arm", "adjust", "answer", "end", "close"
    ]
    seen_s: float = 0.0
    step: str | None = None
    assistance: float | None = None
    min_deg: float | None = None
    max_deg: float | None = None
    angle_deg: float | None = None


class Routes:
    def __init__(self, served: Served) -> None:
        self._served, self._visit, self._pages = served, served.visit, served.pages
        self._reporting, self._ordering = asyncio.Lock(), asyncio.Lock()

    def _more(self) -> list[Route]:
        return []

    def _about(self) -> dict[str, object]:
        return {}

    async def _close(self) -> None:
        self._served.closed.set()

    def app(self) -> Starlette:
        files = [
            Route(url, Response(path.read_bytes(), media_type=_TYPES[path.suffix]), methods=["GET"])
            for url, path in FILES.items()
        ]
        statuses = {BusyError: 429, MyoexoError: 409, ValidationError: 400, ClientDisconnect: 400}
        statuses[OSError] = 507
        return Starlette(
            routes=[
                Route("/api/stop", self._stop, methods=["POST"]),
                Route("/api/state", self._state),
                Route("/api/act", self._act, methods=["POST"]),
                Route("/api/plot", self._plot),
                Route("/api/report", self._read_report),
                *self._more(),
                *files,
            ],
            exception_handlers={kind: partial(_failure, code) for kind, code in statuses.items()},
            lifespan=self._minding,
        )

    @asynccontextmanager
    async def _minding(self, _: Starlette) -> AsyncIterator[None]:
        async def mind() -> None:
            while True:
                self._pages.pause_if_lost()
                await asyncio.sleep(0.05)

        task = asyncio.create_task(mind())
        yield
        task.cancel()

    def _admit(self, request: Request) -> _Asking:
        asking = _Asking.model_validate(dict(request.query_params))
        asking.page += request.scope["trusted"]  # so that no tablet can pass for another's page
        self._pages.admit(asking.page)
        return asking

    async def _stop(self, _: Request) -> Response:
        """The token is all that it takes: no limit applies, and no body is read."""
        self._pages.stop()
        return Response(status_code=204)

    async def _state(self, request: Request) -> Response:
        asking = self._admit(request)
        self._pages.looked(asking.page)
        view, feed, now_s = self._visit.view(), self._served.feed, self._pages.now_s()
        frame = feed.frame if feed.number == view.get("number") else Frame()
        state = {
            "now_s": now_s,
            "rig": describe(self._visit.rig),
            "visit": view,
            "in_control": self._pages.may_control(asking.page),
            **self._about(),
            "notice": self._pages.notice,
            "device": frame.device,
            "age_s": now_s - frame.made_s if frame.device else None,
            "points": frame.after(asking.after),
            "count": frame.count,
        }
        return Response(json.dumps(state, separators=(",", ":")), media_type="application/json")

    async def _act(self, request: Request) -> Response:
        page = self._admit(request).page
        order = _Order.model_validate_json(await read_body(request))
        self._pages.control(page)
        if order.action == "arm":
            self._pages.arm(page, order.seen_s)
        elif order.action == "close":
            self._ended_folder()
            await self._close()
        else:
            values = order.model_dump(exclude={"action", "seen_s"}, exclude_none=True)
            async with self._ordering:  # in a thread, since a stop must not wait for a disk
                await asyncio.to_thread(self._visit.act, order.action, **values)
        return Response(status_code=204)

    async def _plot(self, request: Request) -> Response:
        self._admit(request)
        if not (verdict := self._visit.view()["verdict"]) or not verdict["plot"]:
            raise InputError("There is no plot. Calibrate first.")
        try:
            picture = await asyncio.to_thread(Path(verdict["plot"]).read_bytes)
        except OSError as error:
            raise InputError(f"Cannot read the plot: {error.strerror}. Check the disk.") from error
        return Response(picture, media_type="image/png")

    async def _read_report(self, request: Request) -> Response:
        self._admit(request)
        if not self._ended_folder():
            raise InputError("Nothing was recorded, so there is no report.")
        return await self._report_of(self._visit.folder)

    async def _report_of(self, folder: Path) -> Response:
        async with self._reporting:
            return HTMLResponse(await asyncio.to_thread(_report, folder))

    def _ended_folder(self) -> str | None:
        """A report takes seconds of this process, which it cannot spare while it records."""
        if (view := self._visit.view())["phase"] != "ended":
            raise InputError("The report comes at the end. End the session first.")
        return cast(str | None, view["folder"])


def _report(folder: Path) -> str:
    from myoexo.report.visits import kept_report  # matplotlib is slow to import

    return kept_report(folder)


async def read_body(request: Request, most_bytes: int = _LARGEST_BYTES) -> bytes:
    body, closing = b"", {"Connection": "close"}
    try:
        async with asyncio.timeout(_BODY_S):
            async for part in request.stream():
                if len(body := body + part) > most_bytes:
                    raise HTTPException(413, f"Send at most {most_bytes} bytes.", closing)
    except TimeoutError:
        raise HTTPException(408, "The request came too slowly. Try again.", closing) from None
    return body


async def _failure(status: int, _: Request, error: Exception) -> Response:
    text = explain(error) if isinstance(error, ValidationError) else str(error)
    return PlainTextResponse(text.encode(errors="replace"), status)
