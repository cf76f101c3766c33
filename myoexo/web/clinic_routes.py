"""What a clinic's page may ask for besides. No ID or note is ever part of a path."""

import asyncio
from typing import Annotated, Any, Literal

import segno
from pydantic import Field, TypeAdapter
from starlette.requests import Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.routing import Route

from myoexo.clinic.day import Clinic, Kind
from myoexo.clinic.store import LONGEST_NOTE
from myoexo.clinic.wearer import Prescription, Wearer, top_speed_deg_s
from myoexo.controller.therapies.descriptors import THERAPIES
from myoexo.errors import InputError
from myoexo.settings import Section
from myoexo.web.pairing import CODE_S, Pairing
from myoexo.web.routes import Routes, read_body
from myoexo.web.served import Served

PAIR = "/api/pair"
_LARGEST_BYTES = 1024 + 12 * LONGEST_NOTE  # every character may be escaped


class _Pairing(Section):
    code: str
    name: str = Field(default="Tablet", min_length=1, max_length=40)


class _Save(Section):
    action: Literal["add", "save"]
    wearer: Wearer


class _Start(Section):
    action: Literal["start"]
    id: str
    kind: Kind = "therapy"


class _Note(Section):
    action: Literal["note"]
    id: str
    visit: str
    text: str


class _Remove(Section):
    action: Literal["delete", "revoke"]
    id: str


class _Bare(Section):
    action: Literal["take-control", "home", "new-code"]


_Order = _Save | _Start | _Note | _Remove | _Bare
_ORDERS: TypeAdapter[_Order] = TypeAdapter(Annotated[_Order, Field(discriminator="action")])


class ClinicRoutes(Routes):
    """Whatever touches the disk does so in a thread, so that a stop never waits for it."""

    def __init__(self, served: Served, clinic: Clinic, pairing: Pairing) -> None:
        super().__init__(served)
        self._clinic, self._store, self._pairing = clinic, clinic.store, pairing

    def _more(self) -> list[Route]:
        return [
            Route(PAIR, self._pair, methods=["POST"]),
            Route("/api/clinic", self._order, methods=["POST"]),
            Route("/api/wearers", self._wearers),
            Route("/api/wearer", self._wearer),
            Route("/api/wearer/report", self._past_report),
            Route("/api/wearer/export", self._export),
            Route("/api/tablets", self._tablets),
        ]

    def _about(self) -> dict[str, object]:
        clinic = self._clinic
        return {"clinic": {"homes": clinic.homes, "homed": clinic.homed}}

    async def _close(self) -> None:
        await asyncio.to_thread(self._clinic.done)

    async def _pair(self, request: Request) -> Response:
        asked = _Pairing.model_validate_json(await read_body(request))
        token = await asyncio.to_thread(self._pairing.pair, asked.code, asked.name)
        return JSONResponse({"token": token})

    async def _order(self, request: Request) -> Response:
        page, clinic = self._admit(request).page, self._clinic
        order = _ORDERS.validate_json(await read_body(request, _LARGEST_BYTES))
        self._pages.control(page, take=order.action == "take-control")
        if order.action == "new-code":
            code = await asyncio.to_thread(self._pairing.issue)
            picture = segno.make(f"{request.base_url}#pair={code}", micro=False)
            qr = picture.svg_data_uri(scale=6, light="#fff")
            return JSONResponse({"code": code, "minutes": CODE_S / 60, "qr": qr})
        if order.action in ("start", "home"):
            self._pages.stop()  # which also voids any tap on Start that is still on its way
            self._pages.notice = None
        if isinstance(order, _Save):
            await asyncio.to_thread(clinic.save, order.wearer, order.action == "add")
        elif isinstance(order, _Start):
            await asyncio.to_thread(clinic.start, order.id, order.kind)
        elif isinstance(order, _Note):
            await asyncio.to_thread(self._store.note, order.id, order.visit, order.text)
        elif isinstance(order, _Remove):
            remove = clinic.delete if order.action == "delete" else self._pairing.revoke
            await asyncio.to_thread(remove, order.id)
        elif order.action == "home":
            await asyncio.to_thread(clinic.home)
        return Response(status_code=204)

    async def _wearers(self, request: Request) -> Response:
        self._admit(request)
        wearers, problems = await asyncio.to_thread(self._store.listing)
        rig = self._clinic.own_rig
        plan = Prescription(mode=rig.therapy.mode).model_dump()
        plan |= rig.therapy.model_dump(include={"pace_deg_s", "hold_s"}, exclude_none=True)
        usual: dict[str, Any] = {"speed_deg_s": top_speed_deg_s(rig), "assistance": 1}
        usual |= {"torque_nm": rig.limits.torque_nm, "prescription": plan}
        paced = [mode for mode, each in THERAPIES.items() if each.paced]
        offered = {"modes": self._clinic.modes, "assesses": self._clinic.assesses, "usual": usual}
        return JSONResponse({"wearers": wearers, "problems": problems, "paced": paced, **offered})

    def _id(self, request: Request) -> str:
        self._admit(request)
        return request.query_params.get("id", "")

    async def _wearer(self, request: Request) -> Response:
        wearer = await asyncio.to_thread(self._store.wearer, self._id(request))
        history = await asyncio.to_thread(self._store.history, wearer.id)
        try:
            warnings = await asyncio.to_thread(wearer.warnings, self._clinic.own_rig)
        except InputError as error:  # the rig has changed since
            warnings = [str(error)]
        return JSONResponse(
            {"wearer": wearer.model_dump(), "history": history, "warnings": warnings}
        )

    async def _past_report(self, request: Request) -> Response:
        wearer_id, name = self._id(request), request.query_params.get("visit", "")
        self._clinic.refuse_if_busy()
        return await self._report_of(await asyncio.to_thread(self._store.visit, wearer_id, name))

    async def _export(self, request: Request) -> Response:
        wearer = await asyncio.to_thread(self._store.wearer, self._id(request))
        self._clinic.refuse_if_busy()
        return StreamingResponse(self._store.archive(wearer.id), media_type="application/zip")

    async def _tablets(self, request: Request) -> Response:
        self._admit(request)
        own = request.scope["trusted"]
        return JSONResponse(
            [
                {"id": t.digest, "name": t.name, "paired": t.paired, "own": t.digest == own}
                for t in self._pairing.tablets
            ]
        )
