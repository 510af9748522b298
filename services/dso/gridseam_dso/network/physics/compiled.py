"""LU refactorisation and triangular solves, compiled by Numba, for the Jacobians of large feeders.

The pivots and the pattern of the factors are found once, as in KLU, and only the values anew.
SuperLU takes one right-hand side at a time through the whole of each factor. Here they go side by
side, and only through the unknowns that lie between a limit and a block. Importing Numba takes
half a second, so this module is imported only when such a Jacobian is met.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from gridseam.arrays import Floats, Indices
from gridseam_dso.network.factors import factorise

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
Compressed = tuple[Any, Any, Floats]
"""A sparse matrix's pointers, indices and values."""

SIDE_BY_SIDE = 32
LARGEST_MULTIPLIER = 1e6
"""An entry of L beyond this shows that the pivots do not suit the matrix."""


class Elimination:
    """The pivots and the pattern of one matrix's factors, for other matrices of its pattern."""

    def __init__(self, factors: SuperLU) -> None:
        self._first = CompiledFactors.of(factors)
        self._columns = np.argsort(factors.perm_c).astype(np.uint32)

    def factors(self, matrix: sparse.csc_array) -> "CompiledFactors":
        first = self._first
        lower, upper = ((*part[:2], np.empty_like(part[2])) for part in (first.lower, first.upper))
        inverse_pivots, given = np.empty(len(self._columns)), _compressed(matrix, first.law_at)
        if not _refactorise(given, self._columns, lower, upper, inverse_pivots):
            return CompiledFactors.of(factorise(matrix))
        return replace(first, lower=lower, upper=upper, inverse_pivots=inverse_pivots)


@dataclass(frozen=True, eq=False)
class CompiledFactors:
    lower: Compressed
    """By columns and without the diagonal; likewise `upper`."""
    upper: Compressed
    inverse_pivots: Floats
    law_at: Indices
    unknown_at: Indices

    @classmethod
    def of(cls, factors: SuperLU) -> "CompiledFactors":
        lower, upper = sparse.tril(factors.L, -1, "csc"), sparse.triu(factors.U, 1, "csc")
        upper.sort_indices()
        places = factors.perm_r.astype(np.intp), factors.perm_c.astype(np.intp)
        return cls(_compressed(lower), _compressed(upper), 1 / factors.U.diagonal(), *places)

    def solve(self, right_side: Floats) -> Floats:
        """As SuperLU's, for one right-hand side or one in each column."""
        if right_side.ndim == 2:
            return np.column_stack([self.solve(column) for column in right_side.T])
        work = np.empty(len(right_side))
        work[self.law_at] = right_side
        _substitute(self.lower, self.upper, self.inverse_pivots, work)
        solution: Floats = work[self.unknown_at]
        return solution

    def between(self, readings: sparse.csr_array, inputs: sparse.csc_array) -> Floats:
        """readings @ inverse @ inputs, by adjoint solves."""
        read = _compressed(readings, self.unknown_at)
        fed = _compressed(inputs, self.law_at)
        feeding = sparse.csr_array(fed[::-1], shape=inputs.shape[::-1])
        needed = _needed(self.lower, fed[1])
        product = np.empty((inputs.shape[1], readings.shape[0]))
        work = np.empty((len(self.law_at), min(SIDE_BY_SIDE, readings.shape[0])))
        for first in range(0, readings.shape[0], SIDE_BY_SIDE):
            count = min(SIDE_BY_SIDE, readings.shape[0] - first)
            live = _forward(self.upper, self.inverse_pivots, read, first, count, work)
            _backward(self.lower, needed, live, count, work)
            product[:, first : first + count] = (feeding @ work)[:, :count]
        return product.T


def _compressed(matrix: Any, places: Indices | None = None) -> Compressed:
    """Unsigned, which spares the compiled loops a test for negative indices."""
    indices = matrix.indices if places is None else places[matrix.indices]
    return matrix.indptr.astype(np.uint32), indices.astype(np.uint32), matrix.data


def _compiled(kernel: Kernel) -> Kernel:
    try:
        return cast(Kernel, numba.njit(cache=True)(kernel))
    except RuntimeError:  # No folder can be written, so each process compiles for itself.
        return cast(Kernel, numba.njit(kernel))


@_compiled
def _refactorise(
    matrix: Compressed, columns: Any, lower: Compressed, upper: Compressed, inverse_pivots: Floats
) -> bool:
    """Left-looking LU, which fills in the last three. False if a pivot is too small."""
    starts, rows, values = matrix
    l_starts, l_rows, l_values = lower
    u_starts, u_rows, u_values = upper
    x = np.zeros(len(columns))
    for column in range(len(columns)):
        for entry in range(starts[columns[column]], starts[columns[column] + 1]):
            x[rows[entry]] = values[entry]
        for entry in range(u_starts[column], u_starts[column + 1]):
            row = u_rows[entry]
            known = u_values[entry] = x[row]
            x[row] = 0.0
            for below in range(l_starts[row], l_starts[row + 1]):
                x[l_rows[below]] -= l_values[below] * known
        if x[column] == 0.0:
            return False
        inverse = inverse_pivots[column] = 1 / x[column]
        x[column] = 0.0
        for entry in range(l_starts[column], l_starts[column + 1]):
            l_values[entry] = x[l_rows[entry]] * inverse
            x[l_rows[entry]] = 0.0
            if not abs(l_values[entry]) < LARGEST_MULTIPLIER:
                return False
    return True


@_compiled
def _substitute(lower: Compressed, upper: Compressed, inverse_pivots: Floats, x: Floats) -> None:
    starts, rows, values = lower
    for column in range(len(x)):
        known = x[column]
        for entry in range(starts[column], starts[column + 1]):
            x[rows[entry]] -= values[entry] * known
    starts, rows, values = upper
    for column in range(len(x) - 1, -1, -1):
        known = x[column] * inverse_pivots[column]
        for entry in range(starts[column], starts[column + 1]):
            x[rows[entry]] -= values[entry] * known
        x[column] = known


@_compiled
def _forward(
    upper: Compressed, inverse_pivots: Floats, read: Compressed, first: int, count: int, x: Floats
) -> Any:
    """Solves with the transpose of U. Only the rows of `x` that it returns as live are set."""
    live = np.zeros(len(x), np.bool_)
    starts, rows, values = read
    for case in range(count):
        for entry in range(starts[first + case], starts[first + case + 1]):
            row = rows[entry]
            if not live[row]:
                live[row] = True
                x[row] = 0.0
            x[row, case] += values[entry]
    starts, rows, values = upper
    for column in range(len(x)):
        for entry in range(starts[column], starts[column + 1]):
            row, value = rows[entry], values[entry]
            if live[row]:
                if not live[column]:
                    live[column] = True
                    x[column] = 0.0
                for case in range(count):
                    x[column, case] -= value * x[row, case]
        if live[column]:
            for case in range(count):
                x[column, case] *= inverse_pivots[column]
    return live


@_compiled
def _needed(lower: Compressed, fed: Any) -> Any:
    """The rows that a solve with the transpose of L passes through on its way to these."""
    starts, rows, _ = lower
    needed = np.zeros(len(starts) - 1, np.bool_)
    for row in fed:
        needed[row] = True
    for column in range(len(needed)):
        if needed[column]:
            for entry in range(starts[column], starts[column + 1]):
                needed[rows[entry]] = True
    return needed


@_compiled
def _backward(lower: Compressed, needed: Any, live: Any, count: int, x: Floats) -> None:
    """Solves with the transpose of L, for the rows that are needed."""
    starts, rows, values = lower
    total = np.empty(count)
    for column in range(len(x) - 1, -1, -1):
        if needed[column]:
            for case in range(count):
                total[case] = x[column, case] if live[column] else 0.0
            for entry in range(starts[column], starts[column + 1]):
                row, value = rows[entry], values[entry]
                for case in range(count):
                    total[case] -= value * x[row, case]
            for case in range(count):
                x[column, case] = total[case]
