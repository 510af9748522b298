"""The whole exact bid against one point of it, and against a general multi-parametric solver."""

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks import bid_peers
from benchmarks.harness import Comparison, Figure, peak_memory_mib, require_agreement, timed
from gridseam.curves import Curve
from gridseam.shortening import expected_loss, shorten
from gridseam_demo.case_file import read_case
from gridseam_dso import Block, FeederRules, Offer, bid, read_feeder, read_offers, read_prices
from gridseam_dso.market.lossless import LosslessMarket
from gridseam_dso.network.feeder import Feeder
from tests.dso.market.systems import STYLES, random_system
from tests.public_models import models_folder

DATA = models_folder()
IEEE_123 = DATA / "opendss" / "123Bus" / "IEEE123Master.dss"
IEEE_8500 = DATA / "opendss" / "8500-Node" / "Master.dss"
TARGETS = {1000: 1 / 2, 5000: 1 / 10}


def run() -> Iterator[Comparison | Figure]:
    if not IEEE_8500.exists():
        sys.exit(f"no IEEE 8500 model under {DATA}; run `make test-data`")
    for count in 200, 1000, 5000:
        yield _against_one_point(count, primary_only=False)
    for count in TARGETS:
        yield _against_one_point(count, primary_only=True)
    yield from _against_ppopt()
    peak = peak_memory_mib("-m", "benchmarks.bids")
    yield Figure("Peak memory, 5,000-block bid", f"{peak:.0f} MiB", "under 1 GiB", peak < 1024)
    yield from _shortening()
    yield _fallbacks()


def seeded_offers(feeder: Feeder, count: int, primary_only: bool = False) -> list[Offer]:
    """One block each, on a random node and phase; twice the feeder's load in all."""
    random, ports = np.random.default_rng(0), feeder.ports
    least_kv = 1.0 if primary_only else 0.0
    places = np.flatnonzero(ports.listed & (feeder.nodes.base_kv[ports.node_index] > least_kv))
    size = 2 * feeder.firm_load.real.sum() / count
    return [
        Offer(
            f"r{index}",
            random.choice(["generator", "generator", "demand"]),
            ports.nodes[port],
            (Block(size * random.uniform(0.2, 1.8), random.uniform(10, 40)),),
            ports.phases[port],
            random.choice([0, 0.33]),
        )
        for index, port in enumerate(random.choice(places, count))
    ]


def _against_one_point(count: int, primary_only: bool) -> Comparison:
    read_s, feeder = timed(lambda: read_feeder(IEEE_8500), most=1)
    offers = seeded_offers(feeder, count, primary_only)
    first_s, made = timed(lambda: bid(feeder, offers), most=1)
    solve_s, made = timed(lambda: bid(feeder, offers), budget_s=8, most=3)
    problem = LosslessMarket(feeder, offers, FeederRules()).problem
    middle = float(made.curve.mw[[0, -1]].mean())
    peer_s, cost = min(
        timed(lambda method=method: bid_peers.one_point(problem, middle, method), 4, 3)
        for method in ("simplex", "ipm")
    )
    where = "primary nodes" if primary_only else "any node"
    work = f"IEEE 8500, {count:,} blocks on {where}: {len(made.curve.mw):,} points by {made.method}"
    require_agreement(work, made.curve.at(middle), cost)
    return Comparison(
        work,
        "CVXPY + HiGHS, one point",
        solve_s,
        peer_s,
        read_s + first_s,
        read_s + peer_s,
        TARGETS.get(count),
        series="" if primary_only else "Offer blocks",
        size=count,
    )


def _against_ppopt() -> Iterator[Comparison | Figure]:
    files, rules = read_case("paper").feeders["feeder240"], FeederRules(balanced=True)
    read_s, (feeder, offers) = timed(
        lambda: (read_feeder(files.network), read_offers(files.offers))
    )
    first_s, made = timed(lambda: bid(feeder, offers, rules), most=1)
    solve_s, made = timed(lambda: bid(feeder, offers, rules))
    problem = LosslessMarket(feeder, offers, rules).problem
    peer_s, (cost_at, sweep_s) = timed(lambda: bid_peers.multi_parametric(problem))
    work = "240 nodes, the paper's 20 offers"
    middles = (made.curve.mw[1:] + made.curve.mw[:-1]) / 2
    disputed = [mw for mw in middles if abs(cost_at(mw) - made.curve.at(mw)) > 1e-6]
    for mw in disputed:
        require_agreement(work, made.curve.at(mw), bid_peers.one_point(problem, mw, "simplex"))
    yield Comparison(work, "PPOPT", solve_s, peer_s, read_s + first_s, read_s + peer_s, 300)
    value = f"{sweep_s * 1000:.0f} ms, {sweep_s / solve_s:.0f} times our whole bid"
    yield Figure("PPOPT's sweep alone, once it has dropped the redundant limits", value)
    value = f"{len(disputed)} of {len(middles)}"
    yield Figure("Segments on which PPOPT differs, and CVXPY + HiGHS gives our cost", value)


def _shortening() -> Iterator[Figure]:
    prices = read_prices(DATA / "nyiso-2017", "N.Y.C.").lmp
    earlier, later = np.array_split(prices, 2)
    for name, path, count in ("IEEE 123", IEEE_123, 200), ("IEEE 8500", IEEE_8500, 5000):
        feeder = read_feeder(path)
        offers = seeded_offers(feeder, count)
        bid_s, made = timed(lambda feeder=feeder, offers=offers: bid(feeder, offers), most=1)
        exact = made.curve
        shorten_s, (for_prices, _) = timed(lambda exact=exact: shorten(exact, 10, prices))
        even = np.linspace(*exact.mw[[0, -1]], 11)
        curves = (
            for_prices,
            shorten(exact, 10)[0],
            Curve(even, np.interp(even, exact.mw, exact.cost)),
        )
        errors = [(np.interp(exact.mw, c.mw, c.cost) - exact.cost).max() for c in curves]
        foreseen = shorten(exact, 10, earlier)[0], *curves[1:]
        for measure, values in {
            "mean loss": [expected_loss(exact, curve, prices) for curve in curves],
            "mean loss in the second half-year": [expected_loss(exact, c, later) for c in foreseen],
            "worst error": errors,
        }.items():
            yield Figure(
                f"Ten segments of {len(exact.mw):,} points, {name}, {count:,} blocks: {measure}",
                "for prices {:.3f} $/h; without {:.3f}; evenly spaced {:.3f}".format(*values),
            )
    value = f"{shorten_s * 1000:.0f} ms, {shorten_s / bid_s:.2%} of computing them"
    title = f"Shortening {len(exact.mw):,} points for a year of prices"
    yield Figure(title, value, "less", shorten_s < bid_s)


def _fallbacks() -> Figure:
    methods = [bid(*random_system(seed, style)).method for style in STYLES for seed in range(200)]
    value = f"{methods.count('bisection')} of {len(methods):,}"
    return Figure("Fallbacks to bisection on random systems, four fifths degenerate", value)


if __name__ == "__main__":
    large = read_feeder(IEEE_8500)
    bid(large, seeded_offers(large, 5000))
