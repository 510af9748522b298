"""What a bid of plans keeps of an all-knowing operator's gain from batteries, and its speed."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from benchmarks.bids import DATA, seeded_offers
from benchmarks.harness import Figure, timed
from benchmarks.study_peers import ratings_by_load
from gridseam.files.prices import Prices
from gridseam_dso import (
    Block,
    FeederRules,
    Hour,
    Offer,
    Series,
    bid_day,
    day_hours,
    dispatch_day,
    read_feeder,
    read_prices,
    study,
)
from gridseam_dso.network.feeder import Feeder
from tests.dso.market.day.days import battery, cleared

MOST_SECONDS = 12
"""At this, 50 feeders on two cores leave half of ten minutes to the commitment."""
DAYS_A_BID = 61
"""Every day has the same load and sun, so a bid can stand for months. That only makes it staler."""


@dataclass(frozen=True)
class Case:
    name: str
    feeder: Feeder
    offers: list[Offer]
    rules: FeederRules

    def series(self, prices: Prices) -> Series:
        clock = np.array([start.astimezone(prices.zone).hour for start in prices.starts])
        sun = np.sin((clock - 6) * np.pi / 12).clip(min=0).round(6)
        solar = {offer.resource: sun for offer in self.offers if offer.kind == "renewable"}
        return Series(prices.starts, (0.8 - 0.2 * np.cos((clock - 5) * np.pi / 12)).round(6), solar)

    def hours(self, prices: Prices, day: object) -> list[Hour]:
        series = self.series(prices)
        return day_hours(self.feeder, self.offers, str(day), prices.zone, series, self.rules)


def run(days_a_bid: int = DAYS_A_BID) -> Iterator[Figure]:
    if not (DATA / "nyiso-2017").exists():
        sys.exit(f"no NYISO prices under {DATA}; run `make test-data`")
    nyiso = read_prices(DATA / "nyiso-2017", "N.Y.C.", "America/New_York")
    few, many, iowa = nodes_33(4), nodes_33(200), iowa_240(4)
    for case, prices, target in [
        (few, nyiso, 0.95),
        (iowa, nyiso, 0.95),
        (few, volatile(nyiso), None),
        (many, nyiso, None),
    ]:
        sample = (3 * days_a_bid, 13) if case is many else (days_a_bid, 1)
        kept = share_kept(case, prices, *sample)
        work = f"Gain kept: {case.name}, {'NYISO' if prices is nyiso else 'volatile'} prices"
        yield Figure(work, f"{kept:.1%}", *([f"{target:.0%}", kept >= target] if target else []))
    for case in few, iowa, many:
        hours = case.hours(nyiso, "2017-07-20")
        bid_s, bid = timed(lambda hours=hours: bid_day(hours, nyiso), most=1)
        lmp = nyiso.lmp[nyiso.starts.index(hours[0].start) :][:24]
        award = hours, cleared(bid, lmp)[0], lmp
        dispatch_s, _ = timed(lambda award=award: dispatch_day(*award), most=1)
        work = f"A day's bid, and its dispatch: {case.name}"
        is_quick = bid_s + dispatch_s <= MOST_SECONDS
        target = (f"{MOST_SECONDS} s in all", is_quick) if case is few else ()
        yield Figure(work, f"{bid_s:.1f} s and {dispatch_s:.1f} s", *target)


def nodes_33(batteries: int) -> Case:
    feeder = read_feeder(DATA / "case33bw.m")
    solar = [Offer(f"pv{n}", "renewable", str(n), (Block(0.6, 0.0),)) for n in (14, 18, 25, 33)]
    offers = solar + seeded_offers(feeder, 12) + _batteries(feeder, batteries)
    rules = FeederRules(vmin=0.9, vmax=1.05, branch_mw=ratings_by_load(feeder))
    return Case(f"33 nodes, {batteries} batteries", feeder, offers, rules)


def iowa_240(batteries: int) -> Case:
    feeder = read_feeder(DATA / "iowa240" / "Master.dss")
    offers = seeded_offers(feeder, 30, primary_only=True)
    offers[:6] = [replace(o, kind="renewable", blocks=(Block(0.3, 0.0),)) for o in offers[:6]]
    offers += _batteries(feeder, batteries)
    return Case(f"Iowa 240, {batteries} batteries", feeder, offers, FeederRules())


def _batteries(feeder: Feeder, count: int) -> list[Offer]:
    """Half the feeder's load in all. No two are alike: each lasts from one hour to six."""
    random, made = np.random.default_rng(1), []
    places = seeded_offers(feeder, count + 40, primary_only=True)[40:]
    for n, (place, lasts) in enumerate(zip(places, np.geomspace(1, 6, count), strict=True)):
        mw = feeder.firm_load.real.sum() / 2 / count * random.uniform(0.5, 1.5)
        energy = mw * lasts, mw * lasts * random.uniform(0.2, 0.6), 0, *random.uniform(0.9, 0.97, 2)
        made.append(battery(f"b{n}", place.node, mw, *energy, wear=random.uniform(1, 6)))
    return made


def volatile(prices: Prices) -> Prices:
    """Made up: calm days and wild ones, windy nights and sunny noons below zero, and spikes."""
    random, count = np.random.default_rng(2), len(prices)
    day, clock = np.divmod(np.arange(count), 24)
    swing, sun = random.lognormal(0.7, 0.8, 366)[day], random.exponential(35, 366)[day]
    wind = np.convolve(random.normal(0, 9, count), np.ones(8), "same")
    lmp = 40 + swing * (prices.lmp - prices.lmp.mean()) + wind
    lmp -= sun * np.sin((clock - 6) * np.pi / 12).clip(min=0)
    lmp += (random.random(count) < 0.01) * random.lognormal(5.5, 1, count)
    return replace(prices, lmp=lmp)


def share_kept(case: Case, prices: Prices, days_a_bid: int, every: int = 1) -> float:
    """Over every nth day, for a feeder that takes the prices as given and pays what it bid."""
    local = [start.astimezone(prices.zone).date() for start in prices.starts]
    days = [(day, list(own)) for day, own in groupby(range(len(local)), local.__getitem__)][::every]
    surplus, last = 0.0, {}
    for day, own in days:
        if (length := len(own)) not in last or (day - last[length][0]).days >= days_a_bid:
            last[length] = day, bid_day(case.hours(prices, day), prices)
        mw, cost, *_ = cleared(last[length][1], prices.lmp[own])
        surplus += float(prices.lmp[own] @ mw - cost.sum())
    used = [at for _, own in days for at in own]
    starts = tuple(prices.starts[at] for at in used)
    part = replace(prices, starts=starts, hours=prices.hours[used], lmp=prices.lmp[used])
    ideal, without = (
        study(case.feeder, offers, part, case.series(prices), case.rules).surplus
        for offers in (case.offers, [offer for offer in case.offers if not offer.managed])
    )
    return (surplus - without) / (ideal - without)
