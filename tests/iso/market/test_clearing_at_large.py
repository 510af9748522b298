"""Clearings of random and published grids, against independent results."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from benchmarks.clearing_peers import must_overload, with_overloads
from benchmarks.harness import peak_memory_mib
from gridseam.errors import InputError
from gridseam.files.matpower import read_case
from gridseam_iso import Rules, clear, read_grid
from tests.iso.angle_model import injections, least_cost, outage_flows, overloads_by_brute_force
from tests.iso.grids import MATPOWER, PGLIB, published, random_market, small_grid

N_1 = Rules(n_1=True)
PYPSA_COST = 96078.28058
"""From PyPSA 1.2.4's `optimize_security_constrained`, as `benchmarks/security.py` calls it."""
SWEEP = {
    ("MATPOWER", "cleared"): 63,
    ("MATPOWER", "unbalanced"): 7,
    ("MATPOWER", "overloaded"): 1,
    ("MATPOWER", "refused"): 5,
    ("PGLib", "cleared"): 189,
    ("PGLib", "overloaded"): 6,
}


def quick_and_full(quick, full):
    return [range(quick), pytest.param(range(quick, full), marks=pytest.mark.long)]


@pytest.mark.parametrize("seeds", quick_and_full(40, 600))
def test_dispatch_and_prices_are_an_optimal_pair(seeds):
    for seed in seeds:
        check_optimal_pair(seed)


def check_optimal_pair(seed):
    loads, lines, offers = random_market(seed)
    grid, n_1 = small_grid(loads, lines), seed % 3 == 0
    result, cost = clear(grid, offers, rules=Rules(n_1=n_1)), least_cost(grid, offers, n_1)
    assert result.flows_mw == approx(outage_flows(grid, injections(result)), abs=1e-6)
    assert bool(result.overloads) == (cost is None)
    if cost is not None:
        assert result.cost == approx(cost, rel=1e-6, abs=1e-4)
        assert least_cost(grid, offers, n_1, result.lmp) == approx(cost, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("seeds", quick_and_full(100, 3000))
def test_order_of_buses_branches_and_offers_does_not_matter(seeds):
    for seed in seeds:
        check_reversed_order(seed)


def check_reversed_order(seed):
    loads, lines, offers = random_market(seed)
    rules = Rules(n_1=seed % 3 == 0)
    one = clear(small_grid(loads, lines), offers, rules=rules)
    other = clear(small_grid(dict(reversed(loads.items())), lines[::-1]), offers[::-1], rules=rules)
    assert other.mw[::-1] == approx(one.mw, abs=1e-5)
    assert other.lmp[::-1] == approx(one.lmp, rel=1e-8, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("case5", 17479.90),
        ("case30", 565.20597),
        ("case118", 125947.88),
        ("pglib_opf_case118_ieee", 93132.68),
        ("pglib_opf_case300_ieee", 517585.53),
        ("pglib_opf_case1354_pegase", 1218096.86),
        ("pglib_opf_case2000_goc", 943643.97),
        ("pglib_opf_case9241_pegase", 6043859.15),
        ("pglib_opf_case13659_pegase", 8787724.21),
    ],
)
def test_published_cases_cost_what_an_independent_formulation_gives(name, cost):
    assert clear(read_grid(published(name))).cost == approx(cost, rel=1e-6)


def test_iit_118_bus_cost(iit118):
    assert clear(read_grid(iit118)).cost == approx(105708.62, rel=1e-6)


def test_pjm_five_bus_prices():
    result = clear(read_grid(published("case5")))
    assert result.lmp == approx([16.9774, 26.3845, 30, 39.9427, 10], abs=1e-4)


def case118(scale):
    grid = read_grid(published("pglib_opf_case118_ieee"))
    rating = grid.branches.rating_mw * scale
    return replace(grid, branches=replace(grid.branches, rating_mw=rating, emergency_mw=rating))


def test_secure_cost_is_pypsas_and_no_outage_overloads():
    result = clear(case118(1.5), rules=N_1)
    assert result.cost == approx(PYPSA_COST, rel=1e-6)
    assert not result.overloads
    assert not overloads_by_brute_force(result)


def test_insecure_grid_names_every_overload_and_keeps_its_intact_ratings():
    result = clear(case118(1.0), rules=N_1)
    reported = {(limit.branch, limit.outage): limit.overload_mw for limit in result.overloads}
    assert reported
    assert reported == approx(overloads_by_brute_force(result), abs=1e-5)


@pytest.mark.long
def test_2869_buses_clear_under_n_1_in_2_gib_and_name_their_overloads():
    path = published("pglib_opf_case2869_pegase")
    assert peak_memory_mib("-m", "gridseam", "iso", "clear", str(path), "--n-1", "--json") < 2048
    result = clear(read_grid(path), rules=N_1)
    reported = {(limit.branch, limit.outage): limit.overload_mw for limit in result.overloads}
    assert reported == approx(overloads_by_brute_force(result), abs=1e-5)


@pytest.mark.long
def test_every_published_case_up_to_30000_buses_clears_or_is_refused():
    outcomes = Counter()
    for path in sorted([*MATPOWER.glob("case*.m"), *PGLIB.rglob("*.m")]):
        if not re.search("70k|USA|78484", path.name):
            outcomes["PGLib" if "pglib" in path.name else "MATPOWER", outcome(path)] += 1
    assert outcomes == SWEEP


def outcome(path):
    """The file confirms a refusal, and the angle formulation that a scarce case has no dispatch."""
    if not re.search(r"^mpc\.gencost", path.read_text(errors="replace"), re.M):
        with pytest.raises(InputError, match=r"mpc\.gencost: is missing"):
            read_grid(path)
        return "refused"
    result = clear(read_grid(path))
    assert np.isfinite(result.lmp).all(), path.name
    if not (result.overloads or result.shortage_mw.any() or result.surplus_mw.any()):
        assert (abs(result.flows_mw) <= result.grid.branches.rating_mw + 1e-4).all(), path.name
        return "cleared"
    if result.overloads:
        assert must_overload(read_case(path)), path.name
        return "overloaded"
    assert with_overloads(read_case(path), 1.0) == np.inf, path.name
    return "unbalanced"


@pytest.mark.long
def test_a_clash_that_highs_cannot_prove_by_a_ray_is_still_found():
    """The cost is that of the first release, which had a simplex method of its own."""
    result = clear(read_grid(PGLIB / "api" / "pglib_opf_case20758_epigrids__api.m"))
    assert len(result.overloads) == 3
    assert result.cost == pytest.approx(3_042_929.377, rel=1e-7)
