"""A load profile: read from a table, and described so that a wrong period shows."""

from datetime import date

from gridseam.errors import InputError
from gridseam.files.tables import Column, read_table
from gridseam.intervals import DAY, length_in_words

MOST_SCALE = 1000

_HOUR = 3600
_CALENDAR = {DAY, 7 * DAY, 365 * DAY, 366 * DAY}


def read_scales(content: bytes) -> list[float]:
    """A table with a `scale` column, and one row for each step."""
    table = read_table(content, [Column("scale", "number")])
    scales = [row.number("scale") for row in table.rows]
    for row, scale in zip(table.rows, scales, strict=True):
        if not 0 <= scale <= MOST_SCALE:
            table.fault(row, "scale", f"must lie between 0 and {MOST_SCALE}")
    table.raise_faults()
    if not scales:
        raise InputError.at("", "the table has no rows")
    return scales


def profile_warnings(rows: int, period: int, start: date | None) -> list[str]:
    step = period / rows
    laid_out = f"{rows:,} rows over {length_in_words(period)} make steps of {length_in_words(step)}"
    warnings = []
    if likely := _likelier_step(rows, period):
        meant = f"a row lasts {length_in_words(likely)}"
        warnings.append(
            f"{laid_out}; if {meant}, give a period of {length_in_words(likely * rows)}"
        )
    elif step % 60 and period >= DAY:
        warnings.append(f"{laid_out}; is a row missing, or is there one too many?")
    if DAY % period and start is None:
        warnings.append("there is no start date, so periods count from Thursday, 1 January 1970")
    return warnings


def _likelier_step(rows: int, period: int) -> int | None:
    """The step that the number of rows suggests, unless the period gives a usual one."""
    # A day of 48 rows may be half hours, but as well two days of hours.
    usual = (60, 300, 600, 900, _HOUR, DAY) + ((1800,) if period != DAY else ())
    if period / rows in usual or period < DAY:
        return None
    fitting = (step for step in (_HOUR, 1800, 900, 300) if step * rows in _CALENDAR - {period})
    return next(fitting, _HOUR if rows % 24 == 0 else None)
