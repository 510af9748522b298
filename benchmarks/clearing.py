"""Clearing PGLib's typical cases. Our solve time includes the factorisation of the grid."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks import clearing_peers as peers
from benchmarks.harness import Comparison, Figure, peak_memory_mib, require_agreement, timed
from gridseam.files.matpower import Case, read_case
from gridseam_iso import Rules, clear, read_grid
from gridseam_iso.market.results import Clearing
from gridseam_iso.network.grid import Grid

_PAIRS = (
    ("9241_pegase", "HiGHS", peers.highs, 10),
    ("13659_pegase", "HiGHS", peers.highs, 10),
    ("1354_pegase", "pandapower", peers.pandapower, 100),
    ("2869_pegase", "pandapower", peers.pandapower, 100),
    ("1354_pegase", "PyPSA", peers.pypsa, 100),
    ("2869_pegase", "PyPSA", peers.pypsa, 100),
    ("2000_goc", "CVXPY + Clarabel", peers.clarabel, 1),
    ("10000_goc", "CVXPY + Clarabel", peers.clarabel, 1),
)


def run() -> Iterator[Comparison | Figure]:
    for name, peer, solve, target in _PAIRS:
        path = peers.PGLIB / f"pglib_opf_case{name}.m"
        yield compare(path, peer, lambda case, _, solve=solve: solve(case), target)[0]
    for name in ("9241_pegase", "13659_pegase"):
        grid = read_grid(peers.PGLIB / f"pglib_opf_case{name}.m")
        clear(grid)
        seconds, _ = timed(lambda grid=grid: clear(grid.with_load(0.99)))
        yield Figure(f"{name}, a later interval at 99% load", f"{seconds * 1e3:.3g} ms")
    path = peers.PGLIB / "pglib_opf_case13659_pegase.m"
    peak = peak_memory_mib("-m", "gridseam", "iso", "clear", str(path), "--json")
    yield Figure("13659_pegase, the command's peak memory", f"{peak:.0f} MiB", "1 GiB", peak < 1024)


def clear_afresh(grid: Grid, rules: Rules | None = None) -> Clearing:
    """A copy of the branches has no factorisation yet."""
    return clear(replace(grid, branches=replace(grid.branches)), rules=rules)


def compare(
    path: Path, peer: str, solve: Callable[[Case, float], peers.PeerResult], target: float
) -> tuple[Comparison, peers.PeerResult]:
    """`solve` is also told our time, from which it may set its own limit."""
    name = path.stem.removeprefix("pglib_opf_case")
    read_s, grid = timed(lambda: read_grid(path), most=1)
    solve_s, clearing = timed(lambda: clear_afresh(grid), budget_s=1.0)
    peer_read_s, case = timed(lambda: read_case(path), most=1)
    theirs = solve(case, solve_s)
    _confirm(name, case, clearing, theirs)
    row = Comparison(
        work=name,
        peer=peer,
        solve_s=solve_s,
        peer_solve_s=theirs.solve_s,
        total_s=read_s + solve_s,
        peer_total_s=peer_read_s + theirs.convert_s + theirs.solve_s,
        target=target,
        peer_stopped=not theirs.answered,
        series="Buses",
        size=len(grid.buses),
    )
    return row, theirs


def _confirm(name: str, case: Case, clearing: Clearing, theirs: peers.PeerResult) -> None:
    """Where the peer gives no dispatch, ours is checked against another formulation's."""
    if theirs.cost is None and clearing.overloads and peers.must_overload(case):
        price = Rules().overload_price
        penalty = price * sum(limit.overload_mw for limit in clearing.overloads)
        require_agreement(name, clearing.cost + penalty, peers.with_overloads(case, price))
        return
    reference = theirs if theirs.cost is not None else peers.clarabel(case)
    if reference.cost is None:
        raise RuntimeError(f"{name}: no peer confirms the answer ({reference.status})")
    require_agreement(name, clearing.cost, reference.cost)
