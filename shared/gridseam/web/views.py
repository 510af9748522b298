"""What a page knows: its query, and the service's own API as seen with the visitor's key.

A page never reads the database. Whatever the API would refuse the visitor, the page cannot show.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, TypeVar

import anyio.from_thread
import httpx
from fastapi import Request
from plotly.graph_objects import Figure
from starlette.types import Receive, Scope, Send

from gridseam.client.transport import Model, Transport, path_of
from gridseam.contracts.administration import Caller, Clock
from gridseam.contracts.fields import Page
from gridseam.contracts.problems import AuthenticationError, NotFoundError
from gridseam.intervals import utc
from gridseam.service.http.paging import PageRequest

ROWS = 50
"""Of a long list, at a time."""

Context = dict[str, Any]
Item = TypeVar("Item")


@dataclass(frozen=True)
class View:
    api: Transport
    query: Mapping[str, str]
    caller: Caller
    clock: Clock

    @property
    def interval(self) -> datetime:
        """The one that the query names."""
        return utc(self.query.get("interval", ""), "interval")

    @property
    def interval_length(self) -> timedelta:
        return timedelta(seconds=self.clock.interval_seconds)

    @property
    def search(self) -> str | None:
        return self.query.get("search", "").strip() or None

    def wants(self, *names: str) -> bool:
        """Whether the page's search, if there is one, finds any of these."""
        return any((self.search or "").casefold() in name.casefold() for name in names)

    def page_of(self, whole: Sequence[Item], cursor: str) -> Page[Item]:
        """One page of a list that the API gave whole."""
        return PageRequest(ROWS, self.query.get(cursor)).of_sequence(whole, lambda item: item)

    def period_of(self, start: datetime) -> dict[str, Any]:
        """The query for one interval's records."""
        return {"start": start, "end": start + self.interval_length}

    def find(self, answer: type[Model], path: str, /, **query: Any) -> Model | None:
        """None for what does not exist yet, such as the award of an open interval."""
        try:
            return self.api.get(answer, path, **query)
        except NotFoundError:
            return None

    def page(self, item: type[Model], path: str, /, cursor: str = "", **query: Any) -> Page[Model]:
        """One page of a list, from where the query's parameter `cursor` says."""
        query = {"limit": ROWS, "after": self.query.get(cursor) or None} | query
        return self.find(Page[item], path, **query) or Page(items=[])  # type: ignore[valid-type]


@dataclass(frozen=True)
class ConsolePage:
    template: str
    read: Callable[[View], Context]
    menu: str = ""
    """Its entry in the menu. A page without one is reached by links."""


@dataclass(frozen=True)
class Console:
    name: str
    package: str
    """Whose `templates` folder holds the pages."""
    pages: Mapping[str, Mapping[str, ConsolePage]]
    """By role and name; a role's first page is its home. This shapes menus, and grants nothing."""
    figures: Mapping[str, Callable[[View], Figure]] = field(default_factory=dict)


@contextmanager
def open_view(request: Request) -> Iterator[View]:
    """For a route that runs in a worker thread."""
    key = request.headers.get("authorization", "").partition(" ")[2]
    if not (key.strip() and key.isascii() and key.isprintable()):
        raise AuthenticationError("sign in with your key")
    with closing(Transport("http://console", key, 0, 60, _InProcess(request))) as api:
        caller, clock = api.get(Caller, path_of("me")), api.get(Clock, path_of("clock"))
        yield View(api, request.query_params, caller, clock)


class _InProcess(httpx.BaseTransport):
    """Hands requests to the application itself, on its event loop, as if the visitor sent them."""

    def __init__(self, visit: Request) -> None:
        async def app(scope: Scope, receive: Receive, send: Send) -> None:
            is_shown = getattr(visit.state, "has_certificate", False)
            await visit.app({**scope, "state": {"has_certificate": is_shown}}, receive, send)

        self._app = httpx.ASGITransport(app, client=visit.client or ("", 0))

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        async def send() -> httpx.Response:
            answer = await self._app.handle_async_request(request)
            body = b"".join([part async for part in answer.aiter_raw()])
            return httpx.Response(answer.status_code, headers=answer.headers, content=body)

        return anyio.from_thread.run(send)
