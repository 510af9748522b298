"""The part of the ISO's client that is for the day-ahead market."""

from collections.abc import Iterator, Sequence
from datetime import date

from gridseam.client.service import ServiceClient
from gridseam.client.transport import Fields, build, path_of
from gridseam.contracts.day_exchange import DayAwards, DayBid, DayBids
from gridseam.contracts.exchange import Award
from gridseam.contracts.fields import Count
from gridseam.contracts.iso_days import DayReport, GridDay, GridDayAward
from gridseam.contracts.iso_results import BusPrice, GridReplay


class IsoDays(ServiceClient):
    """A day is the market's local one, as a date or as "2030-01-01"."""

    def submit_day_bids(self, bids: Sequence[DayBid | Fields]) -> int:
        return self._http.send("POST", Count, path_of("day-bids"), build(DayBids, bids=bids)).count

    def feeder_day_awards(self, day: date | str) -> list[Award]:
        """A DSO's own, by feeder and hour. NotFoundError while the day may yet clear."""
        return self._http.get(DayAwards, path_of("days", str(day), "feeder-awards")).awards

    def days(self) -> Iterator[GridDay]:
        """Newest first."""
        return self._http.items(GridDay, path_of("days"), limit=100)

    def day(self, day: date | str) -> GridDay:
        return self._http.get(GridDay, path_of("days", str(day)))

    def clear_day(self, day: date | str) -> DayReport:
        """Close the gate, commit and settle. For a cleared day, the report that it has."""
        return self._http.send("POST", DayReport, path_of("days", str(day), "clearing"))

    def day_clearing(self, day: date | str) -> DayReport:
        return self._http.get(DayReport, path_of("days", str(day), "clearing"))

    def replay_day(self, day: date | str) -> GridReplay:
        return self._http.send("POST", GridReplay, path_of("days", str(day), "replay"))

    def day_awards(self, day: date | str) -> Iterator[GridDayAward]:
        return self._http.items(GridDayAward, path_of("days", str(day), "awards"))

    def day_prices(self, day: date | str) -> Iterator[BusPrice]:
        return self._http.items(BusPrice, path_of("days", str(day), "prices"))
