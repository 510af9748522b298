"""Hold a day against the all-knowing operator's, and its ledgers against its awards.

The ideal day is built from the case's files alone. From the market it takes only the commitments.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import groupby

import numpy as np

from gridseam.contracts.iso_inputs import MOST_HOURS, CommitmentTerms
from gridseam.contracts.statements import StatementLine
from gridseam_demo.case_file import Weather
from gridseam_demo.day.trading import PublishedDay, PublishedHour, TradingDay
from gridseam_demo.ideal.audit import MW, PRICE, TOLERANCE, Check
from gridseam_demo.ideal.day import FeederHour, Hour, IdealDay, Key
from gridseam_demo.ideal.resources import Resource
from gridseam_demo.ideal.transmission import at_buses, carrying_gaps
from gridseam_dso.market.resources.offers import FeederRules

_DISPATCH_MW = 1e-5
"""A DSO may miss a day's award by this much, since the ISO's stores have their last digits."""


@dataclass(frozen=True)
class Costs:
    """Dollars for the day, with starts, less what flexible demand offered to pay."""

    market: float
    ideal: float
    """The all-knowing operator's, with the same commitments."""


@dataclass(frozen=True)
class DayAudit:
    checks: tuple[Check, ...]
    ahead: Costs
    real_time: Costs

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


def audit_day(trading: TradingDay, run: PublishedDay) -> DayAudit:
    day, checks, costs = trading.day, list[Check](), []
    starts = {x: _starts(terms, [on[x] for on in run.on]) for x, terms in day.units.items()}
    started = sum(starts.values())
    markets = ("day-ahead", day.forecast, run.ahead), ("real time", day.actual, run.real_time)
    for name, weather, published in markets:
        hours = _hours(trading, weather, run.on)
        # Real time cannot know the day's end, so the ideal ends with the charge that it left.
        ideal = IdealDay(hours, None if published is run.ahead else _final_mwh(hours[0], published))
        cost, missed_mw = ideal.judge(np.concatenate(list(map(_dispatch, hours, published))))
        least, offers = ideal.least_cost(), [x for f in hours[0].feeders.values() for x in f.offers]
        costs.append(Costs(cost + started, least + started))
        checks.append(Check(name, "the dispatch keeps every limit", missed_mw, _DISPATCH_MW, MW))
        gap = max(map(_price_gap, hours, published))
        checks.append(Check(name, "the LMPs support the units that are on", gap, 1e-4, PRICE))
        if not any(offer.managed or offer.daily_mwh is not None for offer in offers):
            allowed = TOLERANCE * max(1.0, abs(least))
            checks.append(Check(name, "the cost is the ideal one", abs(cost - least), allowed, "$"))
        if published is run.ahead:
            checks += _unit_checks(trading, run, hours, starts)
    checks += ledger_checks(run.iso_ledger, run.dso_ledgers)
    checks.append(Check("all", "real time pays only the difference", _misbooked(run), 0.04, "$"))
    checks.append(Check("all", "the day replays on both sides", float(not run.replays), 0.0, ""))
    return DayAudit(tuple(checks), *costs)


def ledger_checks(iso: list[StatementLine], dsos: dict[str, list[StatementLine]]) -> list[Check]:
    """In each interval of each market."""
    sums: dict[tuple[object, ...], Decimal] = defaultdict(Decimal)
    seam: dict[tuple[object, ...], Decimal] = defaultdict(Decimal)
    for owner, ledger in (("", iso), *dsos.items()):
        for line in ledger:
            sums[owner, line.market, line.interval] += line.amount
            if line.account == "@iso" if owner else line.account in dsos:
                seam[owner or line.account, line.market, line.interval, line.subject] += line.amount
    claims = {"each ledger sums to zero": sums, "the ISO's and the DSOs' books agree": seam}
    return [
        Check("all", claim, float(max(map(abs, rests.values()), default=0)), 0.0, "$")
        for claim, rests in claims.items()
    ]


def _hours(trading: TradingDay, weather: Weather, on: list[dict[str, bool]]) -> list[Hour]:
    models, hours = trading.market.models, []
    for start, committed in zip(trading.hours, on, strict=True):
        scale = weather.load[trading.on_the_clock(start)]
        units = tuple(x for x in models.grid.generators if committed.get(x.name, True))
        feeders = {
            name: FeederHour(
                each.bus,
                models.feeders[name].with_load(scale),
                list(trading.offers(name, weather, start)),
                FeederRules(
                    **each.model_dump(include={"vmin", "vmax", "balanced", "substation_mw"})
                ),
            )
            for name, each in trading.market.case.feeders.items()
        }
        hours.append(Hour(replace(models.grid.with_load(scale), generators=units), feeders))
    return hours


def _dispatch(hour: Hour, published: PublishedHour) -> list[float]:
    mw = [published.awards["generator", unit.name].mw for unit in hour.grid.generators]
    for name, feeder in hour.feeders.items():
        awards = (published.resources.get((name, offer.resource)) for offer in feeder.offers)
        mw += [award.injection_mw if award else 0.0 for award in awards]
    return mw


def _final_mwh(hour: Hour, published: Sequence[PublishedHour]) -> dict[Key, float]:
    final = {}
    for name, feeder in hour.feeders.items():
        for offer in feeder.offers:
            if battery := offer.managed:
                mw = np.array([x.resources[name, offer.resource].injection_mw for x in published])
                rate = np.where(mw > 0, 1 / battery.discharge_efficiency, battery.charge_efficiency)
                final[name, offer.resource] = min(
                    battery.initial_mwh - mw @ rate, battery.initial_mwh
                )
    return final


def _price_gap(hour: Hour, published: PublishedHour) -> float:
    """From LMPs that binding limits explain, and at which each unit would choose its award."""
    awards, grid = list(published.awards.values()), hour.grid
    injected = at_buses(grid, [x.bus for x in awards]) @ np.array([x.mw for x in awards])
    gaps = [carrying_gaps(grid, injected, np.array([x.lmp for x in published.prices]), 1e-5)[1]]
    for unit in grid.generators:
        award = published.awards["generator", unit.name]
        gaps.append(Resource.on_grid(unit).price_gap(award.mw, award.lmp, TOLERANCE))
    return max(gaps)


def _runs(on: list[bool]) -> list[tuple[bool, int]]:
    """The first is taken to have lasted long, since no day comes before this one."""
    runs = [(state, len(list(hours))) for state, hours in groupby(on)]
    return [(runs[0][0], MOST_HOURS), *runs[1:]]


def _starts(terms: CommitmentTerms, on: list[bool]) -> float:
    rests = [hours for state, hours in _runs(on)[:-1] if not state]
    return sum(max(cost for after, cost in terms.start_costs if after <= rest) for rest in rests)


def _unit_checks(
    trading: TradingDay, run: PublishedDay, hours: list[Hour], starts: dict[str, float]
) -> Iterator[Check]:
    early, loss = 0, dict(starts)
    for name, terms in trading.day.units.items():
        for state, length in _runs([on[name] for on in run.on])[:-1]:
            early = max(early, (terms.min_up_hours if state else terms.min_down_hours) - length)
    yield Check("day-ahead", "units keep their minimum times", early, 0.0, "hours")
    for hour, published in zip(hours, run.ahead, strict=True):
        for unit in hour.grid.generators:
            if unit.name in loss:
                award = published.awards["generator", unit.name]
                loss[unit.name] += Resource.on_grid(unit).cost(award.mw) - award.mw * award.lmp
    paid = {
        line.subject: float(line.amount) for line in run.iso_ledger if line.kind == "make-whole"
    }
    gap = max((abs(max(lost, 0) - paid.get(name, 0)) for name, lost in loss.items()), default=0)
    yield Check("day-ahead", "a unit that loses money is made whole", gap, 0.01, "$")


def _misbooked(run: PublishedDay) -> float:
    """Of each feeder and of the generators: day-ahead MW at their price, and the difference."""
    owed: dict[str | None, float] = defaultdict(float)
    for ahead, later in zip(run.ahead, run.real_time, strict=True):
        for key, sold in ahead.awards.items():
            award = later.awards[key]
            holder = sold.name if sold.kind == "feeder" else None
            owed[holder] += sold.mw * sold.lmp + (award.mw - sold.mw) * award.lmp
    for line in run.iso_ledger:
        if line.kind == "energy" and line.subject:
            owed[line.subject if line.account in run.dso_ledgers else None] -= float(line.amount)
    return max(map(abs, owed.values()))
