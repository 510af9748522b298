"""Problem (3) under (9), in the space of offer blocks.

    minimise    price @ mw                               (9a)
    subject to  blocks.lower <= mw <= blocks.upper       (9d), (9e)
                lower <= quantities(mw) <= upper         (9g), (9h), (9i)
                quantities(mw)[EXPORT] == the parameter

The network equations (9b), (9c) and (9f) are inside `quantities`. Few limits ever bind, so the
row of a limit is worked out only once some dispatch breaks it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats, Indices
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.network.physics.linearisation import Linearisation

TOLERANCE = 1e-9
"""By how much, in its own unit, a quantity may pass its limit."""
BATCH = 64
"""How many solves with the network's factors go together."""


@dataclass(frozen=True, eq=False)
class FeederProblem:
    blocks: Blocks
    network: Linearisation
    lower: Floats
    """The limits as enforced, which may be relaxed from the network's own."""
    upper: Floats
    _rows: dict[int, Floats] = field(default_factory=dict, repr=False)

    @cached_property
    def base(self) -> Floats:
        """The quantities under firm load alone."""
        return self.quantities(np.zeros_like(self.blocks.price))

    def quantities(self, mw: Floats) -> Floats:
        """For one dispatch, or for one in each column."""
        injections = self.blocks.injections(mw if mw.ndim == 2 else mw[:, None])
        values = self.network.quantities(self.blocks.ports, injections)
        return values if mw.ndim == 2 else values[:, 0]

    def rows(self, limits: Sequence[int]) -> Floats:
        """`quantities(mw)[limits] == base[limits] + rows(limits) @ mw`. Rows are remembered."""
        missing = [limit for limit in limits if limit not in self._rows]
        for start in range(0, len(missing), BATCH):
            batch = missing[start : start + BATCH]
            self._rows.update(zip(batch, self.fresh_rows(batch), strict=True))
        rows = np.array([self._rows[limit] for limit in limits])
        return rows.reshape(len(limits), len(self.blocks.price))

    @property
    def known_limits(self) -> list[int]:
        """Those whose rows are remembered, since some dispatch broke them."""
        return list(self._rows)

    def fresh_rows(self, limits: Sequence[int] | Indices) -> Floats:
        count = len(limits)
        picks = sparse.csr_array(
            (np.ones(count), limits, np.arange(count + 1)), shape=(count, len(self.lower))
        )
        rows = self.blocks.per_mw(self.network.sensitivities(picks, self.blocks.ports))
        rows[abs(rows) < 1e-11] = 0.0  # Rounding in the solve, where the true entry is zero.
        return rows

    def row_bounds(self, limits: Sequence[int]) -> tuple[Floats, Floats]:
        """The bounds on `rows(limits) @ mw`."""
        picked = list(limits)
        return self.lower[picked] - self.base[picked], self.upper[picked] - self.base[picked]

    def excess(self, values: Floats) -> Floats:
        """How far each quantity lies past its limits; negative within them."""
        return np.maximum(self.lower - values, values - self.upper)

    def worst_broken(self, mw: Floats, known: Sequence[int], count: int) -> list[int]:
        """Up to `count` of each kind of limit that a dispatch breaks, apart from the known."""
        excess = self.excess(self.quantities(mw))
        excess[list(known)] = 0.0
        broken = np.flatnonzero(excess > TOLERANCE)
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        kinds = self.network.limits.kinds[broken]
        return [int(limit) for kind in np.unique(kinds) for limit in broken[kinds == kind][:count]]
