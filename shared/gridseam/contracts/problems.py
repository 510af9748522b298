"""Refusals: a service raises one, it travels as RFC 9457 details, and the client raises it anew."""

from collections.abc import Iterable
from typing import ClassVar

from gridseam.contracts.fields import Contract
from gridseam.errors import Fault, GridseamError, InputError, SolveError

INVALID = "urn:gridseam:invalid"
UNSOLVED = "urn:gridseam:unsolved"


class FieldProblem(Contract):
    pointer: str
    """A JSON pointer to the bad field or parameter; "#" for an uploaded file."""
    place: str
    """The same place as its author would look for it: "bids/2/points/1", "line 7"."""
    detail: str


class Problem(Contract):
    type: str
    title: str
    status: int
    detail: str
    errors: list[FieldProblem] = []  # noqa: RUF012


class ServiceError(GridseamError):
    """A request failed for a reason other than bad input, which is an InputError."""

    status: ClassVar[int] = 500
    type: ClassVar[str] = "about:blank"

    def __init__(self, detail: str, faults: Iterable[Fault] = ()) -> None:
        self.detail = detail
        self.faults = tuple(faults)
        more = [str(fault) for fault in self.faults if fault.cause != detail]
        super().__init__("\n".join([detail, *more]))


class AuthenticationError(ServiceError):
    """The key or the signature is missing, unknown, revoked or stale."""

    status, type = 401, "urn:gridseam:unauthenticated"


class ForbiddenError(ServiceError):
    """The key is good, but its role or its owner may not do this."""

    status, type = 403, "urn:gridseam:forbidden"


class NotFoundError(ServiceError):
    status, type = 404, "urn:gridseam:not-found"


class ConflictError(ServiceError):
    """The request contradicts what is already on record."""

    status, type = 409, "urn:gridseam:conflict"


class LateError(ConflictError):
    """The interval's gate has closed."""

    type = "urn:gridseam:late"


class TooLargeError(ServiceError):
    status, type = 413, "urn:gridseam:too-large"


class RateLimitError(ServiceError):
    status, type = 429, "urn:gridseam:rate-limit"


class UnavailableError(ServiceError):
    """The service or its database cannot be reached. Sending the request again is safe."""

    status, type = 503, "urn:gridseam:unavailable"


_KINDS: list[type[ServiceError]] = [*ServiceError.__subclasses__(), LateError]
_BY_TYPE = {kind.type: kind for kind in _KINDS}


def error_of(problem: Problem) -> GridseamError:
    """The error that the service raised."""
    faults = [Fault(field.place, field.detail) for field in problem.errors]
    if problem.type == INVALID:
        return InputError(faults or [Fault("", problem.detail)])
    if problem.type == UNSOLVED:
        return SolveError(problem.detail)
    return _BY_TYPE.get(problem.type, ServiceError)(problem.detail, faults)
