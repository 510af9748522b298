"""Market intervals. Each is known by its start in UTC, and all have the same length."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from gridseam.errors import InputError

DAY = 86_400
HOUR = timedelta(hours=1)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
STANDING = EPOCH
"""In place of a start: the offer or load holds in every interval that has none of its own."""
YEARS = range(1971, 3000)
"""Far enough from the ends of `datetime` that stepping from any accepted time cannot overflow."""
_LENGTHS = {"year": 365 * DAY, "week": 7 * DAY, "day": DAY, "hour": 3600, "minute": 60}


def utc(moment: datetime | str, place: str = "interval") -> datetime:
    """A time, or its ISO 8601 text, in UTC. Without an offset it is ambiguous, and refused."""
    if isinstance(moment, str):
        moment = _parse(moment, place)
    if moment.utcoffset() is None:
        cause = f"{moment.isoformat()} has no offset; end it with Z or one such as +01:00"
        raise InputError.at(place, cause)
    if moment.year not in YEARS:
        raise InputError.at(place, f"the year must be from {YEARS[0]} to {YEARS[-1]}")
    return moment.astimezone(UTC)


def stamp(moment: datetime) -> str:
    """The one way that a time is written: 2024-03-30T23:30:00Z."""
    return utc(moment).isoformat().replace("+00:00", "Z")


def known_zone(name: str) -> str:
    """For a contract's validator: the name of a time zone, or a ValueError."""
    try:
        ZoneInfo(name)
    except (LookupError, OSError, ValueError):
        raise ValueError("must name a time zone, such as America/Chicago") from None
    return name


def on_the_wall(day: date, time_zone: str, clock: time = time.min) -> datetime:
    """When a local clock first reads this. A time that it skips comes as much later."""
    return datetime.combine(day, clock, ZoneInfo(time_zone)).astimezone(UTC)


def day_of(moment: datetime, time_zone: str) -> date:
    return moment.astimezone(ZoneInfo(time_zone)).date()


def hours_of(day: date, time_zone: str) -> list[datetime]:
    """The starts, in UTC, of a local day's hours: 23 or 25 when the clocks change."""
    first, end = on_the_wall(day, time_zone), on_the_wall(day + timedelta(days=1), time_zone)
    return [first + index * HOUR for index in range((end - first) // HOUR)]


def hour_of(moment: datetime, time_zone: str) -> datetime:
    """The one of `hours_of` in which a moment lies."""
    return utc(moment) - (moment - on_the_wall(day_of(moment, time_zone), time_zone)) % HOUR


def profile_step(
    start: datetime,
    steps: int,
    time_zone: str,
    period_seconds: int = DAY,
    first_day: date | None = None,
) -> int:
    """In which of a period's equal steps an interval starts, by the local clock on the wall."""
    wall = start.astimezone(ZoneInfo(time_zone)).replace(tzinfo=UTC)
    since = wall - (datetime.combine(first_day, EPOCH.timetz()) if first_day else EPOCH)
    return since // timedelta(seconds=1) % period_seconds * steps // period_seconds


def length_in_words(seconds: float) -> str:
    """In the largest of days, hours and minutes that divides it: "30 minutes"."""
    whole = (unit for unit in ("day", "hour", "minute") if seconds % _LENGTHS[unit] == 0)
    unit = next(whole, "second")
    count = seconds / _LENGTHS.get(unit, 1)
    return f"{count:,.6g} {unit}{'' if count == 1 else 's'}"


def length_of(words: str, place: str) -> int:
    """The seconds in "week", "2 days" or "48h"."""
    if found := re.fullmatch(r"([1-9][0-9]{0,8})? *([a-z]+?)s?", words.strip().lower()):
        for unit, seconds in _LENGTHS.items():
            if unit.startswith(found[2]) and found[2] != "m":  # It may mean months.
                return int(found[1] or 1) * seconds
    raise InputError.at(place, f"{words!r} is not a length such as day, week, year, 2d or 48h")


def _parse(text: str, place: str) -> datetime:
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError.at(place, f"{text!r} is not a time such as 2030-01-01T12:00:00Z") from None


@dataclass(frozen=True)
class Intervals:
    """The grid of intervals of one length. Every hour of UTC starts one."""

    seconds: int

    def __post_init__(self) -> None:
        if self.seconds < 1 or 3600 % self.seconds:
            cause = f"must be a whole number of seconds that divides an hour, not {self.seconds}"
            raise InputError.at("interval length", cause)

    @property
    def length(self) -> timedelta:
        return timedelta(seconds=self.seconds)

    @property
    def hours(self) -> float:
        """What turns MW into MWh, and $/h into $."""
        return self.seconds / 3600

    def containing(self, moment: datetime) -> datetime:
        """The start of the interval in which a moment lies."""
        moment = utc(moment)
        return moment - (moment - EPOCH) % self.length

    def after(self, moment: datetime) -> datetime:
        """The first start that is later than a moment."""
        return self.containing(moment) + self.length

    def start(self, moment: datetime | str, place: str = "interval") -> datetime:
        """Someone's name for an interval, refused unless an interval starts then."""
        moment = utc(moment, place)
        nearest = self.containing(moment)
        if nearest != moment:
            cause = f"intervals last {self.seconds} s, and none starts at {stamp(moment)}"
            raise InputError.at(place, f"{cause}; that time lies in {stamp(nearest)}")
        return moment

    def between(self, start: datetime, end: datetime) -> list[datetime]:
        """Every start from `start` up to, and not including, `end`."""
        first = self.after(utc(start) - timedelta.resolution)
        count = -((first - utc(end)) // self.length)
        return [first + index * self.length for index in range(count)]
