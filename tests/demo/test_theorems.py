"""Lemma 1 and Theorems 1 and 2 on random systems, against solvers that share no code with ours."""

import random
from collections import Counter
from dataclasses import astuple, replace

import numpy as np
import pytest

from gridseam_demo.ideal.audit import audit
from gridseam_demo.ideal.distribution import Distribution
from gridseam_demo.ideal.ideal_case import solve_ideal_case
from gridseam_demo.ideal.solving import InfeasibleError
from gridseam_dso.market.resources.offers import Block, Offer
from tests.demo.branch_flow import equation_9
from tests.demo.random_systems import coordinate, random_system

SYSTEMS = 200
STEP_MW = 1e-4


def some_then_all(count):
    """Checks that solve the ideal case several times a system see all of them only when long."""
    return pytest.mark.parametrize("count", [count, pytest.param(SYSTEMS, marks=pytest.mark.long)])


class Run:
    def __init__(self, seed, **rules):
        self.seed = seed
        self.grid, self.feeders = random_system(seed, **rules)
        self.record, self.clearing, self.dispatches = coordinate(self.grid, self.feeders)

    def ideal_case(self, direction=None, step=0.0, load_mw=0.0):
        """With `step` times the MW in `direction` injected on the feeders, and more load."""
        networks = []
        for name, f in self.record.feeders.items():
            probes = [probe(*place, mw * step) for *place, mw in (direction or {}).get(name, ())]
            networks.append(
                (f.bus, Distribution(f.feeder, [*f.offers, *probes], f.rules, f.relaxed_limits))
            )
        return solve_ideal_case(replace(self.grid, load_mw=self.grid.load_mw + load_mw), networks)

    def slope(self, cost, direction, at_buses=None):
        """The ideal cost's slope in a direction, or None if it has a kink there."""
        load = np.array([at_buses(-1, 1) if at_buses else 0 for _ in self.grid.buses])
        try:
            up, down = (self.ideal_case(direction, s, s * load).cost for s in (STEP_MW, -STEP_MW))
        except InfeasibleError:
            return None
        return (up - down) / (2 * STEP_MW) if abs(up + down - 2 * cost) < 0.01 * STEP_MW else None

    def situations(self):
        found = {"a transmission limit binds"} if self.clearing.binding_limits else set()
        for name, done in self.dispatches.items():
            feeder = self.record.feeders[name]
            found |= {f"{x.name.split()[0]} limit binds" for x in done.binding_limits if x.worth}
            partly = Counter(
                round(a.price, 6)
                for a, o in zip(done.awards, feeder.offers, strict=True)
                if is_marginal(a, o)
            )
            by_node = {}
            for (node, _), price in feeder.prices.items():
                by_node.setdefault(node, []).append(price.real)
            situations = {
                "a DSO is marginal": abs(feeder.bid.mw - done.export_mw).min() > 1e-4,
                "offers tie": max(partly.values(), default=0) > 1,
                "phases have different prices": any(np.ptp(p) > 0.01 for p in by_node.values()),
                "limits are relaxed": feeder.relaxed_limits,
                "a price is negative": done.prices.real.min() < 0,
                "storage charges": any(
                    a.kind == "storage" and a.injection_mw < 0 for a in done.awards
                ),
            }
            found |= {situation for situation, occurs in situations.items() if occurs}
        return found


def probe(node, phases, tan_phi, mw):
    free = (Block(1, 0),)
    return Offer("probe", "storage", node, free, phases, tan_phi, free, mw, mw)


def is_marginal(award, offer):
    return award.mw > 1e-6 and any(b.price == pytest.approx(award.price) for b in offer.blocks)


def failures(result):
    return [check for check in result.checks if not check.passed]


@pytest.fixture(scope="module")
def runs():
    return [Run(seed) for seed in range(SYSTEMS)]


def test_the_systems_cover_every_hard_situation(runs):
    counts = Counter(situation for run in runs for situation in run.situations())
    for situation in (
        "a transmission limit binds",
        "voltage limit binds",
        "real limit binds",
        "a DSO is marginal",
        "offers tie",
        "phases have different prices",
        "limits are relaxed",
        "a price is negative",
        "storage charges",
    ):
        assert counts[situation] >= 10, counts


@some_then_all(80)
def test_lemma_1_the_bid_is_convex_and_equals_equation_3_solved_directly(runs, count):
    compared = 0
    for run in runs[:count]:
        for name, each in run.feeders.items():
            record = run.record.feeders[name]
            curve = record.bid
            assert (np.diff(curve.slopes) > 0).all(), run.seed
            whole = equation_9(each.radial, each.offers, each.rules)
            least = whole.minimum([("export", 1)])
            assert (least is None) == bool(record.relaxed_limits), run.seed
            if least is None:
                continue
            ends = [least, -whole.minimum([("export", -1)])]
            assert curve.mw[[0, -1]] == pytest.approx(ends, abs=1e-6), run.seed
            for mw in np.random.default_rng(run.seed).uniform(*sorted(ends), 3):
                direct = equation_9(each.radial, each.offers, each.rules, mw).minimum()
                assert curve.at(mw) == pytest.approx(direct, rel=1e-6, abs=1e-6), run.seed
            compared += 1
    assert compared >= count


@some_then_all(80)
def test_theorems_1_and_2_dispatch_and_prices_are_optimal_for_the_ideal_case(runs, count):
    for run in runs[:count]:
        result = audit(run.record)
        assert failures(result) == [], run.seed
        assert result.cost_gap <= 1e-6, run.seed
        assert result.max_dispatch_gap_mw <= 1e-6, run.seed


@some_then_all(40)
def test_theorem_2_payments_equal_the_ideal_cases_wherever_those_are_unique(runs, count):
    """Without tied offers the dispatch is unique, and so are the prices if the cost has no kink."""
    compared = 0
    for run in runs[1:count:2]:
        draw = random.Random(run.seed)
        ideal = run.ideal_case()
        direction = {
            name: [(o.node, o.phases, o.tan_phi, draw.uniform(-1, 1)) for o in each.offers]
            for name, each in run.feeders.items()
        }
        if run.slope(ideal.cost, direction, at_buses=draw.uniform) is None:
            continue
        awards = [run.record.awards[offer.name] for offer in run.grid.generators]
        awards += [f.awards[o.resource] for f in run.record.feeders.values() for o in f.offers]
        payments = [award.payment for award in awards]
        assert payments == pytest.approx(ideal.mw * ideal.prices, abs=1e-4), run.seed
        compared += 1
    assert compared >= count / 4


@some_then_all(20)
def test_a_d_lmp_is_the_finite_difference_of_the_ideal_cost(runs, count):
    compared = differ_from_lmp = 0
    for run in runs[:count]:
        draw = random.Random(run.seed)
        name, feeder = draw.choice(list(run.record.feeders.items()))
        (node, phase), price = draw.choice(list(feeder.prices.items()))
        tan_phi = draw.choice((0, 1))
        slope = run.slope(run.ideal_case().cost, {name: [(node, phase, tan_phi, 1)]})
        if slope is not None:
            assert -slope == pytest.approx(price.real + tan_phi * price.imag, abs=1e-3), run.seed
            compared += 1
            differ_from_lmp += abs(slope + feeder.award.price) > 0.1
    assert compared >= count / 2
    assert differ_from_lmp >= count / 8


def test_the_parts_of_every_price_add_up_to_it(runs):
    for run in runs:
        for done in run.dispatches.values():
            at = done.prices
            parts = at.wholesale + at.losses + at.congestion + at.voltage + at.balance
            assert parts == pytest.approx(at.real, abs=1e-9)
            for award in done.awards:
                assert sum(astuple(award.parts)) == pytest.approx(award.price, abs=1e-9)


@some_then_all(20)
def test_shortened_bids_never_lose_more_than_their_error_bounds(count):
    losses = made_whole = 0
    for seed in range(count):
        run = Run(seed, max_segments=1 + seed % 3)
        result = audit(run.record)
        assert failures(result) == [], seed
        bounds = sum(feeder.error_bound for feeder in run.record.feeders.values())
        assert -1e-6 <= result.cost - result.ideal_cost <= bounds + 1e-6, seed
        assert ("shortened" in result.standard) == (bounds > 0)
        losses += result.cost - result.ideal_cost > 1e-3
        made_whole += any(a.make_whole for done in run.dispatches.values() for a in done.awards)
    assert losses >= count / 4
    assert made_whole >= count / 4


@some_then_all(3)
def test_ac_runs_keep_the_guarantees_of_ac(count):
    for seed in range(count):
        result = audit(Run(seed, model="ac").record)
        assert failures(result) == [], seed
        assert "the guarantees of ac" in result.standard
