"""The one way that the clients speak HTTP: safe retries, paging, and errors from one tree."""

import random
import time
import uuid
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, ValidationError

from gridseam.client.connections import Route, TlsError, route_to
from gridseam.contracts.fields import Page, build
from gridseam.contracts.problems import Problem, ServiceError, UnavailableError, error_of
from gridseam.errors import InputError
from gridseam.files.text import Source, name_of, read_bytes
from gridseam.intervals import stamp
from gridseam.tls import Tls

__all__ = ["Fields", "Moment", "Transport", "build", "path_of"]

Model = TypeVar("Model", bound=BaseModel)
Fields = Mapping[str, Any]
"""A contract's fields, in place of the contract."""
Moment = datetime | str
"""A time with an offset, or its ISO 8601 text."""

_PASSING = {429, 502, 503, 504}
_PAGE_SIZE = 2000


def path_of(*segments: str | int | datetime) -> str:
    """A path under /v1 in which a name stays one segment, whatever it holds."""
    texts = [stamp(part) if isinstance(part, datetime) else str(part) for part in segments]
    for text in texts:
        if text in ("", ".", "..") or "/" in text:
            raise InputError.at("name", f"{text!r} cannot name anything")
    return "/v1/" + "/".join(quote(text, safe=":@") for text in texts)


class Transport:
    """Every change carries an Idempotency-Key, so sending it again can never make it twice."""

    def __init__(
        self,
        url: str,
        key: str,
        retries: int,
        timeout: float,
        via: httpx.BaseTransport | None,
        tls: Tls | None = None,
    ) -> None:
        if not url.startswith(("http://", "https://")):
            raise InputError.at("url", f"{url!r} must start with http:// or https://")
        key = key.strip().removeprefix("\ufeff")
        if not (key and key.isascii() and key.isprintable()):
            raise InputError.at("key", "must be one line of ASCII")
        self.url = url.rstrip("/")
        self._retries = retries
        try:
            # A transport of the caller's own makes its own connections.
            self._route = Route({"trust_env": False}) if via else route_to(httpx.URL(self.url), tls)
            self._http = httpx.Client(
                base_url=self.url,
                headers={"authorization": f"Bearer {key}"},
                timeout=httpx.Timeout(timeout, connect=min(timeout, 5)),
                transport=via,
                **self._route.options,
            )
        except httpx.InvalidURL as error:
            raise InputError.at("url", str(error)) from None

    def close(self) -> None:
        self._http.close()

    def get(self, answer: type[Model], path: str, /, **query: Any) -> Model:
        return self.send("GET", answer, path, None, **query)

    def send(
        self,
        method: str,
        answer: type[Model],
        path: str,
        body: BaseModel | bytes | None = None,
        /,
        **query: Any,
    ) -> Model:
        """Bytes go as a file. Parameters that are None are left out."""
        response = self._request(method, path, body, query)
        try:
            # A later release of the service may answer with more fields than we know.
            return answer.model_validate_json(response.content, extra="ignore")
        except ValidationError as error:
            raise ServiceError(f"{self.url}{path} did not answer as gridseam does") from error

    def upload(
        self, method: str, answer: type[Model], path: str, file: Source, /, **query: Any
    ) -> Model:
        """Send a file, from its path or its content. Its faults come back under its name."""
        try:
            return self.send(method, answer, path, read_bytes(file), **query)
        except InputError as error:
            raise error.within(name_of(file)) from None

    def items(self, item: type[Model], path: str, /, **query: Any) -> Iterator[Model]:
        """Every item of a paged list. Each page is fetched when it is reached."""
        query = {"limit": _PAGE_SIZE} | query
        while True:
            page = self.get(Page[item], path, **query)  # type: ignore[valid-type]
            yield from page.items
            if page.next is None:
                return
            query["after"] = page.next

    def text(self, path: str, /, **query: Any) -> str:
        return self._request("GET", path, None, query).text

    def _request(
        self, method: str, path: str, body: BaseModel | bytes | None, query: Mapping[str, Any]
    ) -> httpx.Response:
        headers = {} if method == "GET" else {"idempotency-key": uuid.uuid4().hex}
        if isinstance(body, BaseModel):
            headers["content-type"], body = "application/json", body.model_dump_json().encode()
        elif body is not None:
            headers["content-type"] = "application/octet-stream"
        parameters = {
            name: stamp(value) if isinstance(value, datetime) else value
            for name, value in query.items()
            if value is not None
        }
        response = self._persist(
            self._http.build_request(method, path, content=body, params=parameters, headers=headers)
        )
        if not response.is_success:
            raise _error(response)
        return response

    def _persist(self, request: httpx.Request, attempt: int = 0) -> httpx.Response:
        asked = ""
        try:
            response = self._http.send(request)
        except httpx.RequestError as error:
            kind, cause = self._route.failure(error)
            if kind is TlsError or attempt == self._retries:
                raise kind(f"no answer from {self.url}: {cause}") from error
        else:
            if response.status_code not in _PASSING or attempt == self._retries:
                return response
            asked = response.headers.get("retry-after", "")
        wait = min(0.1 * 2**attempt, 5) * random.uniform(0.5, 1)
        time.sleep(wait + (min(int(asked), 30) if asked.isdecimal() else 0))
        return self._persist(request, attempt + 1)


def _error(response: httpx.Response) -> Exception:
    try:
        return error_of(Problem.model_validate_json(response.content, extra="ignore"))
    except ValidationError:
        kind = UnavailableError if response.status_code in _PASSING else ServiceError
        return kind(f"{response.url} answered {response.status_code} {response.reason_phrase}")
