"""Hold what a market published against the ideal case.

With ties, (1) has many optima and many duals, so a run is not compared with one solver's answer.
It is optimal when it is feasible and its prices are duals that support it.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridseam_demo.ideal.distribution import Distribution
from gridseam_demo.ideal.ideal_case import solve_ideal_case
from gridseam_demo.ideal.records import FeederRecord, Paid, Record
from gridseam_demo.ideal.resources import Resource, products
from gridseam_demo.ideal.solving import InfeasibleError
from gridseam_demo.ideal.transmission import at_buses, carrying_gaps
from gridseam_iso.network.offers import Offer as GridOffer

TOLERANCE = 1e-6
AC_EXPORT_SHARE = 1e-3
"""Of a feeder's load: how closely its true export must meet its award under `ac`."""
LIVE_EXPORT_SHARE = 3e-3
"""The same with live controls, where a tap makes the export jump."""

MW, PRICE, MONEY = "MW", "$/MWh", "$/h"


@dataclass(frozen=True)
class Check:
    subject: str
    claim: str
    gap: float
    allowed: float
    unit: str

    @property
    def passed(self) -> bool:
        return bool(self.gap <= self.allowed)


@dataclass(frozen=True)
class Audit:
    standard: str
    """What the run was held to."""
    checks: tuple[Check, ...]
    cost: float
    ideal_cost: float | None
    """None if (1) has no solution, as when the ISO had to clear at penalty prices."""
    max_dispatch_gap_mw: float
    """From the nearest optimum of (1)."""
    max_price_gap: float
    """From the nearest prices that support the dispatch."""
    max_payment_gap: float
    """From price times MW."""

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def cost_gap(self) -> float | None:
        """As a share of the ideal cost."""
        if self.ideal_cost is None:
            return None
        return abs(self.cost - self.ideal_cost) / max(1.0, abs(self.ideal_cost))


def audit(record: Record) -> Audit:
    """Check each market's own conditions, and then the cost of all of them together."""
    lossless = {
        name: Distribution(each.feeder, each.offers, each.rules, each.relaxed_limits)
        for name, each in record.feeders.items()
        if each.rules.model == "lossless"
    }
    checks = list(_wholesale_checks(record))
    for name, feeder in record.feeders.items():
        checks += _feeder_checks(name, feeder, lossless.get(name))
    price_gap, payment_gap = _worst(checks, PRICE), max(map(_mispaid, _all_awards(record)))
    checks.append(
        Check("all", "every payment is its price times its MW", payment_gap, TOLERANCE, MONEY)
    )

    error_bound = sum(record.feeders[name].error_bound for name in lossless)
    is_optimum = error_bound == 0 and all(c.passed for c in checks if c.unit != MONEY)
    cost, ideal_cost, distance_mw = _against_ideal(record, lossless, is_optimum)
    checks.append(_cost_check(cost, ideal_cost, error_bound))
    dispatch_gap = max(distance_mw, _worst(checks, MW))
    standard = _standard(record.feeders)
    return Audit(standard, tuple(checks), cost, ideal_cost, dispatch_gap, price_gap, payment_gap)


def _wholesale_checks(record: Record) -> Iterator[Check]:
    """The optimality conditions of (2), which are those of (1) at the transmission level."""
    grid = record.grid
    offers = [*grid.generators, *_bids(record.feeders)]
    awards = [record.awards[offer.name] for offer in grid.generators]
    awards += [feeder.award for feeder in record.feeders.values()]
    resources = [Resource.on_grid(offer) for offer in offers]
    lmp = np.array([record.lmp[bus] for bus in grid.buses.tolist()])
    injections = at_buses(grid, [o.bus for o in offers]) @ np.array(
        [a.injection_mw for a in awards]
    )

    missed_mw, price_gap = carrying_gaps(grid, injections, lmp, TOLERANCE)
    excess_mw = max(missed_mw, _excess_mw(resources, awards))
    yield Check("grid", "the dispatch serves the load within every limit", excess_mw, TOLERANCE, MW)
    elsewhere = max(abs(a.price - record.lmp[o.bus]) for o, a in zip(offers, awards, strict=True))
    gap = max(price_gap, elsewhere, _unsupported(resources, awards))
    yield Check("grid", "the LMPs are duals that support it", gap, _allowed(lmp), PRICE)


def _feeder_checks(
    name: str, record: FeederRecord, network: Distribution | None
) -> Iterator[Check]:
    sold, awards = products(record.offers), record.sold
    resources, names = [each.resource for each in sold], [each.offer.resource for each in sold]
    mw, prices = np.array([(a.injection_mw, a.price) for a in awards]).reshape(-1, 2).T
    unasked = [abs(record.awards[o.resource].mvar) for o in record.offers if not o.max_mvar]
    excess = max([_excess_mw(resources, awards), *unasked])
    yield Check(name, "each resource stays within its offer", excess, TOLERANCE, MW)

    if network is None:
        yield from _ac_checks(name, record)
    else:
        missed_mw = abs(network.export(mw) - record.award.injection_mw)
        yield Check(name, "the export is the award", missed_mw, TOLERANCE, MW)
        yield Check(name, "every enforced limit holds", network.excess(mw), TOLERANCE, "pu², MW")

    if network is not None and record.error_bound == 0:
        gap = network.price_gap(mw, record.award.price, prices, record.prices, TOLERANCE)
        gap = max(gap, _unsupported(resources, awards))
        allowed = _allowed([*prices, *record.prices.values()])
        yield Check(name, "the D-LMPs are duals that support it", gap, allowed, PRICE)
        owed = [0.0 for _ in awards]
    elif record.owners is not None:
        owed = _bounded(resources, awards, [record.owners[each] for each in names])
    else:
        owed = [r.forgone(a.injection_mw, a.price) for r, a in zip(resources, awards, strict=True)]
    overpaid = {each: award.make_whole for each, award in record.awards.items()}
    for each, due in zip(names, owed, strict=True):
        overpaid[each] -= due
    gap = max(map(abs, overpaid.values()), default=0.0)
    allowed = _allowed(award.payment for award in awards) + _allowed(prices)
    yield Check(name, "nobody loses by following the dispatch", gap, allowed, MONEY)


def _bounded(resources: list[Resource], awards: list[Paid], owners: list[str]) -> list[float]:
    """Make-whole as a DSO pays it: an aggregator's profit first covers its losses."""
    claims = [r.claims(a.injection_mw, a.price) for r, a in zip(resources, awards, strict=True)]
    owed = []
    for owner, (_, loss, forgone) in zip(owners, claims, strict=True):
        profits, losses, _ = np.array(claims)[np.array(owners) == owner].sum(axis=0)
        owed.append(forgone + (loss * (1 - profits / losses) if losses > profits else 0.0))
    return owed


def _ac_checks(name: str, record: FeederRecord) -> Iterator[Check]:
    yield Check(name, "an AC power flow keeps every limit", float(not record.ac_passed), 0.0, "")
    if record.ac_export_mw is None:
        return
    missed_mw = abs(record.ac_export_mw - record.award.injection_mw)
    share = LIVE_EXPORT_SHARE if record.rules.controls == "live" else AC_EXPORT_SHARE
    allowed = max(TOLERANCE, share * record.feeder.firm_load.real.sum())
    yield Check(name, "the true export is the award", missed_mw, allowed, MW)


def _against_ideal(
    record: Record, lossless: Mapping[str, Distribution], is_optimum: bool
) -> tuple[float, float | None, float]:
    """The run's cost, the ideal cost, and the MW from the run to the nearest optimum.

    (1) has no losses, so an `ac` feeder takes part in it by its bid.
    """
    by_bid = {name: each for name, each in record.feeders.items() if name not in lossless}
    grid = replace(record.grid, generators=(*record.grid.generators, *_bids(by_bid)))
    resources = [Resource.on_grid(offer) for offer in grid.generators]
    awards = [record.awards[offer.name] for offer in record.grid.generators]
    awards += [feeder.award for feeder in by_bid.values()]
    for name, network in lossless.items():
        resources += network.resources
        awards += record.feeders[name].sold
    mw = np.array([award.injection_mw for award in awards])
    cost = sum(resource.cost(each) for resource, each in zip(resources, mw, strict=True))

    feeders = [(record.feeders[name].bus, network) for name, network in lossless.items()]
    try:
        ideal = solve_ideal_case(grid, feeders, None if is_optimum else mw)
    except InfeasibleError:
        return cost, None, 0.0
    return cost, ideal.cost, 0.0 if is_optimum else float(abs(ideal.mw - mw).max())


def _cost_check(cost: float, ideal_cost: float | None, error_bound: float) -> Check:
    if ideal_cost is None:
        return Check("all", "some dispatch meets every limit of (1)", 1.0, 0.0, "")
    claim = "the loss is within the error bounds" if error_bound else "the cost is the ideal case's"
    return Check("all", claim, abs(cost - ideal_cost), error_bound + _allowed([ideal_cost]), MONEY)


def _standard(feeders: Mapping[str, FeederRecord]) -> str:
    ac = [name for name, each in feeders.items() if each.rules.model == "ac"]
    short = [name for name, each in feeders.items() if each.error_bound and name not in ac]
    weaker = [f"the guarantees of ac on {', '.join(ac)}"] if ac else []
    weaker += [f"the guarantees of a shortened bid on {', '.join(short)}"] if short else []
    if ac:
        return " and ".join(weaker) + ". An ac feeder enters the ideal case by its bid"
    return " and ".join(weaker) or "the optimality conditions of the ideal case, equation (1)"


def _bids(feeders: Mapping[str, FeederRecord]) -> list[GridOffer]:
    return [GridOffer(name, feeder.bus, feeder.bid) for name, feeder in feeders.items()]


def _all_awards(record: Record) -> Iterator[Paid]:
    yield from record.awards.values()
    for feeder in record.feeders.values():
        yield feeder.award
        yield from feeder.awards.values()


def _mispaid(award: Paid) -> float:
    return abs(award.payment - award.price * award.injection_mw - award.reactive_price * award.mvar)


def _excess_mw(resources: list[Resource], awards: list[Paid]) -> float:
    pairs = zip(resources, awards, strict=True)
    return max((resource.excess_mw(award.injection_mw) for resource, award in pairs), default=0.0)


def _unsupported(resources: list[Resource], awards: list[Paid]) -> float:
    pairs = zip(resources, awards, strict=True)
    return max((r.price_gap(a.injection_mw, a.price, TOLERANCE) for r, a in pairs), default=0.0)


def _allowed(sizes: Iterable[complex]) -> float:
    return TOLERANCE * float(max([1.0, *map(abs, sizes)]))


def _worst(checks: Iterable[Check], unit: str) -> float:
    return float(max(check.gap for check in checks if check.unit == unit))
