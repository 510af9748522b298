"""Meter readings, which both markets take in the same table."""

from dataclasses import dataclass
from datetime import datetime

from gridseam.files.tables import Column, read_table
from gridseam.files.text import Source

_COLUMNS = (
    Column("resource"),
    Column("interval", "time", optional=True, also=("interval_start",)),
    Column("mw", "number", optional=True),
    Column("mwh", "number", optional=True),
    Column("state_of_charge_mwh", "number", optional=True, also=("soc_mwh",)),
)


@dataclass(frozen=True)
class MeterReading:
    """Injection is positive. Exactly one of `mw` and `mwh` is given."""

    resource: str
    interval: datetime | None
    mw: float | None
    mwh: float | None
    state_of_charge_mwh: float | None
    place: str
    """Its line, for faults that only the market can find."""


def read_meter_readings(source: Source) -> tuple[MeterReading, ...]:
    table = read_table(source, _COLUMNS)
    readings: dict[tuple[str, datetime | None], MeterReading] = {}
    for row in table.rows:
        reading = MeterReading(
            row.text("resource"),
            row.time("interval"),
            row.optional_number("mw"),
            row.optional_number("mwh"),
            row.optional_number("state_of_charge_mwh"),
            row.place,
        )
        if (reading.mw is None) == (reading.mwh is None):
            table.fault(row, "mw", "give either the mean power as mw or the energy as mwh")
        if (reading.state_of_charge_mwh or 0.0) < 0:
            table.fault(row, "state_of_charge_mwh", "must not be negative")
        first = readings.setdefault((reading.resource, reading.interval), reading)
        if first is not reading:
            table.fault(row, "resource", f"{first.resource!r} was already read on {first.place}")
    table.raise_faults()
    return tuple(readings.values())
