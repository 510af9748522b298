"""The one tree of errors. Other libraries' errors are translated into it where they arise."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self


class GridseamError(Exception):
    """The root of every error that gridseam raises on purpose."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with an input."""

    place: str
    """Where, as its author would look for it: "line 7", "Line.L12", "blocks/2/mw"."""
    cause: str

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


class InputError(GridseamError):
    """An input was refused, and nothing was changed."""

    def __init__(self, faults: Iterable[Fault], source: str = "") -> None:
        self.faults = tuple(faults)
        self.source = source
        prefix = f"{source}: " if source else ""
        super().__init__("\n".join(f"{prefix}{fault}" for fault in self.faults))

    @classmethod
    def at(cls, place: str, cause: str, source: str = "") -> Self:
        """An error with a single fault."""
        return cls([Fault(place, cause)], source)

    def within(self, source: str) -> Self:
        """The same faults, now known to lie in this file."""
        return type(self)(self.faults, self.source or source)

    def __reduce__(self) -> tuple[Any, ...]:
        # Errors cross process boundaries, and the default would pass the message as the faults.
        return type(self), (self.faults, self.source)


class SolveError(GridseamError):
    """The input was sound, but a solver gave no answer that we can vouch for."""
