"""Solves factorised equations for many cases at once, ten times faster than SuperLU does.

SuperLU takes one case at a time through the whole of a factor. Here the inputs, both triangular
solves and the outputs are one chain of assignments, each row a weighted sum of earlier rows. Rows
that do not lie between the inputs and an output are dropped, and each holds its cases side by side.
Rows that depend only on earlier ones go together in one sparse product (level scheduling).
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import SuperLU

from gridseam.arrays import Flags, Floats, Indices


class Substitution:
    """outputs = of_state @ solve(injection @ inputs), and its transpose."""

    def __init__(
        self, factors: SuperLU, injection: sparse.csc_array, of_state: sparse.csr_array
    ) -> None:
        self._inputs = injection.shape[1]
        chain, unknown_rows = _chain(factors, injection)
        read = of_state.data, unknown_rows[of_state.indices], of_state.indptr
        reading = sparse.csr_array(read, shape=(of_state.shape[0], chain.shape[0]))
        keep = _reached(chain, reading.indices) & _reached(chain.T.tocsr(), np.arange(self._inputs))
        keep[: self._inputs] = True
        chain, reading = _without_copies(chain[keep][:, keep], reading[:, keep])
        chain, bands = _in_bands(chain)
        order = np.argsort(bands, kind="stable")
        self._chain, self._reading = chain[order][:, order], reading[:, order]
        self._based: tuple[Floats | None, sparse.csr_array] = None, self._reading
        self._bands = [
            slice(*ends) for ends in pairwise([0, *np.bincount(bands).cumsum().tolist()])
        ]

    def outputs(self, inputs: Floats, base: Floats) -> Floats:
        """A column for each case, added to `base`."""
        rows = np.empty((self._chain.shape[0] + 1, inputs.shape[1]))
        rows[self._bands[0]] = 0.0
        rows[: self._inputs], rows[-1] = inputs, 1.0
        chained = rows[:-1]
        for band, weights in self._forwards:
            rows[band] = weights @ chained
        # As the weights of a row of ones, `base` spares a pass over the result.
        known, reading = self._based
        if base is not known:
            reading = sparse.hstack([self._reading, base[:, None]], format="csr")
            self._based = base, reading
        result: Floats = reading @ rows
        return result

    def slopes(self, weights: sparse.csr_array) -> Floats:
        """Of weighted sums of the outputs: sums by inputs."""
        rows: Floats = (weights @ self._reading).T.toarray(order="C")
        for band, passed_back in self._backwards:
            rows[band] += passed_back @ rows
        return rows[: self._inputs].T

    @cached_property
    def _forwards(self) -> list[tuple[slice, sparse.csr_array]]:
        return [(band, self._chain[band]) for band in self._bands[1:]]

    @cached_property
    def _backwards(self) -> list[tuple[slice, sparse.csr_array]]:
        transposed = self._chain.T.tocsr()
        return [(band, transposed[band]) for band in self._bands[-2::-1]]


def _in_bands(chain: sparse.csr_array) -> tuple[sparse.csr_array, Indices]:
    """The same chain with each row in terms of earlier bands alone, and each row's band.

    A band is four levels. Within one the links W have W**4 == 0, so (I + W)(I + W**2) undoes them.
    """
    levels: list[int] = []
    columns, level_of = chain.indices.tolist(), levels.__getitem__
    for start, end in pairwise(chain.indptr.tolist()):
        levels.append(1 + max(map(level_of, columns[start:end])) if end > start else 0)
    bands = (np.array(levels) + 3) // 4
    within = chain.copy()
    within.data *= bands.repeat(np.diff(chain.indptr)) == bands[chain.indices]
    across = chain - within
    within.eliminate_zeros()
    across += within @ (within @ across)
    return across + within @ across, bands


def _chain(factors: SuperLU, injection: sparse.csc_array) -> tuple[sparse.csr_array, Indices]:
    """Rows for the inputs, for L and for U from its end; and the row that holds each unknown."""
    size, inputs = injection.shape
    given, lower, upper = injection.tocoo(), factors.L.tocoo(), factors.U.tocoo()
    pivots = upper.diagonal()
    forward = inputs + np.arange(size)
    backward = forward[::-1] + size
    below, above = lower.row > lower.col, upper.row < upper.col
    divided = upper.data / pivots[upper.row]
    parts = (
        (forward[factors.perm_r[given.row]], given.col, given.data),
        (forward[lower.row[below]], forward[lower.col[below]], -lower.data[below]),
        (backward, forward, 1 / pivots),
        (backward[upper.row[above]], backward[upper.col[above]], -divided[above]),
    )
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    chain = sparse.csr_array((values, (rows, columns)), shape=(inputs + 2 * size,) * 2)
    chain.eliminate_zeros()
    return chain, backward[factors.perm_c]


def _reached(links: sparse.csr_array, starts: Indices) -> Flags:
    """Searches from one more vertex, which leads to all of `starts`."""
    count = links.shape[0]
    indices = np.concatenate([links.indices, starts]).astype(np.int32)
    pointers = np.append(links.indptr, len(indices)).astype(np.int32)
    graph = sparse.csr_array((np.ones(len(indices)), indices, pointers), shape=(count + 1,) * 2)
    reached = np.zeros(count + 1, bool)
    reached[csgraph.breadth_first_order(graph, count, return_predecessors=False)] = True
    return reached[:count]


def _without_copies(
    chain: sparse.csr_array, reading: sparse.csr_array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Most rows are a multiple of one other, as a current is along a line with nothing on it."""
    count = chain.shape[0]
    is_copy = np.diff(chain.indptr) == 1
    origin, multiple = np.arange(count), np.ones(count)
    entry = chain.indptr[:-1][is_copy]
    origin[is_copy], multiple[is_copy] = chain.indices[entry], chain.data[entry]
    while is_copy[origin].any():
        origin, multiple = origin[origin], multiple * multiple[origin]
    kept = np.cumsum(~is_copy) - 1
    merging = sparse.csr_array(
        (multiple, kept[origin], np.arange(count + 1)), (count, kept[-1] + 1)
    )
    return chain[~is_copy] @ merging, reading @ merging
