"""One try at one push, which ends on time whatever its receiver does."""

import secrets
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

import anyio
import httpx
from pydantic import ValidationError

from gridseam.client.connections import route_to
from gridseam.contracts.problems import Problem
from gridseam.errors import InputError
from gridseam.service.delivery.outbox import live_secrets, signed_headers
from gridseam.service.storage.tables import EndpointRow, MessageRow
from gridseam.tls import Tls

_MOST_ANSWER_BYTES = 2**20
_LONGEST_RETRY_AFTER = timedelta(days=1)


@dataclass(frozen=True)
class Failure:
    problem: Problem
    retry_after: timedelta = timedelta(0)
    """How long the receiver asked us to wait."""


async def post(
    endpoint: EndpointRow, message: MessageRow, seconds: float, tls: Tls
) -> Failure | None:
    """None if the message was taken. Redirects are not followed."""
    secret, *retired = live_secrets(endpoint)
    headers = signed_headers(secret, message.webhook_id, message.body, retired)
    url = endpoint.url or ""
    url = url.rstrip("/") + message.path if message.path else url
    return await _send(url, endpoint.bearer_key, seconds, tls, headers, message.body)


async def challenge(url: str, bearer_key: str | None, seconds: float, tls: Tls) -> Failure | None:
    """OpenADR's proof that an address wants pushes: it answers a GET with its query's `echo`."""
    echo = secrets.token_hex(16)
    return await _send(
        f"{url}{'&' if '?' in url else '?'}echo={echo}", bearer_key, seconds, tls, {}, echo=echo
    )


async def _send(
    url: str,
    bearer_key: str | None,
    seconds: float,
    tls: Tls,
    headers: dict[str, str],
    body: bytes | None = None,
    echo: str = "",
) -> Failure | None:
    headers["accept-encoding"] = "identity"
    if bearer_key:
        headers["authorization"] = f"Bearer {bearer_key}"
    try:
        route = route_to(httpx.URL(url), tls)
    except (InputError, httpx.InvalidURL, UnicodeError) as error:
        return Failure(_problem(503, str(error)))
    try:
        # httpx's own timeouts are for each read, and a byte now and then would satisfy them.
        with anyio.fail_after(seconds):
            async with (
                httpx.AsyncClient(timeout=None, **route.options) as http,
                http.stream(
                    "GET" if echo else "POST", url, content=body, headers=headers
                ) as response,
            ):
                if echo:
                    return await _unless_echoed(response, echo)
                return None if response.is_success else await _failure(response)
    except TimeoutError:
        return Failure(_problem(503, f"no whole answer within {seconds:g} s"))
    except Exception as error:  # Not only httpx's: a port or a name can be wrong in many ways.
        return Failure(_problem(503, route.failure(error)[1]))


async def _unless_echoed(response: httpx.Response, echo: str) -> Failure | None:
    """Nothing of the answer is quoted, since whoever chose the address reads the failure."""
    if response.status_code != 200:
        return Failure(_problem(response.status_code, f"HTTP {response.status_code}"))
    answer = await anext(response.aiter_raw(_MOST_ANSWER_BYTES), b"")
    return None if echo.encode() in answer else Failure(_problem(200, "its answer lacks it"))


async def _failure(response: httpx.Response) -> Failure:
    answer = await anext(response.aiter_raw(_MOST_ANSWER_BYTES), b"")
    try:
        problem = Problem.model_validate_json(answer, extra="ignore")
    except ValidationError:
        problem = _problem(response.status_code, f"HTTP {response.status_code}")
    problem = problem.model_copy(update={"status": response.status_code})
    return Failure(problem, _retry_after(response.headers.get("retry-after", "")))


def _retry_after(header: str) -> timedelta:
    """It holds seconds or a date (RFC 9110)."""
    seconds = 0.0
    with suppress(ValueError, OverflowError):
        if header.isdecimal():
            seconds = float(header)
        else:
            moment = parsedate_to_datetime(header)
            moment = moment.replace(tzinfo=moment.tzinfo or UTC)
            seconds = (moment - datetime.now(UTC)).total_seconds()
    return timedelta(seconds=min(max(seconds, 0), _LONGEST_RETRY_AFTER.total_seconds()))


def _problem(status: int, detail: str) -> Problem:
    return Problem(type="about:blank", title=detail, status=status, detail=detail)
