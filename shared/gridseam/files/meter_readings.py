"""Meter readings, which both markets take in the same table."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from gridseam.files.periods import Period, Timing, read_timed
from gridseam.files.tables import Column, Row, Table
from gridseam.files.text import Source
from gridseam.intervals import Intervals, length_in_words, stamp

_COLUMNS = (
    Column("resource"),
    Column("mw", "number", optional=True),
    Column("mwh", "number", optional=True),
    Column("state_of_charge_mwh", "number", optional=True, also=("soc_mwh",)),
)
_REACTIVE = Column("mvar", "number", optional=True), Column("mvarh", "number", optional=True)


@dataclass(frozen=True)
class MeterReading:
    """Of one or more whole intervals."""

    resource: str
    period: Period
    mw: float
    """The mean. Injection is positive."""
    state_of_charge_mwh: float | None
    place: str
    """Its line, for faults that only the market can find."""
    mvar: float | None = None


@dataclass
class MeterTable:
    readings: list[MeterReading] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    likely_seconds: int | None = None
    """The step of its times, if that is longer than the one interval that each row is taken for."""
    in_energy: bool = False

    @property
    def span(self) -> tuple[datetime, datetime]:
        """Its first and last moment, and an hour more in case rows last longer than was said."""
        periods = [reading.period for reading in self.readings]
        return min(periods).start, max(period.end for period in periods) + timedelta(hours=1)


def read_meter_readings(source: Source, timing: Timing, reactive: bool = False) -> MeterTable:
    """Rows shorter than an interval are added up. Only a market that settles Mvar takes them."""
    columns = _COLUMNS + _REACTIVE if reactive else _COLUMNS
    timed, intervals = read_timed(source, columns, timing, metered=True), timing.intervals
    table, read = timed.table, MeterTable([], timed.warnings, timed.likely_seconds)
    parts: dict[tuple[str, Period], dict[Period, Row]] = defaultdict(dict)
    for period, rows in timed.periods.items():
        start = intervals.containing(period.start)
        whole = Period(start, max(period.end, start + intervals.length))
        for row in rows:
            name = row.text("resource")
            if ("mw" in row.values) == ("mwh" in row.values):
                table.fault(row, "mw", "give either the mean power as mw or the energy as mwh")
            if (row.optional_number("state_of_charge_mwh") or 0.0) < 0:
                table.fault(row, "state_of_charge_mwh", "must not be negative")
            if (first := parts[name, whole].setdefault(period, row)) is not row:
                table.fault(row, "resource", f"{name!r} was already read on {first.place}")
            read.in_energy |= "mwh" in row.values
    for (name, whole), own in parts.items():
        _check_whole(table, whole, own, intervals)
        last = own[max(own)]
        charge = last.optional_number("state_of_charge_mwh")
        mw, mvar = _mean("mw", whole, own), _mean_mvar(table, whole, own)
        read.readings.append(MeterReading(name, whole, mw, charge, last.place, mvar))
    table.raise_faults()
    return read


def _mean(power: str, whole: Period, parts: dict[Period, Row]) -> float:
    """From each part's power, or its energy in the column of the same name with an h."""
    length = whole.end - whole.start
    return sum(
        row.number(power) * ((part.end - part.start) / length)
        if power in row.values
        else (row.optional_number(f"{power}h") or 0.0) / (length.total_seconds() / 3600)
        for part, row in parts.items()
    )


def _mean_mvar(table: Table, whole: Period, parts: dict[Period, Row]) -> float | None:
    given = [(row, len(row.values.keys() & {"mvar", "mvarh"})) for row in parts.values()]
    if not any(count for _, count in given):
        return None
    for row, count in given:
        if count != 1:
            table.fault(row, "mvar", "give either mvar or mvarh, on all of an interval's rows")
    return _mean("mvar", whole, parts)


def _check_whole(table: Table, whole: Period, parts: dict[Period, Row], market: Intervals) -> None:
    seconds = sum((part.end - part.start).total_seconds() for part in parts)
    if seconds < market.seconds:
        covered = f"{length_in_words(seconds)} of the interval at {stamp(whole.start)}"
        cause = f"this meter's rows cover only {covered}, which lasts"
        table.fault(parts[min(parts)], "interval", f"{cause} {length_in_words(market.seconds)}")
