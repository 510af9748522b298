"""Blocks of MW, and the dense form of (2) on which ties, prices and quadratic costs are settled."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import qr, solve_triangular

from gridseam.arrays import Flags, Floats, Indices

FAR_MW = 1e7
"""Stands for no bound. Newton's method relies on every bound being finite."""

Rows: TypeAlias = Floats | sparse.csc_array
"""Sparse only with reserves, whose many rows each concern one offer."""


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
    def linear(cls, site: Indices, lower: float, upper: float, price: float) -> Self:
        return cls(site, *(np.full(len(site), value) for value in (lower, upper, price, 0.0)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def only(self, picked: Flags | Indices) -> Self:
        return type(self)(*(getattr(self, field.name)[picked] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.site)

    def marginal_cost(self, mw: Floats) -> Floats:
        return self.price + self.curvature * mw


@dataclass(frozen=True, eq=False)
class DenseForm:
    """Minimise the blocks' cost, with `lower <= rows @ (MW by site) <= upper`."""

    blocks: Blocks
    rows: Rows
    lower: Floats
    upper: Floats

    def activity(self, mw: Floats) -> Floats:
        return self.rows @ np.bincount(self.blocks.site, mw, self.rows.shape[1])

    def at(self, sites: Indices) -> Floats:
        """These sites' columns of the rows."""
        taken = columns_of(self.rows, sites)
        return taken if isinstance(taken, np.ndarray) else taken.toarray()

    def worth(self, duals: Floats) -> Floats:
        """The price that each block sees. Its marginal cost less this is its reduced cost."""
        return (duals @ self.rows)[self.blocks.site]


@dataclass(frozen=True, eq=False)
class Solution:
    mw: Floats
    duals: Floats
    """By row, the rise in cost per MW by which its bound rises."""

    def on_rows(self, kept: Flags) -> Self:
        return type(self)(self.mw, self.duals[kept])

    def extended(self, form: DenseForm) -> Self:
        """With zeros for the blocks and rows that the form has gained."""
        mw, duals = np.zeros(len(form.blocks)), np.zeros(len(form.upper))
        mw[: len(self.mw)], duals[: len(self.duals)] = self.mw, self.duals
        return type(self)(self.mw if len(mw) == len(self.mw) else mw, duals)


def columns_of(rows: Rows, sites: Indices) -> Rows:
    return rows.take(sites, axis=1) if isinstance(rows, np.ndarray) else rows[:, sites]


def stacked(above: Rows, below: Rows) -> Rows:
    """`below` may have further columns."""
    more = below.shape[1] - above.shape[1]
    if isinstance(above, np.ndarray) and isinstance(below, np.ndarray):
        return np.concatenate([np.pad(above, [(0, 0), (0, more)]) if more else above, below])
    wider = sparse.hstack([sparse.csc_array(above), sparse.csc_array((above.shape[0], more))])
    return sparse.vstack([wider, sparse.csc_array(below)], format="csc")


def null_space(matrix: Floats) -> Floats:
    """Columns that span the vectors which `matrix` takes to zero, by QR with column pivoting."""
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
