"""Solves factorised equations for many cases at once, several times faster than SuperLU does.

SuperLU takes one case at a time through a factor as thin as a tree's. Here the inputs, both
triangular solves and the outputs are one chain of assignments, each a sum of earlier rows, and
each row holds its cases side by side.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse._sparsetools import csr_matvecs
from scipy.sparse.linalg import SuperLU

from gridseam.arrays import Flags, Floats, Indices


class Substitution:
    """outputs = base + of_state @ solve(injection @ inputs)"""

    def __init__(
        self, factors: SuperLU, injection: sparse.csc_array, of_state: sparse.csr_array
    ) -> None:
        size, inputs = injection.shape
        given, lower, upper = injection.tocoo(), factors.L.tocoo(), factors.U.tocoo()
        pivots = upper.diagonal()
        forward = inputs + np.arange(size)
        backward = forward[::-1] + size
        below, above = lower.row > lower.col, upper.row < upper.col
        rows, columns, values = (
            np.concatenate(parts)
            for parts in zip(
                (forward[factors.perm_r[given.row]], given.col, given.data),
                (forward[lower.row[below]], forward[lower.col[below]], -lower.data[below]),
                (backward, forward, 1 / pivots),
                (
                    backward[upper.row[above]],
                    backward[upper.col[above]],
                    -upper.data[above] / pivots[upper.row[above]],
                ),
                strict=True,
            )
        )
        length = inputs + 2 * size
        self._chain = sparse.csr_array((values, (rows, columns)), shape=(length, length))
        self._chain.eliminate_zeros()
        read = of_state.data, backward[factors.perm_c[of_state.indices]], of_state.indptr
        self._reading = sparse.csr_array(read, shape=(of_state.shape[0], length))
        self._needed = _reached(self._chain, np.unique(self._reading.indices))
        self._last: tuple[Flags, Indices, sparse.csr_array, sparse.csr_array] | None = None

    def outputs(self, inputs: Indices, values: Floats, base: Floats) -> Floats:
        """`values` has a row for each of `inputs` and a column for each case."""
        place, chain, reading = self._pruned(inputs)
        cases = values.shape[1]
        rows = np.zeros((chain.shape[0], cases))
        rows[place[inputs]] = values
        # The product adds to its result row by row, so with one array as both its operand and its
        # result it is forward substitution. SciPy has no public way to ask for that.
        _add_product(chain, rows, rows)
        result = np.empty((len(base), cases))
        result[:] = base[:, None]
        _add_product(reading, rows, result)
        return result

    def _pruned(self, inputs: Indices) -> tuple[Indices, sparse.csr_array, sparse.csr_array]:
        """Only the rows between the inputs used so far and an output: a bid keeps to a few ports."""
        last = self._last
        if last is None or not last[0][inputs].all():
            used = np.zeros(len(self._needed), bool) if last is None else last[0].copy()
            used[inputs] = True
            moved = _reached(self._chain.T.tocsr(), np.flatnonzero(used))
            keep = used | (moved & self._needed)
            chain = self._chain[keep][:, keep]
            self._last = last = used, np.cumsum(keep) - 1, chain, self._reading[:, keep]
        return last[1:]


def _add_product(matrix: sparse.csr_array, operand: Floats, result: Floats) -> None:
    parts = matrix.indptr, matrix.indices, matrix.data
    csr_matvecs(*matrix.shape, result.shape[1], *parts, operand.ravel(), result.ravel())


def _reached(links: sparse.csr_array, starts: Indices) -> Flags:
    """Searches from one more vertex, which leads to all of `starts`."""
    count = links.shape[0]
    indices = np.concatenate([links.indices, starts]).astype(np.int32)
    pointers = np.append(links.indptr, len(indices)).astype(np.int32)
    graph = sparse.csr_array((np.ones(len(indices)), indices, pointers), shape=(count + 1,) * 2)
    reached = np.zeros(count + 1, bool)
    reached[csgraph.breadth_first_order(graph, count, return_predecessors=False)] = True
    return reached[:count]
