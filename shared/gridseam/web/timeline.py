"""Which interval a page shows, and which comes next."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol, Self

from gridseam.intervals import stamp
from gridseam.web.templating import when
from gridseam.web.views import View


class Listed(Protocol):
    @property
    def start(self) -> datetime: ...
    @property
    def state(self) -> str: ...


@dataclass(frozen=True)
class Timeline:
    shown: datetime
    upcoming: datetime
    """The interval whose gate closes next."""
    options: list[tuple[str, str]]

    @classmethod
    def of(cls, view: View, listed: Sequence[Listed], finished: set[str]) -> Self:
        """Unless the query names one, a page follows the newest interval that has results."""
        clock = view.clock
        closed = [one.start for one in listed if one.state != "open"]
        upcoming = clock.open_interval
        if not clock.running:
            # The operator steps on from the last gate, whatever the time of day.
            upcoming = max(closed) + view.interval_length if closed else upcoming
            begun = [one.start for one in listed if not closed or one.start >= upcoming]
            upcoming = min(begun, default=upcoming)
        done = [one.start for one in listed if one.state in finished and clock.running]
        latest = max(done or closed, default=upcoming)
        shown = view.interval if view.query.get("interval") else latest
        states = {shown: "", upcoming: "open"} | {one.start: one.state for one in listed}
        options = [
            (stamp(start), f"{when(start)}  {states[start]}")
            for start in sorted(states, reverse=True)
        ]
        return cls(shown, upcoming, [("", "Latest"), *options])
