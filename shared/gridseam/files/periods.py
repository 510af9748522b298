"""Tables whose rows name their own intervals, and the period that each row covers.

A row's length is stated, or is the even step of the table's times. It never reaches to the next
row, so the last row is like any other, and a missing row leaves a gap that is named.
"""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, tzinfo
from functools import cache
from itertools import groupby, pairwise
from typing import NamedTuple, cast

from gridseam.errors import Fault, InputError
from gridseam.files.clock_changes import Clock
from gridseam.files.tables import Column, Row, Table, read_table
from gridseam.files.text import Source
from gridseam.files.wide import Unstacker
from gridseam.input_limits import MAX_ROWS
from gridseam.intervals import DAY, EPOCH, STANDING, Intervals, length_in_words, stamp

START, END, MINUTES = "interval", "interval_end", "minutes"
HOW_TO_SAY = "give --minutes (?minutes=), or a column `minutes`"

_ENDS = ("interval_ending", "end", "ending", "end_time", "period_end", "period_ending")
_TIMES = (
    Column(START, "time", optional=True, also=("interval_start",), local=True),
    Column(END, "time", optional=True, also=(*_ENDS, "hour_ending", "time_ending"), local=True),
    Column(MINUTES, "number", optional=True, also=("duration_minutes", "interval_minutes")),
)
_METER_STEPS = 900, 1800, 3600
_SECOND = timedelta(seconds=1)


@dataclass(frozen=True)
class Timing:
    """What the market and the request say of a table's times."""

    intervals: Intervals
    start: datetime | None = None
    """For rows that name no time."""
    minutes: int | None = None
    zone: tzinfo | None = None
    """For times with no offset, under a heading with no zone."""

    def at(self, start: datetime | None) -> "Timing":
        return replace(self, start=start)


class Period(NamedTuple):
    start: datetime
    end: datetime

    def starts(self, intervals: Intervals) -> list[datetime]:
        """Of the intervals that it covers."""
        length = intervals.length
        return [self.start + n * length for n in range((self.end - self.start) // length)]


@dataclass
class TimedTable:
    """Check the rows of each period, then call `table.raise_faults`."""

    table: Table
    periods: dict[Period, list[Row]] = field(default_factory=dict)
    is_timed: bool = False
    """Otherwise it is a plain table, for the one interval of the request."""
    warnings: list[str] = field(default_factory=list)
    likely_seconds: int | None = None
    """Of meter readings that are taken for single intervals, but are stamped this far apart."""

    def stretches(self, intervals: Intervals) -> Iterator[tuple[list[Row], list[datetime]]]:
        """Each run of intervals that the same rows cover, since rows may differ in length."""
        covering = defaultdict(list)
        for period in self.periods:
            for start in period.starts(intervals):
                covering[start].append(period)
        for periods, starts in groupby(sorted(covering), covering.__getitem__):
            yield [row for period in periods for row in self.periods[period]], list(starts)

    def places(self, intervals: Intervals) -> dict[datetime, str]:
        """By interval, the place to name if it is late."""
        return {
            start: f"{rows[0].place}, {START}" if self.is_timed else "when"
            for period, rows in self.periods.items()
            for start in period.starts(intervals)
        }


def read_timed(
    source: Source,
    columns: Sequence[Column],
    timing: Timing,
    known: Container[str] = (),
    metered: bool = False,
) -> TimedTable:
    """A long or wide table. The first column holds names, of which `known` are expected.

    `metered` rows may be shorter than an interval. Stamped with the starts of intervals, they are
    longer than one only if that is stated, since an operator may read any intervals it likes.
    """
    wide = Unstacker(columns, known)
    table = read_table(source, [*columns, *_TIMES], wide.header)
    wide.unstack(table)
    timed, intervals = TimedTable(table), timing.intervals
    has_times = any(START in row.values or END in row.values for row in table.rows)
    timed.is_timed = has_times or MINUTES in table.columns or timing.minutes is not None
    if not table.rows and table.columns & {START, END}:
        table.raise_faults()
        if not metered:
            raise InputError.at("", "the table has no rows")
    if not timed.is_timed and timing.start is not None:
        start = timing.start if timing.start == STANDING else intervals.start(timing.start)
        timed.periods[Period(start, start + intervals.length)] = table.rows
        return timed
    if wide.bare and metered:
        cause = f"column {wide.bare[0]!r} has no unit; write one, as in '{wide.bare[0]} (kWh)'"
        raise InputError.at("", cause)
    if wide.bare:
        timed.warnings.append(f"columns with no unit, such as {wide.bare[0]!r}, are taken as MW")
    by_name = defaultdict(list)
    for row in table.rows:
        by_name[row.values[columns[0].name], row.text("phases")].append(row)
    for column in START, END:
        Clock(table, column, timing.zone).to_utc(by_name.values())
    _Lengths(timed, timing, metered, {_called(*key): rows for key, rows in by_name.items()}).lay()
    return timed


def late_faults(
    late: Iterable[datetime], places: Mapping[datetime, str]
) -> tuple[str, list[Fault]]:
    """For a LateError: which gates have closed, and the first such interval of each place."""
    starts, faults = sorted(late), dict[str, Fault]()
    for start in starts:
        faults.setdefault(places[start], Fault(places[start], _closed(start)))
    if len(starts) == 1:
        rest = "" if "when" in faults else ", so nothing was taken"
        return _closed(starts[0]) + rest, list(faults.values())
    which = f"{len(starts):,} intervals, from {stamp(starts[0])} to {stamp(starts[-1])}"
    return f"the gates of {which}, have closed, so nothing was taken", list(faults.values())


def _closed(start: datetime) -> str:
    return f"the gate of {stamp(start)} has closed"


def _called(name: object, phases: str) -> str:
    return f"{name:.15g}" if isinstance(name, float) else repr(f"{name} {phases}".strip())


class _Lengths:
    """Gives each row its period."""

    def __init__(
        self, timed: TimedTable, timing: Timing, metered: bool, by_name: dict[str, list[Row]]
    ) -> None:
        self._timed, self._timing, self._metered, self._by_name = timed, timing, metered, by_name
        self._table, self._seconds = timed.table, timing.intervals.seconds
        self._ending = any(END in row.values for row in self._table.rows)
        self._step = cache(self._step_of_table)
        self._period = cache(self._period_of)

    def lay(self) -> None:
        periods: dict[Period, list[Row]] = defaultdict(list)
        gaps: dict[str, datetime] = {}
        covered: dict[str, list[Period]] = {}
        for name, rows in self._by_name.items():
            own = dict(self._periods_of(rows))
            covered[name] = sorted(own)
            for period, its_rows in own.items():
                periods[period] += its_rows
            for before, after in pairwise(covered[name]):
                if after.start < before.end:
                    cause = f"{name} is covered until {stamp(before.end)} by {own[before][0].place}"
                    self._table.fault(own[after][0], START, cause)
                elif after.start > before.end:
                    gaps.setdefault(name, before.end)
        length = self._timing.intervals.length
        if sum((p.end - p.start) / length * len(rows) for p, rows in periods.items()) > MAX_ROWS:
            cause = f"comes to more than the limit of {MAX_ROWS:,} rows of one interval each"
            raise InputError.at("", f"{cause}; send it in parts")
        self._timed.periods = dict(sorted(periods.items()))
        if periods:
            self._describe(covered, gaps)

    def _periods_of(self, rows: list[Row]) -> Iterator[tuple[Period, list[Row]]]:
        found = defaultdict(list)
        for row in rows:
            try:
                minutes = row.optional_number(MINUTES)
                found[self._period(row.time(START), row.time(END), minutes)].append(row)
            except ValueError as error:
                self._table.fault(row, END if END in row.values else START, str(error))
        yield from found.items()

    def _period_of(
        self, start: datetime | None, end: datetime | None, minutes: float | None
    ) -> Period:
        asked = None if self._timing.start == STANDING else self._timing.start
        if start is None and end is None and (start := asked) is None:
            raise ValueError("is needed, in the file or as --interval (?interval=)")
        stated = {round(each * 60) for each in (minutes, self._timing.minutes) if each is not None}
        stated |= {(end - start) // _SECOND} if start and end else set()
        if len(stated) > 1:
            both = " and ".join(map(length_in_words, sorted(stated)))
            raise ValueError(f"the row is said to last both {both}")
        seconds = stated.pop() if stated else self._step()
        if not 0 < seconds <= 31 * DAY:
            raise ValueError("a row must end after its start, and last at most 31 days")
        start = start or cast(datetime, end) - seconds * _SECOND
        grid = self._seconds
        if self._metered and grid % seconds == 0:
            grid = seconds
        elif seconds % grid:
            cause = f"is no whole number of this market's intervals of {length_in_words(grid)}"
            raise ValueError(f"a row of {length_in_words(seconds)} {cause}")
        try:
            Intervals(grid).start(start)
        except InputError as error:
            raise ValueError(error.faults[0].cause) from None
        if asked not in (None, start) and not self._metered:
            raise ValueError(f"the request is for {stamp(asked)} alone; leave that out")
        return Period(start, start + seconds * _SECOND)

    def _step_of_table(self) -> int:
        """The length of rows that state none."""
        stamps = {
            name: {time for row in rows if (time := row.time(START) or row.time(END))}
            for name, rows in self._by_name.items()
        }
        step = _even_step(set[datetime]().union(*stamps.values()))
        if step is None and self._ending:
            raise InputError.at("", f"its times do not show how long a row lasts; {HOW_TO_SAY}")
        if self._metered and not self._ending and (step or 0) % self._seconds == 0:
            self._timed.likely_seconds = step if step and step > self._seconds else None
            return self._seconds
        step = step or self._seconds
        for name, own in stamps.items():
            if len(own) > 2 and (longer := _even_step(own)) in _METER_STEPS and longer > step:
                steps = f"{length_in_words(longer)} apart, and others {length_in_words(step)}"
                raise InputError.at("", f"the rows of {name} are {steps}; {HOW_TO_SAY}")
        return step

    def _describe(self, covered: dict[str, list[Period]], gaps: dict[str, datetime]) -> None:
        periods, warnings = self._timed.periods, self._timed.warnings
        first, last = min(periods).start, max(period.end for period in periods)
        lengths = sorted({(period.end - period.start) // _SECOND for period in periods})
        if self._metered and lengths == [self._seconds] and not self._ending:
            return
        lasts = " or ".join(map(length_in_words, lengths[:5]))
        which = "up to" if self._ending and START not in self._table.columns else "from"
        span = f"{stamp(first)} until {stamp(last)}"
        warnings.append(
            f"each row, the last too, covers {lasts} {which} its time; together they run from "
            f"{span}, in intervals of {length_in_words(self._seconds)}"
        )
        for name, own in covered.items():
            if own and own[0].start > first:
                gaps[name] = first
            elif own and own[-1].end < last:
                gaps.setdefault(name, own[-1].end)
        if gaps:
            name, start = min(gaps.items(), key=lambda gap: gap[1])
            more = f", and {len(gaps) - 1:,} more have gaps" if len(gaps) > 1 else ""
            warnings.append(f"{name} has no row for {stamp(start)}{more}; no gap is filled")


def _even_step(times: set[datetime]) -> int | None:
    """The seconds between these times, if that divides an hour and every gap is a multiple."""
    gaps = [(later - earlier) // _SECOND for earlier, later in pairwise(sorted(times))]
    if not gaps or not (step := min(gaps)) or step != math.gcd(*gaps) or 3600 % step:
        return None
    # Every zone's offset is whole quarters of an hour.
    return None if (min(times) - EPOCH) // _SECOND % math.gcd(step, 900) else step
