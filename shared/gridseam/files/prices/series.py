"""One location's prices, in order of time."""

from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from gridseam.arrays import Floats


@dataclass(frozen=True, eq=False)
class Prices:
    """Intervals in ascending order. None overlaps another, and `notes` names any gap."""

    starts: tuple[datetime, ...]
    """In UTC."""
    hours: Floats
    """The length of each interval."""
    lmp: Floats
    """Per MWh."""
    zone: tzinfo = UTC
    """The zone whose local days count."""
    location: str = ""
    notes: tuple[str, ...] = ()
    """What a user should be told about the files."""

    def __len__(self) -> int:
        return len(self.starts)
