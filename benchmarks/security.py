"""Clearing under N-1."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks import clearing_peers as peers
from benchmarks.clearing import clear_afresh
from benchmarks.harness import Comparison, Figure, peak_memory_mib, require_agreement, timed
from gridseam.files.matpower import Branch, Case, read_case
from gridseam_iso import Rules, read_grid
from gridseam_iso.network.from_matpower import from_matpower

N_1 = Rules(n_1=True)


def run() -> Iterator[Comparison | Figure]:
    read_s, case = timed(_case118)
    convert_s, grid = timed(lambda: from_matpower(case))
    solve_s, clearing = timed(lambda: clear_afresh(grid, N_1))
    names = grid.branches.names
    outages = [row for row, name in enumerate(names) if name not in clearing.splitting_outages]
    theirs = peers.pypsa(case, outages)
    work = "118_ieee under N-1, ratings raised by half"
    require_agreement(work, clearing.cost, theirs.cost)
    totals = read_s + convert_s + solve_s, read_s + theirs.convert_s + theirs.solve_s
    yield Comparison(work, "PyPSA", solve_s, theirs.solve_s, *totals, target=10)

    path = peers.PGLIB / "pglib_opf_case2869_pegase.m"
    large = read_grid(path)
    seconds, clearing = timed(lambda: clear_afresh(large, N_1), most=1)
    overloaded = len({limit.branch for limit in clearing.overloads})
    yield Figure(f"2869_pegase under N-1; overloaded branches: {overloaded}", f"{seconds:.3g} s")
    peak = peak_memory_mib("-m", "gridseam", "iso", "clear", str(path), "--n-1", "--json")
    yield Figure("The same, the command's peak memory", f"{peak:.0f} MiB", "2 GiB", peak < 2048)


def _case118() -> Case:
    """As published, the case has no secure dispatch."""
    case = read_case(peers.PGLIB / "pglib_opf_case118_ieee.m")
    branch = case.branch.copy()
    branch[:, [Branch.RATE_A, Branch.RATE_C]] *= 1.5
    return replace(case, branch=branch)
