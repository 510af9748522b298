"""The problem with its matrix formed, for a small feeder that is solved for many intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam_dso.market.problem import FeederProblem

MOST_ENTRIES = 400_000
"""Past this many quantities times blocks, a solve with the sparse factors is as quick."""


@dataclass(frozen=True, eq=False)
class DenseProblem(FeederProblem):
    firm: Floats = field(kw_only=True)
    """The quantities under firm load alone."""
    matrix: Floats = field(kw_only=True)
    """Every limit's row. Intervals that differ only in load and availability share it."""

    def quantities(self, mw: Floats) -> Floats:
        return (self.firm + (self.matrix @ mw).T).T

    def rows(self, limits: Sequence[int]) -> Floats:
        return self.fresh_rows(limits)

    def fresh_rows(self, limits: Sequence[int] | Indices) -> Floats:
        return self.matrix[np.asarray(limits, np.intp)]


def matrix_of(problem: FeederProblem) -> Floats:
    count = len(problem.lower)
    batches = np.array_split(np.arange(count), count // 256 + 1)
    return np.vstack([problem.fresh_rows(batch) for batch in batches])
