"""The part of a DSO's client for the day-ahead market. A day is the market's local one."""

import time
from collections.abc import Iterator
from datetime import date

from gridseam.client.service import ServiceClient, period
from gridseam.client.transport import path_of
from gridseam.contracts.dso_days import Day, DayReplay, FeederDay, FrozenDay
from gridseam.contracts.dso_results import ResourceAward
from gridseam.contracts.problems import UnavailableError


class DayAheadClient(ServiceClient):
    def day(self, day: date | str) -> Day:
        return self._http.get(Day, _path(day))

    def days(self) -> Iterator[Day]:
        """Those whose gate has closed, newest first."""
        return self._http.items(Day, path_of("days"))

    def close_day(self, day: date | str, wait: bool = True) -> Day:
        """With `wait`, it returns once the bids are with the ISO, or the ISO is found away."""
        return self._http.send("POST", Day, _path(day, "close"), wait=wait)

    def wait_for_day(self, day: date | str, timeout: float = 1800) -> Day:
        """Until it is settled, left out or missed."""
        deadline, pause = time.monotonic() + timeout, 0.005
        while (found := self.day(day)).state not in ("settled", "left_out", "missed"):
            if time.monotonic() > deadline:
                raise UnavailableError(f"{found.day} is still {found.state} after {timeout:g} s")
            time.sleep(pause := min(pause * 1.3, 0.5))
        return found

    def schedules(
        self, day: date | str, *, feeder: str | None = None, resource: str | None = None
    ) -> Iterator[ResourceAward]:
        """The day-ahead awards of each hour: your own, or for the operator all."""
        found, only = self.day(day), {"feeder": feeder, "resource": resource}
        query = only | period(found.start, found.end)
        return self._http.items(ResourceAward, path_of("awards"), market="day-ahead", **query)

    def feeder_days(self, day: date | str) -> Iterator[FeederDay]:
        """Each feeder's awards and dispatch, beside real time."""
        return self._http.items(FeederDay, _path(day, "feeders"))

    def feeder_day(self, day: date | str, feeder: str) -> FeederDay:
        """With its bid."""
        return self._http.get(FeederDay, _path(day, "feeders", feeder))

    def frozen_day(self, day: date | str, feeder: str) -> FrozenDay:
        return self._http.get(FrozenDay, _path(day, "feeders", feeder, "inputs"))

    def replay_day(self, day: date | str) -> DayReplay:
        return self._http.send("POST", DayReplay, _path(day, "replay"))


def _path(day: date | str, *rest: str) -> str:
    return path_of("days", str(day), *rest)
