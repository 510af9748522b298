"""Around every request: the body limit, protective headers, the log line and the metrics."""

import errno
import logging
import time

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridseam.contracts.problems import UnavailableError
from gridseam.service.http.refusals import problem_response
from gridseam.service.runtime.service import Service

log = logging.getLogger("gridseam.requests")


def _failure(error: Exception) -> ASGIApp:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return problem_response(503, UnavailableError.type, "the service's disk is full")
    return problem_response(500, "about:blank", "the service failed; its log has the cause")


class Envelope:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._service = service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, status = time.perf_counter(), 0
        state = scope.setdefault("state", {})

        async def answer(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers.setdefault("x-content-type-options", "nosniff")
                headers.setdefault("cache-control", "no-store")
            await send(message)

        try:
            await self._app(scope, self._limited(scope, receive), answer)
        except ClientDisconnect:
            return
        except Exception as error:
            log.exception("request failed", extra={"route": state.get("route")})
            if status:
                raise
            await _failure(error)(scope, receive, answer)
        self._record(scope, status, time.perf_counter() - began)

    def _limited(self, scope: Scope, receive: Receive) -> Receive:
        stated = Headers(scope=scope).get("content-length", "")
        received = 0

        def check(size: int) -> None:
            most = scope["state"].get("most_bytes", self._service.settings.max_body_bytes)
            if size > most:
                # FastAPI turns any other error in reading a body into a 400.
                raise HTTPException(413, f"a body may hold at most {most:,} bytes")

        async def limited() -> Message:
            nonlocal received
            check(int(stated) if stated.isdecimal() else 0)
            message = await receive()
            received += len(message.get("body", b""))
            check(received)
            return message

        return limited

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        route, caller = scope["state"].get("route", "other"), scope["state"].get("caller")
        self._service.metrics.requests.labels(route, status).inc()
        self._service.metrics.request_seconds.labels(route).observe(seconds)
        facts = {"path": scope["path"], "status": status, "ms": round(seconds * 1000, 1)}
        routine = scope["method"] == "GET" and status in (200, 304, 404)
        level = logging.DEBUG if routine else logging.INFO
        log.log(level, "%s %s", scope["method"], route, extra=facts | dict(caller or {}))
