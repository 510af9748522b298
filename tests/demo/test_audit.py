"""The audit passes a correct run, and fails one that has been tampered with."""

from dataclasses import replace

import numpy as np
import pytest

from gridseam_demo.case_file import read_case
from gridseam_demo.ideal.audit import audit
from gridseam_demo.ideal.distribution import Distribution
from gridseam_demo.ideal.ideal_case import solve_ideal_case
from gridseam_demo.ideal.records import Paid
from gridseam_dso import read_feeder, read_offers
from gridseam_dso.market.resources.offers import Block, FeederRules, Offer
from gridseam_iso import read_grid
from gridseam_iso.network.grid import DcLine
from tests.demo.random_systems import RandomFeeder, coordinate, random_system


def small_example(offers=None, **rules):
    case = read_case("illustrative")
    feeder = read_feeder(case.feeders["feeder"].network)
    offers = offers or read_offers(case.feeders["feeder"].offers, feeder)
    return read_grid(case.grid), {
        "feeder": RandomFeeder(2, feeder, None, offers, FeederRules(**rules))
    }


def run(grid, feeders):
    return coordinate(grid, feeders)[0]


def paid(mw, price):
    return Paid(mw, price, mw * price)


def with_feeder(record, name="feeder", awards=(), **changes):
    feeder = record.feeders[name]
    changed = replace(feeder, awards={**feeder.awards, **dict(awards)}, **changes)
    return replace(record, feeders={**record.feeders, name: changed})


def failed(record):
    return {check.claim for check in audit(record).checks if not check.passed}


def test_the_ideal_case_of_the_small_example_is_the_papers():
    grid, feeders = small_example()
    each = feeders["feeder"]
    ideal = solve_ideal_case(grid, [(2, Distribution(each.feeder, each.offers, each.rules))])
    assert ideal.cost == pytest.approx(104)
    assert ideal.mw == pytest.approx([5, 0.1, 0.1])
    assert ideal.prices == pytest.approx([25, 25, 15])
    assert ideal.lmp == pytest.approx([25, 25])


def test_any_split_of_a_tie_passes_with_no_gap():
    tied = [Offer(name, "generator", "1", (Block(0.5, 25),)) for name in "AB"]
    record = run(*small_example(tied))
    for share in 0, 0.03, 0.2:
        result = audit(
            with_feeder(record, awards={"A": paid(share, 25), "B": paid(0.2 - share, 25)})
        )
        assert result.passed
        assert result.max_dispatch_gap_mw < 1e-9


@pytest.mark.parametrize(("lmp", "passes"), [(19.9, False), (20, True), (23, True), (25.1, False)])
def test_any_price_that_supports_a_dispatch_on_a_breakpoint_passes(lmp, passes):
    grid, feeders = small_example()
    record = run(grid.with_load(buses={2: 5.1}), feeders)
    record = replace(record, awards={"gen1": paid(5, lmp)}, lmp={1: lmp, 2: lmp})
    prices = {("1", "a"): lmp, ("2", "a"): 15}
    record = with_feeder(record, awards={"DDG1": paid(0, lmp)}, award=paid(0.1, lmp), prices=prices)
    assert audit(record).passed == passes


@pytest.mark.parametrize(
    ("changes", "claim"),
    [
        ({"awards": {"DDG2": paid(0.1, 25)}}, "the D-LMPs are duals that support it"),
        ({"awards": {"DDG2": Paid(0.1, 15, 1.51)}}, "every payment is its price times its MW"),
        ({"awards": {"DDG2": Paid(0.1, 15, 1.5, 0.01)}}, "nobody loses by following the dispatch"),
        ({"awards": {"DDG1": paid(0.1001, 25)}}, "the export is the award"),
        ({"awards": {"DDG1": paid(0, 25), "DDG2": paid(0.2, 15)}}, "every enforced limit holds"),
        ({"awards": {"DDG1": paid(0.6, 25)}}, "each resource stays within its offer"),
        ({"prices": {("2", "a"): 15 + 0.01j}}, "the D-LMPs are duals that support it"),
        ({"award": paid(0.3, 25)}, "the dispatch serves the load within every limit"),
        ({"award": paid(0.2, 25.001)}, "the LMPs are duals that support it"),
    ],
)
def test_each_kind_of_tampering_fails_its_own_check(changes, claim):
    assert claim in failed(with_feeder(run(*small_example()), **changes))


def test_a_feasible_but_dearer_dispatch_fails_by_its_distance_and_cost():
    awards = {"DDG1": paid(0.15, 25), "DDG2": paid(0.05, 15)}
    result = audit(with_feeder(run(*small_example()), awards=awards))
    assert not result.passed
    assert result.max_dispatch_gap_mw == pytest.approx(0.05)
    assert result.cost_gap == pytest.approx(0.5 / 104)


def test_congestion_with_no_binding_branch_fails():
    record = run(*small_example())
    tampered = replace(record, lmp={1: 22.0, 2: 25.0}, awards={"gen1": paid(5, 22)})
    assert failed(tampered) == {"the LMPs are duals that support it"}


def test_a_shortened_bid_fails_without_its_make_whole_payment():
    record = run(*small_example(max_segments=1))
    assert audit(record).passed
    award = record.feeders["feeder"].awards["DDG1"]
    assert award.make_whole == pytest.approx(0.1 * (25 - 14 / 0.6))
    unpaid = with_feeder(record, awards={"DDG1": replace(award, make_whole=0)})
    assert failed(unpaid) == {"nobody loses by following the dispatch"}


def test_an_ac_run_fails_with_its_power_flow():
    record = run(*small_example(model="ac"))
    assert audit(record).passed
    assert failed(with_feeder(record, ac_passed=False)) == {"an AC power flow keeps every limit"}
    assert failed(with_feeder(record, ac_export_mw=0.19)) == {"the true export is the award"}


def test_a_shortage_fails_and_has_no_ideal_cost():
    grid, feeders = small_example()
    result = audit(run(grid.with_load(2), feeders))
    assert not result.passed
    assert result.cost_gap is None


def test_a_lossy_dc_line_beside_a_full_branch_passes():
    grid, feeders = small_example()
    branches = replace(grid.branches, rating_mw=np.array([3.0]))
    grid = replace(grid, branches=branches, dc_lines=(DcLine("dc", 0, 1, 0, 4, 0.01, 0.02),))
    record = run(grid.with_load(buses={2: 4}), feeders)
    assert record.lmp == pytest.approx({1: 20, 2: 20 / 0.98})
    assert audit(record).passed


@pytest.mark.parametrize("seed", range(6))
def test_tampering_with_a_random_system_fails(seed):
    record = run(*random_system(seed))
    name, feeder = max(record.feeders.items(), key=lambda item: len(item[1].offers))
    bus = record.feeders[name].bus
    assert failed(replace(record, lmp={**record.lmp, bus: record.lmp[bus] + 0.001}))
    for resource, award in list(feeder.awards.items())[:1]:
        moved = paid(award.injection_mw + 1e-4, award.price)
        assert failed(with_feeder(record, name, {resource: moved}))
        dearer = paid(award.injection_mw, award.price + 0.01)
        assert failed(with_feeder(record, name, {resource: dearer}))
