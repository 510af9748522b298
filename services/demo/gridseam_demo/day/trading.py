"""A case's day on running services, and all that they then publish about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self
from zoneinfo import ZoneInfo

from gridseam.contracts.dso_results import ResourceAward
from gridseam.contracts.iso_days import DayReport, GridDay
from gridseam.contracts.iso_results import BusPrice, GridAward
from gridseam.contracts.statements import StatementLine
from gridseam.errors import SolveError
from gridseam.files.export import csv_text
from gridseam.intervals import HOUR, hours_of
from gridseam_demo.case_file import CaseDay, Weather
from gridseam_demo.market import Market
from gridseam_dso.market.resources.offers import Offer

OWNER = "generators"


class TradingDay:
    def __init__(self, market: Market, day: CaseDay) -> None:
        self.market, self.day = market, day
        self.hours = hours_of(day.date, day.time_zone)

    def on_the_clock(self, hour: datetime) -> int:
        return hour.astimezone(ZoneInfo(self.day.time_zone)).hour

    def offers(self, feeder: str, weather: Weather, hour: datetime) -> Iterator[Offer]:
        """Those of the file, with each renewable at its share of the sun."""
        sun = weather.sun[self.on_the_clock(hour)]
        for offer in self.market.models.offers[feeder]:
            blocks = tuple(replace(block, mw=block.mw * sun) for block in offer.blocks)
            yield replace(offer, blocks=blocks) if offer.kind == "renewable" else offer

    def prepare(self) -> None:
        self.market.iso.register_participant(OWNER, "generator")
        for name, terms in self.day.units.items():
            self.market.iso.register_generator(name, OWNER, commitment=terms.model_dump())
        self.market.post_offers(None)
        self.expect(self.day.forecast)

    def expect(self, weather: Weather, hours: Sequence[datetime] = ()) -> None:
        """Operators set their load and aggregators their sun, for the gates still open."""
        market, zone = self.market, self.day.time_zone
        market.iso.set_load(profile=weather.load, time_zone=zone)
        for name, aggregator in market.aggregators.items():
            market.dso_of(name).set_load_profile(name, weather.load, time_zone=zone)
            rows = [
                (hour, offer.resource, block.mw, block.price)
                for hour in hours or self.hours
                for offer in self.offers(name, weather, hour)
                for block in offer.blocks
                if offer.kind == "renewable"
            ]
            if rows:
                table = csv_text(("interval", "resource", "mw", "price"), rows)
                aggregator.on_warning = lambda _: None  # It only repeats how long a row lasts.
                aggregator.upload_offers(table.encode(), feeder=name, minutes=60)

    def bid(self) -> None:
        for wait in False, True:
            for dso in self.market.dsos.values():
                dso.close_day(self.day.date, wait)

    def wait_until_scheduled(self) -> None:
        for dso in self.market.dsos.values():
            dso.wait_for_day(self.day.date)
            fared = dso.feeder_days(self.day.date)
            if failed := [f"{x.feeder}: {x.failure}" for x in fared if x.state != "settled"]:
                raise SolveError("\n".join(failed))

    def trade(self, start: datetime) -> None:
        self.market.close_gates(start)
        self.market.iso.clear(start)
        self.market.wait_until_settled(start)


@dataclass(frozen=True)
class PublishedHour:
    """In one of the two markets."""

    awards: dict[tuple[str, str], GridAward]
    """By kind and name."""
    prices: list[BusPrice]
    resources: dict[tuple[str, str], ResourceAward]
    """By feeder and name."""


@dataclass(frozen=True)
class PublishedDay:
    day: GridDay
    report: DayReport
    on: list[dict[str, bool]]
    ahead: list[PublishedHour]
    real_time: list[PublishedHour]
    iso_ledger: list[StatementLine]
    dso_ledgers: dict[str, list[StatementLine]]
    replays: bool

    @classmethod
    def fetch(cls, trading: TradingDay) -> Self:
        """Real time must have had one interval an hour."""
        iso, dsos, date = trading.market.iso, trading.market.dsos, trading.day.date
        hours = trading.hours
        span = hours[0], hours[-1] + HOUR
        awards, prices = list(iso.day_awards(date)), list(iso.day_prices(date))
        scheduled = [one for dso in dsos.values() for one in dso.schedules(date)]
        told = [one for dso in dsos.values() for one in dso.awards(start=span[0], end=span[1])]

        def at(hour: datetime, own: list[ResourceAward]) -> dict[tuple[str, str], ResourceAward]:
            return {(x.feeder, x.resource): x for x in own if x.interval == hour}

        ahead = [
            PublishedHour(
                {(x.kind, x.name): x for x in awards if x.interval == hour},
                [price for price in prices if price.interval == hour],
                at(hour, scheduled),
            )
            for hour in hours
        ]
        real_time = [
            PublishedHour(
                {(x.kind, x.name): x for x in iso.awards(hour)},
                list(iso.prices(hour)),
                at(hour, told),
            )
            for hour in hours
        ]
        return cls(
            iso.day(date),
            iso.day_clearing(date),
            [{x.name: x.on for x in awards if x.interval == h and x.on is not None} for h in hours],
            ahead,
            real_time,
            list(iso.entries(*span)),
            {name: list(dso.entries(*span)) for name, dso in dsos.items()},
            iso.replay_day(date).matches and all(x.replay_day(date).matches for x in dsos.values()),
        )
