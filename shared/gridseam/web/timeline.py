"""Which interval a page shows, and which comes next."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from gridseam.client.transport import path_of
from gridseam.contracts.dso_results import Interval
from gridseam.contracts.iso_results import GridInterval
from gridseam.intervals import stamp, utc
from gridseam.web.templating import when
from gridseam.web.views import View

_MOST_IN_A_DAY = 1440
_AHEAD = 12
"""A week of offers makes the ISO list 2,016 open intervals, which would bury the closed ones."""


@dataclass(frozen=True)
class Timeline:
    shown: datetime
    upcoming: datetime
    """The interval whose gate closes next."""
    options: list[tuple[str, str]]
    last_finished: datetime | None
    day_is_empty: bool

    @classmethod
    def of(cls, view: View, kind: type[Interval | GridInterval], finished: set[str]) -> Self:
        """Unless the query names one, a page follows the newest interval that has results."""
        listed = view.page(kind, path_of("intervals"), ahead=_AHEAD).items
        clock = view.clock
        closed = [one.start for one in listed if one.state != "open"]
        upcoming = clock.open_interval
        if not clock.running:
            # The operator steps on from the last gate, whatever the time of day.
            upcoming = max(closed) + view.interval_length if closed else upcoming
            begun = [one.start for one in listed if not closed or one.start >= upcoming]
            upcoming = min(begun, default=upcoming)
        last_finished = next((one.start for one in listed if one.state in finished), None)
        latest, states = upcoming, {upcoming: "open"}
        if day := view.query.get("day"):
            latest, states = utc(f"{day}T00:00Z", "day"), {}
            span = {"start": latest, "end": latest + timedelta(days=1), "limit": _MOST_IN_A_DAY}
            listed = view.page(kind, path_of("intervals"), "", **span).items
            closed = [one.start for one in listed if one.state != "open"]
        done = [one.start for one in listed if one.state in finished and clock.running]
        shown = view.interval if view.query.get("interval") else max(done or closed, default=latest)
        states = {shown: ""} | states | {one.start: one.state for one in listed}
        options = [
            (stamp(start), f"{when(start)}  {states[start]}")
            for start in sorted(states, reverse=True)
        ]
        first = ("", "Last of the day" if day else "Latest")
        return cls(shown, upcoming, [first, *options], last_finished, bool(day) and not listed)
