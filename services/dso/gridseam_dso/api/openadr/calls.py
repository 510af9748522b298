"""How the VTN's routes differ from the others: tokens, the form of a refusal, and taking turns."""

import json
from collections.abc import Callable, Coroutine, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Annotated, Any, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic_core import to_json
from sqlalchemy.orm import Session

from gridseam.contracts.administration import Caller
from gridseam.contracts.problems import NotFoundError
from gridseam.input_limits import MIB
from gridseam.service.http.access import GuardedRoute
from gridseam.service.http.calls import Call, RouteCall
from gridseam.service.http.refusals import REFUSALS, refuse
from gridseam_dso.openadr import tokens
from gridseam_dso.openadr.objects import Document, Object

PAGE = 50
_GIVE_WAY_SECONDS = 2.0
_GO_FIRST = {"gates", "solves"}
"""The loops that race the ISO's gate."""
_ONLY_THE_MARKET = (
    "the market makes programmes and events, and its operator registers VENs and resources;"
    " offers go to /v1/offers"
)

Item = TypeVar("Item")
Skip = Annotated[int, Query(ge=0, lt=2**31)]
Limit = Annotated[int | None, Query(ge=0, le=PAGE)]


@dataclass(frozen=True)
class Turns:
    """VENs share a few threads, so that a gate never queues behind thousands of them."""

    reading: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(2))
    writing: CapacityLimiter = field(default_factory=lambda: CapacityLimiter(1))


async def in_turn(request: Request, work: Callable[[Session], Item]) -> Item:
    """Read in a thread that VENs share, after the market's step under way unless that is long.

    A step lets go of the interpreter at each row that it reads or writes. Among a stream of polls
    it would have to wait for it again each time.
    """
    service = request.app.state.service

    def read() -> Item:
        for name in sorted(_GO_FIRST & service.loops.keys()):
            service.loops[name].give_way(_GIVE_WAY_SECONDS)
        with service.database.read() as db:
            return work(db)

    return await to_thread.run_sync(read, limiter=request.app.state.turns.reading)


class _VtnRoute(GuardedRoute):
    credential = "a token from /auth/token in the header `Authorization: Bearer TOKEN`"

    async def authenticate(self, request: Request, secret: str) -> Caller:
        return await in_turn(request, lambda db: tokens.authenticate(db, secret))

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def answer(request: Request) -> Response:
            request.state.most_bytes = min(MIB, request.app.state.service.settings.max_body_bytes)
            try:
                return await handle(request)
            except REFUSALS as error:
                return self._as_specified(await refuse(request, error))

        return answer

    def _as_specified(self, refusal: Response) -> Response:
        """OpenADR has 400 for our 422, and plain JSON. OAuth 2 adds a code to a token's refusal."""
        problem, headers = json.loads(bytes(refusal.body)), dict(refusal.headers)
        if problem["status"] == 422:
            problem |= {"status": 400, "title": "Bad Request"}
        if problem["status"] == 403 and self.name == "write_market_object":
            problem["detail"] = _ONLY_THE_MARKET
        if problem["status"] in (400, 401) and self.name == "issue_token":
            is_grant = any(fault["place"] == "grant_type" for fault in problem["errors"])
            code = "unsupported_grant_type" if is_grant else "invalid_request"
            problem["error"] = "invalid_client" if problem["status"] == 401 else code
        del headers["content-type"], headers["content-length"]
        return Response(to_json(problem), problem["status"], headers, "application/json")


def vtn_router() -> APIRouter:
    return APIRouter(prefix="/openadr3/3.1.0", route_class=_VtnRoute, include_in_schema=False)


@dataclass(frozen=True)
class VenCall(RouteCall):
    async def show(self, find: Callable[[Session], Object | Sequence[Object]]) -> Response:
        return answer(await in_turn(self.request, find))

    async def change(self, change: Callable[[Session], Object], secret: bool = False) -> Response:
        def write() -> Document:
            return self.write(lambda db: Document(change(db)), secret=secret)

        done = await to_thread.run_sync(write, limiter=self.request.app.state.turns.writing)
        return answer(done.root, self.request.scope["route"].status_code or 200)


async def _ven_call(call: Call) -> VenCall:
    return VenCall(call.service, call.request, call.body)


Ven = Annotated[VenCall, Depends(_ven_call)]


def answer(content: Object | Sequence[Object], status: int = 200) -> Response:
    return Response(to_json(content), status, media_type="application/json")


def page(items: Iterable[Item], skip: int, limit: int | None) -> list[Item]:
    return list(islice(items, skip, None if limit is None else skip + limit))


def found(item: Item | None, kind: str, id: str) -> Item:
    """Another VEN's object is as unknown as none at all."""
    if item is None:
        raise NotFoundError(f"you have no {kind} {id!r}")
    return item
