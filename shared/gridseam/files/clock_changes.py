"""Local times of a table in UTC. The order of the rows tells apart an hour that comes twice."""

from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime, tzinfo
from functools import cache

from gridseam.files.tables import Row, Table
from gridseam.files.times import in_zone


class Clock:
    """Turns one column's times into UTC."""

    def __init__(self, table: Table, column: str, zone: tzinfo | None) -> None:
        self._table, self._column, self._zone = table, column, zone
        self._moments = cache(self._meanings)
        self._faulted: set[int] = set()

    def to_utc(self, groups: Iterable[list[Row]]) -> None:
        """Each group is the rows of one name."""
        for rows in groups:
            read = []
            for row in rows:
                if (written := row.time(self._column)) is not None:
                    try:
                        read.append((row, written, self._moments(written, written.tzinfo)))
                    except ValueError as error:
                        self._fault(row, str(error))
            chosen = _by_order([moments for _, _, moments in read])
            for index, (row, written, moments) in enumerate(read):
                row.values[self._column] = chosen[index] if chosen else moments[0]
                if not chosen and len(moments) > 1:
                    cause = "comes twice, as the clocks go back, and the rows' order does not say"
                    self._fault(row, f"{written:%F %R} {cause} which is meant; add its offset")
        if self._faulted:
            self._table.raise_faults()

    def _meanings(self, written: datetime, zone: tzinfo | None) -> tuple[datetime, ...]:
        if (zone := zone or self._zone) is None:
            advice = "add a zone such as (UTC) or (America/Chicago) to the heading"
            cause = f"has no UTC offset; {advice}, or give --time-zone (?time_zone=)"
            raise ValueError(f"'{written:%F %R}' {cause}")
        if not 1971 <= written.year <= 2199:
            raise ValueError("the year must be between 1971 and 2199")
        early, late = (written.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        if early > late:
            in_zone(written.replace(tzinfo=None), zone)  # It says that the clocks skip this time.
        return (early, late) if early < late else (early,)

    def _fault(self, row: Row, cause: str) -> None:
        if row.line not in self._faulted:
            self._faulted.add(row.line)
            self._table.fault(row, self._column, cause)


def _by_order(meanings: list[tuple[datetime, ...]]) -> list[datetime] | None:
    """One name's times, if the hour that comes twice stands twice, with as many rows as others."""
    counts = Counter(meanings)
    if all(len(each) == 1 for each in counts):
        return None
    if len({count / len(each) for each, count in counts.items()}) > 1 or len(counts) < 2:
        return None
    for newest_first in False, True:
        seen, chosen = Counter[tuple[datetime, ...]](), []
        for each in meanings[:: -1 if newest_first else 1]:
            chosen.append(each[seen[each] * len(each) // counts[each]])
            seen[each] += 1
        if chosen == sorted(chosen):
            return chosen[:: -1 if newest_first else 1]
    return None
