"""Clearing every congested (`api`) PGLib case of up to 13,659 buses, against HiGHS."""

import re
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

from benchmarks import clearing_peers as peers
from benchmarks.clearing import compare
from benchmarks.harness import Comparison, Figure

MOST_BUSES = 13_659


def run() -> Iterator[Comparison | Figure]:
    sizes = {path: int(re.findall(r"\d+", path.name)[0]) for path in peers.PGLIB.glob("api/*.m")}
    answered, unanswered = [], 0
    for path in sorted(sizes, key=lambda path: (sizes[path], path)):
        if sizes[path] > MOST_BUSES:
            break
        row, theirs = compare(path, "HiGHS", peers.highs, target=1)
        if theirs.cost is None:
            unanswered += 1
            # A peer that gives up early sets no time to beat.
            target = 1 if theirs.status in ("Time limit reached", "Infeasible") else None
            row = replace(row, work=f"{row.work} (HiGHS: {theirs.status.lower()})", target=target)
        else:
            answered.append(row.speed_up)
        yield row
    solved = f"the {len(answered)} cases that HiGHS solved"
    middle, least = median(answered), min(answered)
    yield Figure(f"Median speed-up on {solved}", f"{middle:.3g}", "5", middle >= 5)
    yield Figure(f"Least speed-up on {solved}", f"{least:.3g}", "1", least >= 1)
    yield Figure("Cases without an answer from HiGHS, checked by Clarabel", str(unanswered))
