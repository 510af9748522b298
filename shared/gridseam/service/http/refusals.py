"""Turns every error into RFC 9457 problem details."""

import re
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from gridseam.contracts.fields import faults_of
from gridseam.contracts.problems import (
    INVALID,
    UNSOLVED,
    FieldProblem,
    NotFoundError,
    Problem,
    ServiceError,
    TooLargeError,
)
from gridseam.errors import Fault, InputError, SolveError

MEDIA_TYPE = "application/problem+json"
MOST_FAULTS = 1000
REFUSALS = (ServiceError, InputError, SolveError, RequestValidationError, HTTPException)

_HEADERS = {
    401: {"www-authenticate": "Bearer"},
    429: {"retry-after": "1"},
    503: {"retry-after": "1"},
}
_FRAMEWORK_TYPES = {400: INVALID, 404: NotFoundError.type, 413: TooLargeError.type}


async def refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, ServiceError):
        return problem_response(error.status, error.type, error.detail, error.faults)
    if isinstance(error, HTTPException):
        kind = _FRAMEWORK_TYPES.get(error.status_code, "about:blank")
        return problem_response(error.status_code, kind, error.detail, headers=error.headers)
    if isinstance(error, RequestValidationError):
        error = _input_error(error.errors())
    if isinstance(error, InputError):
        more = f" (and {len(error.faults) - 1} more)" if len(error.faults) > 1 else ""
        return problem_response(422, INVALID, str(error).split("\n")[0] + more, error.faults)
    return problem_response(422, UNSOLVED, str(error))


def problem_response(
    status: int,
    kind: str,
    detail: str,
    faults: Sequence[Fault] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    problem = Problem(
        type=kind,
        title=HTTPStatus(status).phrase,
        status=status,
        detail=_encodable(detail),
        errors=[_field_problem(fault) for fault in faults[:MOST_FAULTS]],
    )
    return Response(problem.model_dump_json(), status, headers or _HEADERS.get(status), MEDIA_TYPE)


def _input_error(errors: Sequence[Mapping[str, Any]]) -> InputError:
    first = errors[0]
    if first["type"] == "json_invalid":
        cause = f"not JSON: {first['ctx']['error']} at character {first['loc'][-1]}"
        return InputError.at("", cause)
    if isinstance(first.get("input"), bytes):
        return InputError.at("", "send JSON, with the header `Content-Type: application/json`")
    return InputError(faults_of(errors, skip=1))


def _field_problem(fault: Fault) -> FieldProblem:
    place = _encodable(fault.place)
    # A place in an uploaded file, such as "line 7" or "Line.L12", is no path into JSON.
    in_json = re.fullmatch(r"[\w~-]+(/.*)?", place)
    return FieldProblem(
        pointer=f"#/{place}" if in_json else "#", place=place, detail=_encodable(fault.cause)
    )


def _encodable(text: str) -> str:
    """JSON can carry half of a surrogate pair in, and a message may quote it."""
    return text.encode(errors="backslashreplace").decode()
