"""How the time of an exact bid grows with the number of offers."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Figure, require_agreement
from gridseam_dso import Block, FeederRules, NodeLoad, Offer, bid, dispatch
from gridseam_dso.network.feeder import Feeder
from tests.dso.network.radial import Line, radial_feeder

NODES = 2_500
MOST_GROWTH = 15
CASES = {
    "no limit binds": (FeederRules(), [1_000, 3_000, 10_000, 30_000]),
    "a few limits bind": (FeederRules(vmin=0.988, vmax=1.001), [1_000, 10_000]),
}


def run() -> Iterator[Figure]:
    random = np.random.default_rng(0)
    lines = [
        Line(f"n{random.integers(max(0, node - 50), node)}", f"n{node}", 0.01 + 0.02j)
        for node in range(1, NODES)
    ]
    feeder = radial_feeder(lines, [NodeLoad(line.end, "", 0.002) for line in lines])
    for name, (rules, counts) in CASES.items():
        bid(feeder, [], rules)
        seconds = {count: _bid_seconds(feeder, _offers(count), rules) for count in counts}
        sizes = " / ".join(f"{count:,}" for count in counts)
        times = " / ".join(f"{each:.2f}" for each in seconds.values())
        yield Figure(f"{sizes} offers on {NODES:,} nodes, {name}", f"{times} s")
        growth = max(seconds.get(10 * count, 0) / seconds[count] for count in counts)
        target = f"at most {MOST_GROWTH}", growth <= MOST_GROWTH
        yield Figure("Ten times the offers take, at worst", f"{growth:.1f} times as long", *target)


def _offers(count: int) -> list[Offer]:
    """One block each; twice the feeder's load in all."""
    random = np.random.default_rng(count)
    return [
        Offer(
            f"r{index}",
            random.choice(["generator", "generator", "demand"]),
            f"n{random.integers(1, NODES)}",
            (Block(10 / count * random.uniform(0.2, 1.8), random.uniform(10, 40)),),
        )
        for index in range(count)
    ]


def _bid_seconds(feeder: Feeder, offers: list[Offer], rules: FeederRules) -> float:
    """Processor time. One point of the bid is held against a solve by HiGHS."""
    start = time.process_time()
    curve = bid(feeder, offers, rules).curve
    seconds = time.process_time() - start
    middle = float(curve.mw[[0, -1]].mean())
    cost = dispatch(feeder, offers, middle, 25, rules).cost
    require_agreement(f"{len(offers):,} offers", curve.at(middle), cost)
    return seconds
