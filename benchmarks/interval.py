"""One interval over HTTP, from gate close to the last statement, at two sizes."""

import logging
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from benchmarks.harness import Figure
from benchmarks.interval_market import OFFERS_PER_FEEDER, Traded, running_market

DSOS = 10
SMALL, LARGE = 100, 1000
MOST_SECONDS = 60
MOST_GROWTH = 12
FIRST = datetime(2030, 1, 1, 12, tzinfo=UTC)


def measure(feeders: int, dsos: int = DSOS) -> tuple[Traded, Traded, int]:
    """The first interval, in which workers start and factorise; the next; and the peak memory."""
    with running_market(feeders, dsos) as market:
        first, second = (market.trade(FIRST + timedelta(minutes=m)) for m in (0, 5))
        return first, second, market.peak_bytes()


def run() -> Iterator[Figure]:
    logging.getLogger("httpx").setLevel(logging.WARNING)  # A peer turns on everyone's logging.
    _, small, small_bytes = measure(SMALL)
    first, large, large_bytes = measure(LARGE)
    size = f"{LARGE:,} feeders, {LARGE * OFFERS_PER_FEEDER:,} offers, {DSOS} DSOs"
    yield _within_a_fifth(f"{size}: gate close to last statement", large)
    yield Figure("Of that, until the ISO has every bid", f"{large.bids_in:.1f} s")
    yield Figure("Clearing and settling at the ISO", f"{large.cleared - large.bids_in:.1f} s")
    rest = large.seconds - large.cleared
    yield Figure(f"Dispatching, settling and reading {large.lines:,} lines", f"{rest:.1f} s")
    for part, seconds in large.cpu_seconds.items():
        yield Figure(f"Processor time of {part}", f"{seconds:.1f} s")
    yield Figure("Feeders whose dispatch has a binding limit", f"{large.constrained:,}")
    yield _within_a_fifth("The first interval, with workers to start and nothing factorised", first)
    yield Figure("Posting the offers, before the gate", f"{large.posting:.1f} s")
    yield Figure(f"{SMALL} feeders: gate close to last statement", f"{small.seconds:.1f} s")
    for feeders, peak in (SMALL, small_bytes), (LARGE, large_bytes):
        yield Figure(
            f"{feeders:,} feeders: peak memory of all processes", f"{peak / 2**30:.2f} GiB"
        )
    for what, growth in (
        ("time", large.seconds / small.seconds),
        ("memory", large_bytes / small_bytes),
    ):
        work = f"Ten times the feeders: growth in {what}"
        yield Figure(work, f"{growth:.1f} times", f"{MOST_GROWTH} times", growth <= MOST_GROWTH)


def _within_a_fifth(work: str, traded: Traded) -> Figure:
    met = traded.seconds <= MOST_SECONDS
    return Figure(work, f"{traded.seconds:.1f} s", f"{MOST_SECONDS} s", met)
