"""Hold what a market published against the ideal case.

With ties, (1) has many optima and many duals, so a run is not compared with one solver's answer.
It is optimal when it is feasible and its prices are duals that support it.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridseam_demo.ideal import reserves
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
    if not record.requirements:
        feeders = {name: replace(each, plans=()) for name, each in record.feeders.items()}
        record = replace(record, feeders=feeders)
    checks = list(_wholesale_checks(record))
    bounds = {name: record.feeders[name].error_bound for name in lossless}
    for name, feeder in record.feeders.items():
        network = lossless.get(name)
        checks += [*_feeder_checks(name, feeder, network), *_envelope_checks(name, feeder, network)]
        if record.requirements and any(offer.up_mw or offer.down_mw for offer in feeder.offers):
            bounds[name], found = _reserve_checks(name, feeder, network)
            checks += found
        else:
            checks += _price_checks(name, feeder, network)
    price_gap, payment_gap = _worst(checks, PRICE), max(map(_mispaid, _all_awards(record)))
    checks.append(
        Check("all", "every payment is its price times its MW", payment_gap, TOLERANCE, MONEY)
    )

    error_bound = sum(bounds.values())
    is_optimum = error_bound == 0 and all(c.passed for c in checks if c.unit != MONEY)
    # With reserves, the MW of plans need not be near those of any optimum.
    cost, ideal_cost, distance_mw = _against_ideal(
        record, lossless, is_optimum or bool(record.requirements)
    )
    checks.append(_cost_check(cost, ideal_cost, error_bound))
    dispatch_gap = max(distance_mw, _worst(checks, MW))
    standard = _standard(record)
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
    gap = max(price_gap, elsewhere, 0 if record.requirements else _unsupported(resources, awards))
    yield Check("grid", "the LMPs are duals that support it", gap, _allowed(lmp), PRICE)
    if not record.requirements:
        return
    missed_mw, gap = reserves.requirement_gaps(record.requirements, [o.bus for o in offers], awards)
    yield Check("grid", "each requirement is met, or reported short", missed_mw, TOLERANCE, MW)
    yield Check("grid", "the reserve prices are their duals", gap, _allowed(lmp), PRICE)
    gap, allowed = reserves.forgone(resources, awards), _allowed(a.payment for a in awards)
    yield Check("grid", "no offer or bid gains by another award", gap, allowed, MONEY)


def _feeder_checks(
    name: str, record: FeederRecord, network: Distribution | None
) -> Iterator[Check]:
    sold, awards = products(record.offers), record.sold
    resources, mw = [each.resource for each in sold], np.array([a.injection_mw for a in awards])
    unasked = [abs(record.awards[o.resource].mvar) for o in record.offers if not o.max_mvar]
    excess = max([_excess_mw(resources, awards), *unasked])
    yield Check(name, "each resource stays within its offer", excess, TOLERANCE, MW)

    if network is None:
        yield from _ac_checks(name, record)
    else:
        missed_mw = abs(network.export(mw) - record.award.injection_mw)
        yield Check(name, "the export is the award", missed_mw, TOLERANCE, MW)
        yield Check(name, "every enforced limit holds", network.excess(mw), TOLERANCE, "pu², MW")


def _price_checks(name: str, record: FeederRecord, network: Distribution | None) -> Iterator[Check]:
    sold, awards = products(record.offers), record.sold
    resources, names = [each.resource for each in sold], [each.offer.resource for each in sold]
    mw, prices = np.array([(a.injection_mw, a.price) for a in awards]).reshape(-1, 2).T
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


def _reserve_checks(
    name: str, record: FeederRecord, network: Distribution | None
) -> tuple[float, list[Check]]:
    """With the $/h that the feeder forgoes at the ISO's prices, for having only a few plans."""
    resources, awards = [each.resource for each in products(record.offers)], record.sold
    (mw, _), (awarded, _) = reserves.figures(awards), reserves.figures([record.award])
    allowed = 10 * _allowed(
        figure for a in awards for figure in (a.payment, a.price, a.up_price, a.down_price)
    )
    missed_mw = abs(mw[1:].sum(axis=1) - awarded[1:, 0]).max()
    cost, claimed = reserves.cost_of(resources, awards), sum(a.make_whole for a in awards)
    bid = reserves.cost_of([Resource.on_grid(*_bids({name: record}))], [record.award])
    unpaid = reserves.forgone(resources, awards) - claimed
    checks = [
        Check(
            name, "the reserves add up to the award", missed_mw, TOLERANCE if network else 1e-4, MW
        ),
        Check(name, "the reserves lie within the offers", float(cost == np.inf), 0.0, ""),
        Check(name, "nobody loses by following the dispatch", abs(unpaid), allowed, MONEY)
        if record.owners is None
        else Check(
            name, "make-whole is at most the profit forgone", max(0, -unpaid), allowed, MONEY
        ),
    ]
    if network is None or cost == np.inf:
        return 0.0, checks
    excess, dearer = network.excess(mw[0], mw[1:]), cost - reserves.cheapest(network, record.award)
    lost, gap = reserves.duality_gaps(network, record.award, awards)
    return max(lost, 0.0), [
        *checks,
        Check(name, "every limit holds, whoever is called", excess, TOLERANCE, "pu², MW"),
        Check(name, "no dispatch delivers the award for less", abs(dearer), allowed, MONEY),
        Check(name, "it costs no more than the bid said", max(0, cost - bid), allowed, MONEY),
        Check(name, "the resources' prices are duals at the ISO's", gap, allowed, MONEY),
    ]


def _envelope_checks(
    name: str, record: FeederRecord, network: Distribution | None
) -> Iterator[Check]:
    if not any(award.max_injection_mw is not None for award in record.sold):
        return
    mw, _ = reserves.figures(record.sold)
    ends = np.array([(a.max_injection_mw, a.min_injection_mw) for a in record.sold], float).T
    moves = np.nan_to_num((ends - mw[0]) * [[1], [-1]])
    missed_mw = max(0, (mw[1:] - moves).max())
    yield Check(name, "each envelope holds its award and reserves", missed_mw, TOLERANCE, MW)
    if network is not None:
        excess = network.excess(mw[0], moves)
        yield Check(name, "every corner of the envelopes is safe", excess, TOLERANCE, "pu², MW")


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
    asked = [one.requirement for one in record.requirements]
    if asked:
        short = (one.shortage_mw * one.requirement.shortage_price for one in record.requirements)
        cost = reserves.cost_of(resources, awards) + sum(short)

    feeders = [(record.feeders[name].bus, network) for name, network in lossless.items()]
    try:
        ideal = solve_ideal_case(grid, feeders, None if is_optimum else mw, asked)
    except InfeasibleError:
        return cost, None, 0.0
    return cost, ideal.cost, 0.0 if is_optimum else float(abs(ideal.mw - mw).max())


def _cost_check(cost: float, ideal_cost: float | None, error_bound: float) -> Check:
    if ideal_cost is None:
        return Check("all", "some dispatch meets every limit of (1)", 1.0, 0.0, "")
    claim = "the loss is within the error bounds" if error_bound else "the cost is the ideal case's"
    return Check("all", claim, abs(cost - ideal_cost), error_bound + _allowed([ideal_cost]), MONEY)


def _standard(record: Record) -> str:
    feeders = record.feeders
    ac = [name for name, each in feeders.items() if each.rules.model == "ac"]
    short = [name for name, each in feeders.items() if each.error_bound and name not in ac]
    weaker = [f"the guarantees of ac on {', '.join(ac)}"] if ac else []
    weaker += [f"the guarantees of a shortened bid on {', '.join(short)}"] if short else []
    planned = [name for name, each in feeders.items() if each.plans]
    weaker += [f"the guarantees of a bid of plans on {', '.join(planned)}"] if planned else []
    if ac:
        return " and ".join(weaker) + ". An ac feeder enters the ideal case by its bid"
    return " and ".join(weaker) or "the optimality conditions of the ideal case, equation (1)"


def _bids(feeders: Mapping[str, FeederRecord]) -> list[GridOffer]:
    return [GridOffer(name, each.bus, each.bid, plans=each.plans) for name, each in feeders.items()]


def _all_awards(record: Record) -> Iterator[Paid]:
    yield from record.awards.values()
    for feeder in record.feeders.values():
        yield feeder.award
        yield from feeder.awards.values()


def _mispaid(award: Paid) -> float:
    due = award.price * award.injection_mw + award.reactive_price * award.mvar + award.for_reserves
    return abs(award.payment - due)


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
