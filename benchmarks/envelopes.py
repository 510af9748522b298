"""Envelopes against the `ac` bid of the same feeder, and what they add to a dispatch."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.bids import DATA, IEEE_8500, seeded_offers
from benchmarks.harness import Figure, timed
from gridseam_dso import FeederRules, bid, dispatch, envelopes, read_feeder
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.network.feeder import Feeder
from tests.dso.market.envelopes.test_opendss import customers

AC = FeederRules(model="ac")


def run() -> Iterator[Figure]:
    if not IEEE_8500.exists():
        sys.exit(f"no IEEE 8500 model under {DATA}; set GRIDSEAM_TEST_DATA")
    feeder = read_feeder(IEEE_8500)
    homes, wide = customers(feeder, 0.005, 1000), replace(AC, vmin=0.9, vmax=1.1)
    yield against_the_bid("IEEE 8500, 1,000 homes, 0.9 to 1.1 pu", feeder, homes, wide)
    work = "IEEE 8500, the 1,000 offers and the limits of the `ac` benchmark"
    yield against_the_bid(work, feeder, seeded_offers(feeder, 1000), AC)
    yield from added_to_a_dispatch(DATA / "iowa240" / "Master.dss")


def against_the_bid(work: str, feeder: Feeder, offers: list[Offer], rules: FeederRules) -> Figure:
    """The envelopes go first, and so pay for what the two share."""
    ours_s, found = timed(lambda: envelopes(feeder, offers, rules), most=1)
    bid_s, _ = timed(lambda: bid(feeder, offers, rules), most=1)
    mw = sum(each.max_injection_mw - each.min_injection_mw for each in found.envelopes)
    value = f"{ours_s:.1f} s for {mw:.2f} MW of ranges"
    return Figure(work, value, f"The `ac` bid's {bid_s:.1f} s", ours_s <= bid_s)


def added_to_a_dispatch(path: Path, count: int = 100) -> Iterator[Figure]:
    feeder = read_feeder(path)
    offers = seeded_offers(feeder, count, primary_only=True)
    for rules in FeederRules(), AC:
        bid_s, made = timed(partial(bid, feeder, offers, rules), most=2)
        middle = float(made.curve.mw[[0, -1]].mean())
        plain_s, whole_s = (
            timed(partial(dispatch, feeder, offers, middle, 25, each), most=3)[0]
            for each in (rules, replace(rules, envelopes=True))
        )
        work = (
            f"Iowa 240, {count} offers, `{rules.model}`: a bid and a dispatch, and envelopes more"
        )
        yield Figure(
            work, f"{1e3 * (bid_s + plain_s):.0f} ms, and {1e3 * (whole_s - plain_s):.0f} ms"
        )
