"""A year of hours, against a parametrised CVXPY loop and against PyPSA."""

import sys
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from benchmarks import study_peers
from benchmarks.bids import DATA, seeded_offers
from benchmarks.harness import Comparison, Figure, require_agreement, timed
from gridseam.files.prices import Prices
from gridseam_dso import Block, FeederRules, ManagedStorage, Offer, Series, read_feeder, study

EVERY_NTH_HOUR = 29


def run(days: int = 365) -> Iterator[Comparison | Figure]:
    if not (DATA / "iowa240").exists():
        sys.exit(f"no Iowa 240 model under {DATA}; run `make test-data`")
    prices = made_up_prices(days)
    yield from _iowa(prices)
    yield from _batteries(prices)


def made_up_prices(days: int) -> Prices:
    """Hourly, around the offers' own prices, with a daily cycle and noise."""
    hour, first = np.arange(24 * days), datetime(2030, 1, 1, tzinfo=UTC)
    noise = np.random.default_rng(0).lognormal(0, 0.25, len(hour))
    lmp = (28 - 9 * np.cos((hour - 4) * np.pi / 12)) * noise
    return Prices(tuple(first + timedelta(hours=h) for h in hour.tolist()), np.ones(len(hour)), lmp)


def made_up_load(prices: Prices) -> Series:
    """From about 0.4 to 1.1 of the file's, and never the same twice."""
    hour = np.arange(len(prices))
    cycles = -0.2 * np.cos((hour - 4) * np.pi / 12) + 0.1 * np.cos(hour * np.pi / 2190)
    return Series(
        prices.starts, 0.75 + cycles + np.random.default_rng(1).uniform(-0.05, 0.05, len(hour))
    )


def _iowa(prices: Prices) -> Iterator[Comparison | Figure]:
    feeder = read_feeder(DATA / "iowa240" / "Master.dss")
    offers, series = seeded_offers(feeder, 100), made_up_load(prices)
    solve_s, ours = timed(lambda: study(feeder, offers, prices, series), most=1)
    sample = range(0, len(prices), EVERY_NTH_HOUR)
    peer_s, surplus = study_peers.parametrised_loop(ours, sample)
    congested = np.mean(ours.highest_price - ours.lowest_price > 1e-6)
    work = f"Iowa 240, 100 offers, {len(prices):,} hours; a limit binds in {congested:.0%}"
    require_agreement(work, float((ours.lmp * ours.export_mw - ours.cost)[sample].sum()), surplus)
    peer = f"CVXPY + HiGHS, scaled from every {EVERY_NTH_HOUR}th hour"
    yield Comparison(work, peer, solve_s, peer_s * len(prices) / len(sample), target=10)

    feeder, beyond = replace(feeder, script=b""), []
    for count in len(prices) // 12, len(prices) // 3:
        part = replace(
            prices, starts=prices.starts[:count], hours=prices.hours[:count], lmp=prices.lmp[:count]
        )
        tracemalloc.start()
        result = study(feeder, offers, part, series)
        kept = 4 * result.injection_mw.nbytes
        beyond.append((tracemalloc.get_traced_memory()[1] - kept) / 2**20)
        tracemalloc.stop()
    work = "Peak memory beyond the results: a twelfth of those hours, and a third"
    yield Figure(
        work, "{:.1f} and {:.1f} MiB".format(*beyond), "no growth", beyond[1] < 1.2 * beyond[0]
    )


def _batteries(prices: Prices) -> Iterator[Comparison]:
    """PyPSA has no voltages, so only flows are limited."""
    feeder, random = read_feeder(DATA / "case33bw.m"), np.random.default_rng(0)
    nodes = random.choice(np.arange(2, 34), 30, replace=False).astype(str).tolist()
    offers = [Offer(f"pv{n}", "renewable", n, (Block(0.6, 0.0),)) for n in nodes[20:]]
    for node in nodes[:20]:
        mw, wear = random.uniform(0.1, 0.4), random.uniform(1, 6)
        energy = ManagedStorage(4 * mw, mw, 0.0, 0.95, 0.93)
        both = {"charge_blocks": (Block(mw, 0.0),), "managed": energy}
        offers.append(Offer(f"battery{node}", "storage", node, (Block(mw, wear),), **both))
    sun = np.sin((np.arange(len(prices)) - 6) * np.pi / 12).clip(min=0)
    series = replace(made_up_load(prices), available={f"pv{n}": sun for n in nodes[20:]})
    ratings = study_peers.ratings_by_load(feeder)
    rules = FeederRules(vmin=0.0, vmax=2.0, branch_mw=ratings)
    alone_s, ours = timed(lambda: study(feeder, offers, prices, series, rules), most=1)
    pooled_s, _ = timed(lambda: study(feeder, offers, prices, series, rules, workers=None), most=1)
    peer_s, surplus = study_peers.pypsa(ours)
    work = f"33 nodes, 20 batteries and 10 solar plants, {len(prices):,} hours"
    require_agreement(work, ours.surplus, surplus)
    yield Comparison(work, "PyPSA + HiGHS", alone_s, peer_s, target=1)
    yield Comparison("The same, with gridseam on every core", "PyPSA + HiGHS", pooled_s, peer_s)
