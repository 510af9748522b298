"""The blocks of equation (2) as a programme's columns, in the form that HiGHS solves fastest."""

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats, Indices
from gridseam.optimisation.programme import Programme
from gridseam_iso.market.blocks import Blocks, DenseForm, Rows, columns_of

_CHORDS = 12
_CROWDED = 8
TILT = 1.0
"""$/MWh. The most by which `Columns.tilt` may raise a price."""


class Columns:
    """PTDF rows are dense. So where a site is crowded with blocks, they see only its "pool"."""

    def __init__(self, form: DenseForm) -> None:
        """`form` has only the balances yet."""
        chords, owner = _in_chords(form.blocks)
        self.base_price = _merit_order_price(chords, form.upper.sum())
        """Costs count from this, and so do the balances' duals. That spares a long first step."""
        self._base = self.base_price * form.rows.sum(axis=0)
        crowded = np.bincount(chords.site, minlength=len(self._base)) > _CROWDED
        self._pools, pooled = np.flatnonzero(crowded), crowded[chords.site]
        self._groups = {"blocks": chords.only(~pooled), "pooled blocks": chords.only(pooled)}
        self._blocks, self._owner = form.blocks, np.concatenate([owner[~pooled], owner[pooled]])

    @property
    def most_cost(self) -> float:
        """No dispatch of the blocks costs more, in $/h, tilted or not."""
        return sum(
            float((abs(b.price - self._base[b.site]) + TILT) @ np.maximum(-b.lower, b.upper))
            for b in self._groups.values()
        )

    def add_blocks(self, programme: Programme) -> None:
        for name, each in self._groups.items():
            programme.add_columns(name, each.lower, each.upper, each.price - self._base[each.site])
        if count := len(self._pools):
            programme.add_columns("pools", np.full(count, -np.inf), np.inf)
            pools = sparse.eye_array(count, format="csc")
            members = pools[:, self._pools.searchsorted(self._groups["pooled blocks"].site)]
            programme.add_rows("sums", {"pooled blocks": members, "pools": -pools}, 0.0, 0.0)
            programme.start_with("pools", "sums")

    def tilt(self, programme: Programme, most: float) -> None:
        """Raise each price by a seeded share of `most` $/MWh, so that no blocks tie."""
        random = np.random.default_rng(0)
        for name, each in self._groups.items():
            tilts = most * random.random(len(each))
            programme.set_costs(name, each.price - self._base[each.site] + tilts)

    def terms(self, rows: Rows) -> dict[str, Rows]:
        """From rows by site to rows by group of columns."""
        return {
            "blocks": columns_of(rows, self._groups["blocks"].site),
            "pools": columns_of(rows, self._pools),
            "overloads": rows[:, len(self._base) :],
        }

    def dispatch(self, programme: Programme) -> Floats:
        """The MW of each block, and then of each overload."""
        by_chord = np.concatenate([programme.values(name) for name in self._groups])
        mw = np.bincount(self._owner, by_chord).clip(self._blocks.lower, self._blocks.upper)
        return np.concatenate([mw, programme.values("overloads").clip(min=0)])


def _in_chords(blocks: Blocks) -> tuple[Blocks, Indices]:
    """Linear blocks, several for each curved one, and the block that each stands for."""
    counts = np.where(blocks.curvature > 0, _CHORDS, 1)
    owner = np.repeat(np.arange(len(blocks)), counts)
    whole, rank = blocks.only(owner), np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
    width = (whole.upper - whole.lower) / counts[owner]
    price = whole.marginal_cost(whole.lower + (rank + 0.5) * width)
    lower = whole.lower * (rank == 0)
    return Blocks(whole.site, lower, lower + width, price, 0 * price), owner


def _merit_order_price(blocks: Blocks, load_mw: float) -> float:
    """About the price at which the blocks would meet the load if there were no grid."""
    order = blocks.price.argsort()
    offered = blocks.lower.sum() + (blocks.upper - blocks.lower)[order].cumsum()
    return float(blocks.price[order[offered[:-1].searchsorted(load_mw)]]) if len(order) else 0.0
