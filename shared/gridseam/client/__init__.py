"""Typed clients of the two services, and the errors that they raise."""

from typing import TYPE_CHECKING

from gridseam.lazy import on_first_use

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
    from gridseam.tls import Tls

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
    "Tls",
    "TooLargeError",
    "UnavailableError",
]

# Commands import this package for their options, and `--help` should not wait for httpx.
__getattr__ = on_first_use(
    "gridseam",
    {
        "client.dso": ["DsoClient"],
        "client.iso": ["IsoClient"],
        "contracts.problems": [name for name in __all__ if name.endswith("Error")],
        "tls": ["Tls"],
    },
)
