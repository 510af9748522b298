"""Assembles a service's application from its own routes and the shared ones."""

from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from importlib.metadata import version

import anyio.to_thread
from fastapi import APIRouter, FastAPI, Request, Response

from gridseam.service.http.access import Policy
from gridseam.service.http.calls import AlreadyAnswered
from gridseam.service.http.middleware import Envelope
from gridseam.service.http.openapi import document_api
from gridseam.service.http.refusals import REFUSALS, refuse
from gridseam.service.http.routes import keys, monitoring, statements
from gridseam.service.runtime.service import Service

_THREADS = 512
"""Writers wait their turn in a thread each, and readers must still find one."""


def build_app(
    service: Service, title: str, routers: Sequence[APIRouter], policy: Policy
) -> FastAPI:
    """Routes find the service at `app.state.service`. Its loops run while the app does."""

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        anyio.to_thread.current_default_thread_limiter().total_tokens = _THREADS
        running = ExitStack()
        running.enter_context(service.running())
        try:
            yield
        finally:
            await anyio.to_thread.run_sync(running.close)

    app = FastAPI(
        title=title,
        version=version("gridseam"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service, app.state.policy = service, policy
    for router in (*routers, statements.router, keys.router, monitoring.router):
        app.include_router(router)
    for kind in REFUSALS:
        app.add_exception_handler(kind, refuse)
    app.add_exception_handler(AlreadyAnswered, _first_answer)
    app.add_middleware(Envelope, service=service)
    document_api(app, policy)
    return app


async def _first_answer(_: Request, answered: Exception) -> Response:
    assert isinstance(answered, AlreadyAnswered)
    return Response(answered.body, answered.status, media_type="application/json")
