"""Dates and times as people and spreadsheets write them. Each reader raises ValueError."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Self
from zoneinfo import ZoneInfo, available_timezones

from gridseam.files.cells import shown, text_of
from gridseam.files.sheets import Cell

_EXAMPLE = "2030-01-31T12:00Z"
_MONTHS = (
    *("JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE", "JULY", "AUGUST", "SEPTEMBER"),
    *("OCTOBER", "NOVEMBER", "DECEMBER"),
)
_OFFSET = re.compile(r"(?:Z|UTC|GMT)? ?(?:([-+]) ?([01]?\d)(?::?([0-5]\d))?)?", re.ASCII)
# With hyphens, a year of two digits may as well stand first.
_YEAR_LAST = re.compile(r"(\d\d?)([-./]) ?(\d\d?)\2 ?(\d{4}|(?<!-)\d\d)(?!\d)", re.ASCII)
_PLAIN_DATES = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[-./](?P<month>\d\d?|[A-Z]{3,9})[-./](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\.?[- /]?(?P<month>[A-Z]{3,9})[.,]?[- /]?(?P<year>\d{4}|\d\d)",
        r"(?P<month>[A-Z]{3,9})\.?[- /](?P<day>\d\d?),?[- /](?P<year>\d{4})",
    )
]
_CLOCK = re.compile(
    r"(?:(?:T|,? +)(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,]0+)?)?"
    r"|(?= ?[AP]\.?M))(?: ?(?P<half>[AP])\.?M\.?)? ?(?P<zone>.*))?",
    re.ASCII,
)


@dataclass(frozen=True)
class DateOrder:
    """Whether one table puts the day or the month first, which decides what 1/2/2030 means."""

    day_first: frozenset[str]
    """The separators of its dates that can only be read with the day first."""
    month_first: frozenset[str]

    @classmethod
    def of(cls, times: Iterable[Cell]) -> Self:
        dates = [found for cell in set(times) if (found := _YEAR_LAST.match(str(cell)))]
        return cls(
            frozenset(date[2] for date in dates if int(date[1]) > 12 >= int(date[3])),
            frozenset(date[2] for date in dates if int(date[3]) > 12 >= int(date[1])),
        )

    def time(self, cell: Cell, zone: tzinfo | None) -> datetime:
        """The moment in UTC. `zone` serves a time that has no offset of its own."""
        time = self.as_written(cell)
        if time.tzinfo is None:
            if zone is None:
                advice = "or add a zone such as (UTC) or (America/Chicago) to the heading"
                cause = f"has no UTC offset; write it as in {_EXAMPLE}, {advice}"
                raise ValueError(f"{shown(cell)} {cause}")
            time = in_zone(time, zone)
        try:
            return time.astimezone(UTC)
        except OverflowError:
            raise _no_time(cell) from None

    def as_written(self, cell: Cell) -> datetime:
        """The time on the clock, with an offset only if the cell has one."""
        if isinstance(cell, datetime):
            # A spreadsheet converts the dates that fit its own order, and leaves the rest as text.
            if (self.day_first or self.month_first) and cell.month != cell.day <= 12:
                cause = "other dates here are text, so the spreadsheet may have swapped"
                raise ValueError(f"{cause} the day and the month of {cell:%Y-%m-%d}")
            return cell
        text = text_of(cell).upper().replace("\u202f", " ")
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        if date := _YEAR_LAST.match(text):
            year, (day, month) = date[4], self._day_and_month(date)
        elif date := next(filter(None, (form.match(text) for form in _PLAIN_DATES)), None):
            year, month, day = date.group("year", "month", "day")
        if not date or not (clock := _CLOCK.fullmatch(text, date.end())):
            raise _no_time(cell)
        zone = zone_of(clock["zone"]) if clock["zone"] else None
        try:
            century = 2000 if len(year) == 2 else 0
            midnight = datetime(century + int(year), _month(month), int(day), tzinfo=UTC)
            time = (midnight + _since_midnight(clock)).replace(tzinfo=None)
        except (ValueError, OverflowError):
            raise _no_time(cell) from None
        return in_zone(time, zone) if zone else time

    def _day_and_month(self, date: re.Match[str]) -> tuple[str, str]:
        first, separator, second = date.group(1, 2, 3)
        if int(first) > 12 or int(first) == int(second):
            return first, second
        if int(second) > 12:
            return second, first
        day_first, month_first = separator in self.day_first, separator in self.month_first
        if day_first != month_first:
            return (first, second) if day_first else (second, first)
        others = "has dates in both orders" if day_first else "has only dates that fit both orders"
        raise ValueError(
            f"{date[0]!r} is ambiguous: the day or the month may stand first, and the file "
            f"{others}; write the year first, as in 2030-01-31"
        )


def zone_of(text: str) -> tzinfo:
    """UTC, an offset such as UTC+1, or a place. CST and the like each mean several offsets."""
    name = text.strip().upper().replace("\u2212", "-")
    if name and (offset := _OFFSET.fullmatch(name)):
        ahead = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return timezone(-ahead if offset[1] == "-" else ahead)
    if place := _places().get(name.replace(" ", "_")):
        return ZoneInfo(place)
    forms = "write UTC, an offset such as UTC+1, or a place such as America/Chicago"
    raise ValueError(f"{shown(text)} does not name one time zone; {forms}")


def in_zone(wall: datetime, zone: tzinfo) -> datetime:
    """A local time with its zone, refused if a change of the clocks skips or repeats it."""
    early, late = (wall.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    before, after = (time.utcoffset() or timedelta() for time in (early, late))
    if before < after:
        raise ValueError(f"{wall:%Y-%m-%d %H:%M} does not exist in {zone}: the clocks go forward")
    if before > after:
        cause = f"comes twice in {zone}, as the clocks go back; add {early:%z} or {late:%z} to it"
        raise ValueError(f"{wall:%Y-%m-%d %H:%M} {cause}")
    return early


@cache
def _places() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones() if "/" in name}


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return 1 + [name.startswith(text) for name in _MONTHS].index(True)


def _since_midnight(clock: re.Match[str]) -> timedelta:
    """24:00 is the end of the day."""
    hour, minute, second = (int(part or 0) for part in clock.group("hour", "minute", "second"))
    if (hour, minute, second) > (24, 0, 0) or (clock["half"] and not 1 <= hour <= 12):
        raise ValueError("no such hour")
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "P" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _no_time(cell: Cell) -> ValueError:
    if re.fullmatch(r"\d{5}([.,]\d+)?", str(cell)):
        return ValueError(f"{shown(cell)} is a spreadsheet's day number; format it as a date")
    return ValueError(f"{shown(cell)} is not a time such as {_EXAMPLE}")
