"""The problem that the solvers share."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import qr, solve_triangular

from gridseam.arrays import Flags, Floats, Indices

FAR_MW = 1e7
"""Stands for no bound. The solvers rely on every bound being finite."""
AT_BOUND_MW = 1e-7


@dataclass(frozen=True, eq=False)
class Blocks:
    """Quantities from `lower` to `upper` MW, each costing `price * mw + curvature * mw**2 / 2`."""

    site: Indices
    """The block's column in the rows. Blocks at one bus share it."""
    lower: Floats
    upper: Floats
    price: Floats
    curvature: Floats

    @classmethod
    def linear(cls, site: Indices, lower: Floats, upper: Floats, price: float = 0.0) -> Self:
        return cls(site, lower, upper, np.full(len(site), price), np.zeros(len(site)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def only(self, picked: Flags | Indices) -> Self:
        return type(self)(*(getattr(self, field.name)[picked] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.site)

    def marginal_cost(self, mw: Floats) -> Floats:
        return self.price + self.curvature * mw

    def in_chords(self, count: int) -> tuple[Self, Indices]:
        """Linear blocks, `count` for each curved one, and the block that each stands for."""
        counts = np.where(self.curvature > 0, count, 1)
        if len(self) == counts.sum():
            return self, np.arange(len(self))
        owner = np.repeat(np.arange(len(self)), counts)
        whole, rank = self.only(owner), np.arange(len(owner)) - (counts.cumsum() - counts)[owner]
        width = (whole.upper - whole.lower) / counts[owner]
        price = whole.marginal_cost(whole.lower + (rank + 0.5) * width)
        lower = whole.lower * (rank == 0)
        return type(self)(whole.site, lower, lower + width, price, 0 * price), owner


@dataclass(frozen=True, eq=False)
class Programme:
    """Minimise the blocks' cost, with `lower <= rows @ (MW by site) <= upper`."""

    blocks: Blocks
    rows: Floats
    lower: Floats
    upper: Floats

    def activity(self, mw: Floats) -> Floats:
        return self.rows @ np.bincount(self.blocks.site, mw, self.rows.shape[1])

    def worth(self, duals: Floats) -> Floats:
        """The price that each block sees."""
        return (duals @ self.rows)[self.blocks.site]

    @cached_property
    def with_slacks(self) -> Blocks:
        """The blocks, and then one for each row that costs nothing and equals its activity."""
        sites, free = self.rows.shape[1] + np.arange(len(self.rows)), np.zeros(len(self.rows))
        return Blocks.joined([self.blocks, Blocks(sites, self.lower, self.upper, free, free)])

    def residual(self, values: Floats) -> Floats:
        """By how much each row's activity exceeds its slack, for values of `with_slacks`."""
        count = len(self.blocks)
        return self.activity(values[:count]) - values[count:]

    def worth_with_slacks(self, duals: Floats) -> Floats:
        return np.concatenate([self.worth(duals), -duals])


class InfeasibleError(Exception):
    """No dispatch meets these rows together."""

    def __init__(self, rows: Flags) -> None:
        self.rows = rows


@dataclass(frozen=True, eq=False)
class Solution:
    mw: Floats
    duals: Floats
    """By row, the rise in cost per MW by which its bound rises."""
    marginal: Indices
    """With `held`, the simplex basis: as many blocks as there are rows held at a bound."""
    held: Flags
    inverse: Floats | None = None
    """Of the held rows in the marginal blocks' columns, which saves the next solve an inversion."""
    pivots: int = 0
    """How many updates that inverse has had since it was computed."""

    @classmethod
    def blank(cls, programme: Programme) -> Self:
        """A start that knows nothing."""
        blocks, duals = programme.blocks, np.zeros(len(programme.rows))
        mw = np.minimum(np.maximum(blocks.lower, 0.0), blocks.upper)
        return cls(mw, duals, blocks.site[:0], duals > 0, np.zeros((0, 0)))

    def on_rows(self, kept: Flags) -> Self:
        return replace(self, duals=self.duals[kept], held=self.held[kept])

    def extended(self, programme: Programme) -> Self:
        """As a start for a programme that has gained rows."""
        new = np.zeros(len(programme.rows) - len(self.duals))
        duals, held = np.concatenate([self.duals, new]), np.concatenate([self.held, new > 0])
        return replace(self, duals=duals, held=held)


def null_space(matrix: Floats) -> Floats:
    """Columns that span the vectors which `matrix` takes to zero."""
    height, width = matrix.shape
    if not height or not width:
        return np.eye(width)
    triangle, order = qr(matrix, mode="r", pivoting=True, check_finite=False)
    rank = int((abs(np.diagonal(triangle)) > 1e-10).sum())
    basis = np.zeros((width, width - rank))
    if rank < width:
        basis[order[rank:]] = np.eye(width - rank)
        basis[order[:rank]] = -solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    return basis
