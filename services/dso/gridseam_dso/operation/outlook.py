"""What the rest of the day means for one interval's managed batteries and daily limits."""

from collections import defaultdict
from datetime import datetime, timedelta
from functools import cached_property

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import Outlook
from gridseam.intervals import HOUR, Intervals, day_of, hours_of
from gridseam_dso.market.resources.windows import Window
from gridseam_dso.store import days
from gridseam_dso.store.bulk import Found
from gridseam_dso.store.intervals import same_feeder
from gridseam_dso.store.tables import AwardRow, DayAwardRow, FeederRow, ReadingRow


class RestOfDay:
    """Nothing is queried until some resource needs it."""

    def __init__(self, db: Session, start: datetime, intervals: Intervals, time_zone: str) -> None:
        self._db, self._start, self._intervals, self._zone = db, start, intervals, time_zone
        hours = hours_of(day_of(start, time_zone), time_zone)
        self._first, self._end = hours[0], hours[-1] + HOUR
        self._later = {
            hour: min(hour + HOUR - start - intervals.length, HOUR) / HOUR
            for hour in hours
            if hour + HOUR > start
        }
        """Of each hour from this one on, the share that lies after this interval."""

    def outlook(self, battery: Found) -> Outlook:
        """At its own day-ahead prices; else the feeder's LMPs of the day before; else its last."""
        own = self._scheduled[battery.feeder, battery.name]
        earlier, last = self._earlier_lmps[battery.feeder], self._last_lmps[battery.feeder]
        prices = {
            hour: own[hour].price if hour in own else earlier.get(hour - timedelta(days=1), last)
            for hour in self._later
        }
        later = [hour for hour, share in self._later.items() if share]
        return Outlook(
            state_of_charge_mwh=battery.state_of_charge_mwh,
            hours=[self._intervals.hours, *(self._later[hour] for hour in later)],
            prices=[prices[hour] for hour in (min(prices), *later)],
        )

    def most_mw(
        self, resource: Found, daily_mwh: float, undecided: dict[datetime, Window]
    ) -> float:
        """What a daily limit leaves, once the resource's later day-ahead awards are set aside.

        If too little is left for those and for this hour's, this hour's come first.
        """
        key, hours = (resource.feeder, resource.name), self._intervals.hours
        today = (each for at, each in undecided.items() if self._first <= at < self._end)
        used_mw = self._used_mw.get(key, 0.0) + sum(max(-w.low, w.high) for w in today)
        left_mw = max(daily_mwh / hours - used_mw, 0.0)
        scheduled = {hour: abs(row.injection_mw) for hour, row in self._scheduled[key].items()}
        later_mw = sum(mw * self._later[hour] for hour, mw in scheduled.items()) / hours
        now_mw = scheduled.get(min(self._later), 0.0)
        return round(min(left_mw, max(left_mw - later_mw, now_mw)), 9)

    @cached_property
    def _scheduled(self) -> dict[tuple[str, str], dict[datetime, Found]]:
        row = DayAwardRow
        found: dict[tuple[str, str], dict[datetime, Found]] = defaultdict(dict)
        query = select(row.feeder, row.resource, row.interval, row.injection_mw, row.price)
        for each in self._db.execute(query.where(row.interval.in_(self._later))):
            found[each.feeder, each.resource][each.interval] = each
        return found

    @cached_property
    def _used_mw(self) -> dict[tuple[str, str], float]:
        """Summed over the day's intervals: as metered, else as awarded."""
        same = same_feeder(AwardRow, ReadingRow) & (AwardRow.resource == ReadingRow.resource)
        mw = func.sum(func.abs(func.coalesce(ReadingRow.mw, AwardRow.injection_mw)))
        query = select(AwardRow.feeder, AwardRow.resource, mw).outerjoin(ReadingRow, same)
        query = query.where(AwardRow.interval >= self._first, AwardRow.interval < self._end)
        rows = self._db.execute(query.group_by(AwardRow.feeder, AwardRow.resource))
        return {(feeder, resource): used for feeder, resource, used in rows}

    @cached_property
    def _last_lmps(self) -> dict[str, float]:
        return {
            row[0]: row[1] for row in self._db.execute(select(FeederRow.name, FeederRow.last_lmp))
        }

    @cached_property
    def _earlier_lmps(self) -> dict[str, dict[datetime, float]]:
        return days.hourly_lmps(self._db, self._last_lmps.keys(), self._first, 1, self._zone)
