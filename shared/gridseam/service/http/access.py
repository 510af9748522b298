"""Who may call a route. A route that its service's policy does not name is closed to all."""

from collections.abc import Callable, Coroutine, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute

from gridseam.contracts.administration import Caller
from gridseam.contracts.problems import AuthenticationError, ForbiddenError
from gridseam.input_limits import MIB
from gridseam.service.delivery import outbox
from gridseam.service.runtime.service import Service
from gridseam.service.storage.keys import MONITOR, OPERATOR

PUBLIC = "public"
"""In place of a role: no key is needed."""
SIGNED = "signed"
"""In place of a role: no key is needed, but the signature of the ISO that we are linked to."""
ISO_ENDPOINT = "@iso"
_DSO = "dso"
"""The role of a DSO at the ISO."""
_MOST_SIGNED_BYTES = 32 * MIB
"""Anyone can make us read this much, since a signature is checked against the whole body."""

Policy = Mapping[str, set[str]]
"""The roles that may call each route, by the name of the route's function."""


def shared_policy(*parties: str) -> Policy:
    """For the routes that both services have. A party sees only its own keys and statements."""
    everyone = {OPERATOR, MONITOR, *parties}
    return {
        "show_health": {PUBLIC},
        "show_readiness": {PUBLIC},
        "show_metrics": {OPERATOR, MONITOR},
        "show_caller": everyone,
        "show_clock": everyone,
        "issue_key": {OPERATOR},
        "list_keys": everyone,
        "rotate_key": everyone,
        "revoke_key": everyone,
        "list_changes": {OPERATOR},
        "list_deliveries": {OPERATOR},
        "list_balances": {OPERATOR},
        "list_entries": {OPERATOR},
        "show_statement": {OPERATOR, *parties},
        "export_statement": {OPERATOR, *parties},
    }


def api_router(tag: str, prefix: str = "/v1") -> APIRouter:
    return APIRouter(prefix=prefix, tags=[tag], route_class=GuardedRoute)


class GuardedRoute(APIRoute):
    """Checks the key before it reads the body, so that a stranger's upload costs nothing."""

    credential = "your key in the header `Authorization: Bearer KEY`"

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            request.state.route = self.name
            roles = request.app.state.policy.get(self.name, set())
            if SIGNED in roles:
                _check_certificate(request)
                await _check_signature(request)
            elif PUBLIC not in roles:
                caller = request.state.caller = await self._identify(request)
                if caller.role not in roles:
                    raise ForbiddenError(f"this route is not open to the {caller.role} role")
                if caller.role == _DSO:
                    _check_certificate(request)
            return await handle(request)

        return guarded

    async def authenticate(self, request: Request, secret: str) -> Caller:
        caller: Caller = await run_in_threadpool(request.app.state.service.authenticate, secret)
        return caller

    async def _identify(self, request: Request) -> Caller:
        service: Service = request.app.state.service
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        with failures_limited(service, request):
            if scheme.lower() != "bearer" or not key.strip():
                raise AuthenticationError(f"send {self.credential}")
            caller = await self.authenticate(request, key.strip())
        service.rate_limit.spend(caller.key_id)
        return caller


def _check_certificate(request: Request) -> None:
    """Only the other side of the seam is asked for one, and it still needs its key or signature."""
    is_shown = getattr(request.state, "has_certificate", False)
    if request.app.state.service.settings.client_ca_bundle and not is_shown:
        raise AuthenticationError("a client certificate is needed: set CLIENT_CERTIFICATE")


async def _check_signature(request: Request) -> None:
    service: Service = request.app.state.service
    request.state.most_bytes = min(_MOST_SIGNED_BYTES, service.settings.max_body_bytes)

    def verify(body: bytes) -> None:
        with service.database.read() as db:
            outbox.verify(db, ISO_ENDPOINT, body, request.headers)

    with failures_limited(service, request):
        await run_in_threadpool(verify, await request.body())


@contextmanager
def failures_limited(service: Service, request: Request) -> Iterator[None]:
    """Strangers are counted by address, so that they use up no key's allowance."""
    try:
        yield
    except AuthenticationError:
        service.rate_limit.spend(request.client.host if request.client else "")
        raise
