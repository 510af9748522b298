"""Clearing every congested (`api`) PGLib case of up to 13,659 buses, against HiGHS."""

import re
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

from benchmarks import clearing_peers as peers
from benchmarks.clearing import compare
from benchmarks.harness import Comparison, Figure
from gridseam.files.matpower import Case

MOST_BUSES = 13_659
_MEDIAN_TARGET = 2.5
_LEAST_TARGET = 0.334


def run() -> Iterator[Comparison | Figure]:
    sizes = {path: int(re.findall(r"\d+", path.name)[0]) for path in peers.PGLIB.glob("api/*.m")}
    speed_ups, stopped, failed = [], 0, 0
    for path in sorted(sizes, key=lambda path: (sizes[path], path)):
        if sizes[path] > MOST_BUSES:
            break
        row, theirs = compare(path, "HiGHS", _highs, target=_LEAST_TARGET)
        if theirs.cost is None:
            row = replace(row, work=f"{row.work} (HiGHS: {theirs.status.lower()})")
        if theirs.answered or theirs.status == peers.TIME_LIMIT:
            speed_ups.append(row.speed_up)
            stopped += not theirs.answered
        else:
            # A peer that gives up sets no time to beat.
            row, failed = replace(row, target=None), failed + 1
        yield row
    middle, least = median(speed_ups), min(speed_ups)
    cases = f"{len(speed_ups)} cases, {stopped} of them lower bounds"
    met = middle >= _MEDIAN_TARGET
    yield Figure(f"Median speed-up on {cases}", f"{middle:.3g}", str(_MEDIAN_TARGET), met)
    yield Figure(
        "Least speed-up on the same", f"{least:.3g}", str(_LEAST_TARGET), least >= _LEAST_TARGET
    )
    yield Figure("Cases left out because HiGHS failed", str(failed))


def _highs(case: Case, our_s: float) -> peers.PeerResult:
    """Stopped only once it is twice as far behind as any target asks."""
    return peers.highs(case, limit_s=max(5.0, 2 * _MEDIAN_TARGET * our_s))
