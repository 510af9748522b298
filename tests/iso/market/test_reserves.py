"""Reserves in a clearing, against hand calculations and a model in CVXPY."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from gridseam.curves import Curve
from gridseam.errors import InputError
from gridseam.plans import Plan
from gridseam_iso import Offer, Quadratic, Requirement, Rules, clear
from tests.iso.angle_model import outage_flows
from tests.iso.grids import random_market, small_grid

CHEAP = Offer("cheap", 1, Quadratic(0, 100, 20), up_mw=50, up_price=2)
DEAR = Offer("dear", 1, Quadratic(0, 100, 50), up_mw=10, up_price=5)


def cleared(load, offers, *requirements, bids=()):
    return clear(small_grid({1: load}), offers, bids, Rules(requirements=requirements))


def test_the_reserve_price_includes_the_energy_profit_given_up():
    result = cleared(120, [CHEAP, DEAR], Requirement("up", 30))
    assert [(a.mw, a.up_mw) for a in result.awards] == [approx((80, 20)), approx((40, 10))]
    assert (result.lmp[0], result.awards[0].up_price) == approx((50, 2 + 50 - 20))
    assert result.cost == approx(80 * 20 + 40 * 50 + 20 * 2 + 10 * 5)


def test_reserve_goes_short_at_its_price_and_before_load_does():
    (met,) = cleared(120, [CHEAP, DEAR], Requirement("up", 30, shortage_price=25)).requirements
    assert (met.shortage_mw, met.price) == approx((20, 25))
    result = cleared(210, [CHEAP, DEAR], Requirement("up", 30, shortage_price=50_000))
    assert (result.shortage_mw.sum(), result.requirements[0].shortage_mw) == approx((10, 30))


def test_free_reserve_is_shared_pro_rata_and_no_more_is_held_than_required():
    offers = [replace(CHEAP, up_price=0, up_mw=30), replace(DEAR, up_price=0)]
    assert cleared(10, offers, Requirement("up", 20)).reserve_mw[0] == approx([15, 5])


def test_reserve_stays_within_the_window_of_a_ramp():
    ramped = replace(CHEAP, min_mw=40, max_mw=60, down_mw=50)
    result = cleared(55, [ramped], Requirement("up", 30), Requirement("down", 30))
    assert result.reserve_mw[:, 0] == approx([5, 15])


def test_a_feeder_is_given_a_blend_of_its_plans_and_only_the_product_that_is_required():
    holding = Plan(Curve.from_points([(0, 4)]), up_mw=4, down_mw=4)
    feeder = Offer("feeder", 1, Curve.from_points([(0, 0), (4, 40)]), plans=(holding,))
    (award,) = cleared(50, [CHEAP], Requirement("up", 1), bids=[feeder]).feeder_awards
    assert (award.mw, award.up_mw, award.up_price) == approx((4, 0, 2))
    (award,) = cleared(50, [CHEAP], Requirement("up", 51), bids=[feeder]).feeder_awards
    assert (award.mw, award.up_mw, award.down_mw, award.up_price) == approx((3, 1, 0, 1 + 20 - 10))


def test_without_a_requirement_reserve_offers_change_nothing():
    loads, lines, offers, _ = random_reserves(5, jitter=False)
    plain = [Offer(offer.name, offer.bus, offer.cost) for offer in offers]
    one, other = (clear(small_grid(loads, lines), each) for each in (offers, plain))
    assert (one.mw.tolist(), one.lmp.tolist()) == (other.mw.tolist(), other.lmp.tolist())
    assert not one.reserve_mw.any()


def test_bad_reserves_are_refused():
    with pytest.raises(InputError, match="no bus 7"):
        cleared(10, [CHEAP], Requirement("up", 1, frozenset({7})))
    with pytest.raises(InputError, match=r"cheap.*not negative"):
        cleared(10, [replace(CHEAP, up_price=-1)], Requirement("up", 1))
    with pytest.raises(InputError, match="up or down"):
        Requirement("spin", 1)


def random_reserves(seed, jitter):
    """In round numbers prices are often degenerate. With jitter they are unique."""
    loads, lines, offers = random_market(seed)
    random = np.random.default_rng([seed, 1])

    def pick(*choices):
        return float(random.choice(choices) * (1 + jitter * random.uniform(-0.2, 0.2)))

    def curve(low, high, cost):
        mw = np.array([low, (low + high) / 2, high])
        return Curve.below(mw, cost + mw * pick(10, 20) + abs(mw) * pick(0, 10))

    loads = {bus: mw + jitter * random.uniform(0.1, 3) for bus, mw in loads.items()}
    offers = [
        replace(
            o,
            up_mw=pick(0, 5, 30),
            up_price=pick(0, 2, 5),
            down_mw=pick(0, 5, 30),
            down_price=pick(0, 3),
        )
        for o in offers
    ]
    for index in range(random.integers(3)):
        sizes = [(pick(0, 2, 5), pick(0, 2, 4)) for _ in range(3)]
        plans = [Plan(curve(d - 8, 8 - u, pick(0, 5, 20)), (), u, d) for u, d in sizes]
        bus = int(random.choice(list(loads)))
        offers.append(Offer(f"feeder{index}", bus, curve(-8, 8, 0), plans=tuple(plans)))
    zone = frozenset(bus for bus in loads if random.random() < 0.5)
    requirements = (
        Requirement("up", pick(10, 30, 60), shortage_price=pick(40, 1000)),
        Requirement("up", pick(5, 10), zone, pick(15, 300)),
        Requirement("down", pick(5, 20), None if seed % 4 else zone, pick(40, 1000)),
    )
    return loads, lines, offers, Rules(n_1=seed % 3 == 0, requirements=requirements)


def reference(grid, offers, rules, prices=None):
    """The cost, LMPs and requirements' prices. Given `prices`, the dual bound that they prove.

    A plan is written as the perspective of its curve, and every outage is written out.
    """
    mw, held = cp.Variable(len(offers)), cp.Variable((2, len(offers)), nonneg=True)
    cost, rows = 0, []
    for i, offer in enumerate(offers):
        if isinstance(offer.cost, Quadratic):
            cost += offer.cost.constant + offer.cost.linear * mw[i]
            cost += offer.cost.quadratic * cp.square(mw[i])
        else:
            plans = [Plan(offer.cost), *offer.plans]
            weight, part = cp.Variable(len(plans), nonneg=True), cp.Variable(len(plans))
            rows += [cp.sum(weight) == 1, cp.sum(part) == mw[i]]
            for w, x, c in zip(weight, part, (plan.curve for plan in plans), strict=True):
                rows += [x >= w * c.mw[0], x <= w * c.mw[-1]]
                cost += cp.max(w * (c.cost[:-1] - c.slopes * c.mw[:-1]) + x * c.slopes)
        if offer.plans:
            rows.append(held[:, i] <= np.array([(p.up_mw, p.down_mw) for p in plans]).T @ weight)
        else:
            least, most = offer.range_mw
            rows += [mw[i] + held[0, i] <= most, mw[i] - held[1, i] >= least]
            rows.append(held[:, i] <= [offer.up_mw, offer.down_mw])
            cost += held[:, i] @ [offer.up_price, offer.down_price]
    short = cp.Variable(len(rules.requirements), nonneg=True)
    lacking = []
    for one, gap in zip(rules.requirements, short, strict=True):
        inside = np.array([one.buses is None or offer.bus in one.buses for offer in offers])
        lacking.append(one.mw - gap - held[int(one.product == "down")] @ inside)
        cost += one.shortage_price * gap
    at_bus = np.eye(len(grid.buses))[grid.positions([offer.bus for offer in offers])].T
    carried = cp.Variable(len(grid.buses))
    unmet, lacking = carried + grid.load_mw - at_bus @ mw, cp.hstack(lacking)
    priced = [unmet == 0, lacking <= 0]
    if prices is not None:
        cost, priced = cost + prices[0] @ unmet + prices[1] @ lacking, []
    rows += [cp.sum(carried) == 0, cp.abs(carried) <= 1000, short <= 1000]
    for lost in [None, *range(len(grid.branches.names) * rules.n_1)]:
        rating = grid.branches.rating_mw if lost is None else grid.branches.emergency_mw
        flows, rated = outage_flows(grid, carried, lost), np.isfinite(rating)
        if flows is not None and rated.any():
            rows.append(cp.abs(flows[rated]) <= rating[rated])
    problem = cp.Problem(cp.Minimize(cost), rows + priced)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-10)
    return problem.value, *(row.dual_value for row in priced)


def seeds(quick, full):
    return [range(quick), pytest.param(range(quick, full), marks=pytest.mark.long)]


def penalised_cost(result):
    met = result.requirements
    return result.cost + sum(one.shortage_mw * one.requirement.shortage_price for one in met)


@pytest.mark.parametrize("seeds", seeds(4, 100))
def test_energy_and_reserve_prices_equal_those_of_an_independent_model(seeds):
    for seed in seeds:
        loads, lines, offers, rules = random_reserves(seed, jitter=True)
        grid = small_grid(loads, lines)
        result = clear(grid, offers, rules=rules)
        cost, lmp, prices = reference(grid, offers, rules)
        assert bool(result.overloads) == np.isinf(cost)
        if not result.overloads:
            assert penalised_cost(result) == approx(cost, rel=1e-6, abs=1e-4)
            assert result.lmp == approx(lmp, abs=1e-4), seed
            assert [one.price for one in result.requirements] == approx(prices, abs=1e-4), seed


@pytest.mark.parametrize("seeds", seeds(4, 100))
def test_degenerate_prices_still_support_the_dispatch(seeds):
    for seed in seeds:
        loads, lines, offers, rules = random_reserves(seed, jitter=False)
        grid = small_grid(loads, lines)
        result = clear(grid, offers, rules=rules)
        if not result.overloads:
            prices = result.lmp, np.array([one.price for one in result.requirements])
            (bound,) = reference(grid, offers, rules, prices)
            assert penalised_cost(result) == approx(bound, rel=1e-6, abs=1e-4), seed


@pytest.mark.parametrize("seeds", seeds(8, 300))
def test_the_order_of_offers_and_buses_does_not_matter(seeds):
    for seed in seeds:
        loads, lines, offers, rules = random_reserves(seed, jitter=False)
        one = clear(small_grid(loads, lines), offers, rules=rules)
        grid = small_grid(dict(reversed(loads.items())), lines[::-1])
        other = clear(grid, offers[::-1], rules=rules)
        for name in ("mw", "reserve_mw", "lmp", "reserve_prices"):
            assert getattr(other, name)[..., ::-1] == approx(getattr(one, name), abs=1e-4), seed
