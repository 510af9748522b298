"""Typed clients of the two services, and the errors that they raise."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridseam.client.dso import DsoClient
    from gridseam.client.iso import IsoClient
    from gridseam.contracts.problems import (
        AuthenticationError,
        ConflictError,
        ForbiddenError,
        LateError,
        NotFoundError,
        RateLimitError,
        ServiceError,
        TooLargeError,
        UnavailableError,
    )

__all__ = [
    "AuthenticationError",
    "ConflictError",
    "DsoClient",
    "ForbiddenError",
    "IsoClient",
    "LateError",
    "NotFoundError",
    "RateLimitError",
    "ServiceError",
    "TooLargeError",
    "UnavailableError",
]
_CLIENTS = {"DsoClient": "gridseam.client.dso", "IsoClient": "gridseam.client.iso"}


def __getattr__(name: str) -> Any:
    # Commands import this package for their options, and `--help` should not wait for httpx.
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module(_CLIENTS.get(name, "gridseam.contracts.problems")), name)
