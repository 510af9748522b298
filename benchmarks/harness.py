"""What a group of benchmarks yields, and how it times and checks its work.

A group is a module here with a `run()` that yields `Comparison` and `Figure` rows.
"""

import gc
import math
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Comparison:
    """Gridseam and a peer in the same run on the same input. Times are in seconds."""

    work: str
    peer: str
    solve_s: float
    peer_solve_s: float
    total_s: float | None = None
    """End to end: with the reading of the input."""
    peer_total_s: float | None = None
    target: float | None = None
    """The least speed-up that meets the target: 0.5 for "at most twice as long"."""
    peer_stopped: bool = False
    """The peer reached its time limit, so its times are lower bounds."""
    series: str = ""
    """With `size`, puts the row in the scaling plot: a panel named for what the size counts."""
    size: float | None = None

    @property
    def speed_up(self) -> float:
        return self.peer_solve_s / self.solve_s


@dataclass(frozen=True)
class Figure:
    """A measurement that has no peer, such as memory."""

    work: str
    value: str
    target: str = ""
    met: bool | None = None


def timed(work: Callable[[], Answer], budget_s: float = 2.0, most: int = 7) -> tuple[float, Answer]:
    """The least wall time of up to `most` runs, made while the budget lasts, and the answer."""
    times: list[float] = []
    while not times or (len(times) < most and sum(times) + min(times) < budget_s):
        gc.collect(1)
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def require_agreement(work: str, ours: float, theirs: float, tolerance: float = 1e-6) -> None:
    if not math.isclose(ours, theirs, rel_tol=tolerance, abs_tol=tolerance):
        raise RuntimeError(f"{work}: the answers differ, {ours!r} against {theirs!r}")


def peak_memory_mib(*arguments: str) -> float:
    """The peak resident memory of `python ARGUMENTS`."""
    # On Linux a child's peak starts from its parent's size, so a small process stands between.
    probe = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", probe, sys.executable, *arguments]
    peak = int(subprocess.run(command, check=True, capture_output=True).stdout)
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
