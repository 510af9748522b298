"""When each row's interval is: local times, repeated hours, hours by number, and spans."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo

from gridseam.errors import InputError
from gridseam.files.cells import shown
from gridseam.files.prices.columns import HOUR, PriceTable, squashed, written
from gridseam.files.prices.rows import Row
from gridseam.files.sheets import Cell
from gridseam.files.times import DateOrder, zone_of

_IN_HEADINGS = {
    **dict.fromkeys(("CET", "CEST"), "Europe/Brussels"),
    **dict.fromkeys(("EET", "EEST"), "Europe/Athens"),
    **dict.fromkeys(("WET", "WEST"), "Europe/Lisbon"),
    "EPT": "America/New_York",
    "CPT": "America/Chicago",
    "PPT": "America/Los_Angeles",
}
_PASSES = {"n": 0, "false": 0, "0": 0, "y": 1, "true": 1, "1": 1}
_SPAN = re.compile(r"\s[-\u2013]\s(?=\d\d?:\d\d(?::00)?$|\d+[-./])|(?<=[\dZ])/(?=\d{4}-)")
_SEASON = re.compile(r"(.*\d(?: ?[AP]M)?) ?\(?(?!GMT)([A-Z]{2,3}T)\)?")
_SECOND = timedelta(seconds=1)


@dataclass(frozen=True, slots=True)
class Stamp:
    time: datetime
    is_end: bool = False
    seconds: float | None = None
    """The interval's length, where the row tells it."""
    season: str = ""
    until: datetime | None = None


def zone_in(heading: str) -> tzinfo | None:
    """The zone that a heading such as "MTU (CET/CEST)" or "time_utc" names."""
    for word in re.findall(r"[A-Z]+", heading.upper()):
        if word in _IN_HEADINGS:
            return zone_of(_IN_HEADINGS[word])
    for named in re.findall(r"(?i)(?:UTC|GMT)(?: ?[-+] ?[\d:]+)?|[a-z]+/[a-z_/]+", heading):
        with suppress(ValueError):
            return zone_of(named)
    return None


@contextmanager
def faults_at(row: Row) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError) as error:
        raise InputError.at(row.place, str(error)) from None


class Clock:
    """Reads the times of one series, whose rows stand as they do in the file."""

    def __init__(
        self, table: PriceTable, rows: Sequence[Row], zone: tzinfo | None, usual: DateOrder
    ) -> None:
        """`usual` is the order of day and month where these rows do not show it."""
        self.table, self.rows, self.zone = table, rows, zone
        self.own = DateOrder.of(row.day for row in rows)
        self.order = self.own if self.own.day_first or self.own.month_first else usual
        layout = table.layout
        self.season, self.quarter, self.step = map(
            table.first, (layout.season, layout.quarter, layout.step)
        )
        self.hours = [_hour_of(row) for row in rows if row.hour != "" or table.hour is not None]
        self.last_hour = max((int(hour["hour"]) for hour in self.hours), default=0)
        self.within_hours = any(int(hour["minute"] or 0) for hour in self.hours)
        self.ends = self._stamped_at_end()

    def stamps(self) -> list[Stamp | None]:
        """In UTC. None for a local time that the clocks skip."""
        of_day: dict[Cell, set[int]] = defaultdict(set)
        for row, hour in zip(self.rows, self.hours, strict=False):
            of_day[row.day].add(int(hour["hour"]))
        stamps = []
        for row in self.rows:
            with faults_at(row):
                stamp = (
                    self._numbered(row, of_day[row.day]) if row.hour != "" else self._stamped(row)
                )
                if not 1900 < self._local(stamp.time).year < 2200:
                    raise ValueError(f"no market has prices for the year {stamp.time.year}")
                stamps.append(stamp)
        if self.table.layout.short_steps_end and any(stamp.time.minute for stamp in stamps):
            stamps = [replace(stamp, is_end=True) for stamp in stamps]
        return self._in_utc(stamps)

    def _stamped_at_end(self) -> bool:
        """As the heading says. Else times that reach 24:00, and hours from 1, mark the end."""
        table = self.table
        if not self.hours:
            return table.start is None or any(" 24:00" in str(row.day)[:17] for row in self.rows)
        column = table.prices[0] if table.hours_across else table.hour
        if column is not None and (table.says_end(column) or table.layout.hours_end):
            return True
        first = min(self.hours, key=lambda hour: int(hour["hour"]))
        if first["to_hour"] or int(first["hour"]) == 0 or first["half"]:
            return False
        if self.last_hour >= 24 or first["minute"] or first[0].upper().startswith("HE"):
            return self.last_hour >= 24 or not first["minute"]
        if column is not None and re.search("begin|start", squashed(table.header[column])):
            return False
        cause = "hours may count from 0 or from 1; head them 'Hour beginning' or 'Hour ending'"
        raise InputError.at(self.rows[0].place, cause)

    def _stamped(self, row: Row) -> Stamp:
        start, *rest = _SPAN.split(row.day, 1) if isinstance(row.day, str) else [row.day]
        time, season = self._time(start)
        if self.table.start is not None and self.table.end is not None:
            rest = [row.cells[self.table.end]]
        until = None
        if rest and (clock := HOUR.fullmatch(written(rest[0]))):
            until = time + (_since_midnight(clock) - (time - _midnight(time))) % timedelta(days=1)
        elif rest:
            until = self._time(rest[0])[0]
        step = "" if self.step is None else squashed(row.cells[self.step])
        seconds = 60 * int(step[2:-1]) if re.fullmatch(r"pt[1-9]\d*m", step) else None
        return Stamp(time, self.ends and not rest, seconds, season or self._season(row), until)

    def _numbered(self, row: Row, that_day: set[int]) -> Stamp:
        hour, day = _hour_of(row), self._time(row.day)[0]
        since, season = _since_midnight(hour), "Y" if hour["again"] else self._season(row)
        if hour["to_hour"]:
            end = timedelta(hours=int(hour["to_hour"]), minutes=int(hour["to_minute"] or 0))
            until = day + since + (end - since) % timedelta(days=1)
            return Stamp(day + since, season=season, until=until)
        if self.within_hours:
            return Stamp(day + since, self.ends, None, season)
        periods = next((n for n in (24, 48, 96, 288) if self.last_hour <= n + n // 24), 288)
        step = timedelta(days=1) / periods
        number = round(since / timedelta(hours=1))
        if number < self.ends and hour["minute"]:
            return Stamp(day, is_end=True, seconds=3600)
        if number < self.ends or (periods > 24 and self.last_hour < periods - periods // 24):
            raise ValueError(f"{shown(row.hour)} is not an hour from 1 to 24")
        since = (number - self.ends) * step
        day_long = self._local(day + timedelta(days=1)).astimezone(UTC) - self._local(day)
        if periods > 24 or max(that_day) + 1 - self.ends == len(that_day) == day_long / step != 24:
            day = self._local(day).astimezone(UTC)  # Numbered straight through a clock change.
        elif since >= timedelta(days=1):
            raise ValueError(f"{day:%Y-%m-%d} has no hour {number} in {self.zone}")
        if self.quarter is not None:
            quarter, step = written(row.cells[self.quarter]), step / 4
            if quarter not in ("1", "2", "3", "4"):
                raise ValueError(f"{shown(quarter)} is not an interval from 1 to 4")
            since += (int(quarter) - 1) * step
        return Stamp(day + since, False, step.total_seconds(), season)

    def _season(self, row: Row) -> str:
        return "" if self.season is None else written(row.cells[self.season])

    def _time(self, cell: Cell) -> tuple[datetime, str]:
        """As written, and the name after it, such as CEST."""
        if isinstance(cell, datetime):
            return (self.own.as_written(cell) + _SECOND / 2).replace(microsecond=0), ""
        text = written(cell)
        if re.fullmatch(r"1\d{9}(000)?", text):
            return datetime.fromtimestamp(int(text[:10]), UTC), ""
        named = _SEASON.fullmatch(text)
        return self.order.as_written(named[1] if named else text), named[2] if named else ""

    def _local(self, time: datetime, fold: int = 0) -> datetime:
        if time.tzinfo is None and self.zone is None:
            advice = "give the zone of these times, as in --time-zone America/Chicago"
            raise ValueError(f"{time:%Y-%m-%d %H:%M} has no UTC offset; {advice}")
        return time if time.tzinfo else time.replace(tzinfo=self.zone, fold=fold)

    def _passes(self, time: datetime) -> tuple[datetime, datetime]:
        """In UTC: equal, or in order for a repeated time, or reversed for a skipped one."""
        return self._local(time).astimezone(UTC), self._local(time, 1).astimezone(UTC)

    def _in_utc(self, stamps: list[Stamp]) -> list[Stamp | None]:
        """Unless a row says otherwise, the first pass of a repeated hour comes first."""
        walls = [stamp.time.replace(tzinfo=None) for stamp in stamps]
        counts, order = Counter(walls), list(range(len(stamps)))
        if walls[0] > walls[-1]:
            order.reverse()
        placed: list[Stamp | None] = [None] * len(stamps)
        latest: dict[object, datetime] = {}
        for at in order:
            stamp = stamps[at]
            time = stamp.time
            early, late = self._passes(time)
            # An end may be on the clock that ran until then: 02:00 twice, or a skipped 02:00.
            nudge = _SECOND * (
                stamp.is_end and (early > late or (early == late and counts[time] > 1))
            )
            if nudge:
                early, late = self._passes(time - nudge)
            if early > late:
                continue
            with faults_at(self.rows[at]):
                second = self._named_pass(stamp)
                if early < late:
                    went_back = time <= latest.get(time.date(), time - _SECOND)
                    latest[time.date()] = max(time, latest.get(time.date(), time))
                    second = went_back if second is None else second
                start = (late if second else early) + nudge
                placed[at] = Stamp(start, stamp.is_end, self._length(stamp, start))
        return placed

    def _named_pass(self, stamp: Stamp) -> int | None:
        if not stamp.season or stamp.season.casefold() in _PASSES:
            return _PASSES.get(stamp.season.casefold())
        names = [self._local(stamp.time, fold).tzname() for fold in (0, 1)]
        # A user who gives the offset itself has said what the name means.
        told = stamp.time.tzinfo or (self.zone and self.zone.utcoffset(None))
        if not told and stamp.season not in (*names, str(self.zone)):
            raise ValueError(f"is marked {stamp.season}, but {self.zone} is then on {names[0]}")
        return int(stamp.season == names[1] != names[0]) if stamp.season in names else None

    def _length(self, stamp: Stamp, start: datetime) -> float | None:
        """An end in local time is its first reading after the start, on either clock."""
        if stamp.until is None:
            return stamp.seconds
        lengths = [end - start for end in self._passes(stamp.until)]
        if stamp.until.tzinfo is None and stamp.time.tzinfo is None:
            lengths.append(stamp.until - stamp.time)
        seconds = min((span.total_seconds() for span in lengths if span > timedelta()), default=0)
        if not seconds:
            raise ValueError("the interval does not end after it starts")
        # Some write the last second or minute of an interval as its end.
        return seconds + {299: 1, 240: 60}.get(int(seconds % 300), 0) * (seconds > 600)


def _hour_of(row: Row) -> re.Match[str]:
    # A spreadsheet holds 24:00 as the start of its second day.
    text = re.sub(r"^(1 day, 0|1900-01-01 00):", "24:", written(row.hour))
    if not (hour := HOUR.fullmatch(text)):
        raise InputError.at(row.place, f"{shown(row.hour)} is not an hour or a time of day")
    return hour


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].upper() == "P")
    return timedelta(hours=hour, minutes=int(clock["minute"] or 0))


def _midnight(time: datetime) -> datetime:
    return time.replace(hour=0, minute=0, second=0)
