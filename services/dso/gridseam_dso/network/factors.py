"""The circuit's laws as real equations, in an order in which they factorise without fill."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import SuperLU, splu

from gridseam.arrays import Complexes, Floats, Indices
from gridseam.errors import SolveError
from gridseam_dso.network.circuit import Circuit, Entries

THIN = {"relax": 1, "panel_size": 1}
"""For SuperLU: supernodes and panels only cost time on a matrix as thin as a tree's."""


@dataclass(frozen=True, eq=False)
class Order:
    """The place of each law and of each entry of the state, in the order of elimination."""

    law: Indices
    unknown: Indices

    def right_side(self, by_law: Complexes) -> Floats:
        ordered = np.empty(len(by_law), complex)
        ordered[self.law] = by_law
        return ordered.view(float)

    def state(self, solution: Floats) -> Complexes:
        return solution.view(complex)[self.unknown]


def elimination_order(circuit: Circuit) -> Order:
    """Leaves first, with each conductor beside the path that feeds it.

    A conductor's current law then gives that path's current, and the path's voltage law gives the
    conductor's voltage. On a radial feeder this is the backward and forward sweep.
    """
    size, conductors = circuit.size, circuit.conductors
    ties = abs(circuit.incidence.matrix(len(circuit.emf), conductors))
    feeding = csgraph.maximum_bipartite_matching(ties, perm_type="row") + conductors
    fed = np.flatnonzero(feeding >= conductors)
    partner = np.arange(size)
    partner[fed], partner[feeding[fed]] = feeding[fed], fed
    # A path that closes a loop is eliminated with one of its conductors.
    node = np.append(circuit.conductor_node, np.full(len(circuit.emf), circuit.source_node))
    node[circuit.incidence.rows + conductors] = circuit.conductor_node[circuit.incidence.columns]
    node[feeding[fed]] = circuit.conductor_node[fed]
    ranked = np.lexsort((np.arange(size) < conductors, _node_ranks(circuit)[node]))
    unknown = np.argsort(ranked)
    return Order(law=unknown[partner], unknown=unknown)


def _node_ranks(circuit: Circuit) -> Indices:
    """Minimum degree, which SuperLU offers only as a by-product of factorising."""
    count, branches = len(circuit.nodes), circuit.branches
    links = sparse.csc_array((np.ones(len(branches)), (branches.start, branches.end)), (count,) * 2)
    links = links + links.T
    dominant = links + sparse.diags_array(links.sum(axis=0) + 1)
    ranks: Indices = splu(
        dominant.tocsc(), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}, **THIN
    ).perm_c
    return ranks


def real_form(
    linear: Entries, conjugate: Complexes | None = None
) -> tuple[Indices, Indices, Floats]:
    """The entries of x -> linear @ x + conjugate @ conj(x), on (real, imaginary) pairs.

    `conjugate` has the places of `linear`. What is only rounding beside its partner is left out.
    """
    a, b = linear.values, 0j if conjugate is None else conjugate
    plus, minus = a + b, a - b
    values = np.stack([plus.real, -minus.imag, plus.imag, minus.real])
    part, entry = np.nonzero(np.abs(values) > 1e-13 * np.abs(a))
    rows, columns = 2 * linear.rows[entry] + part // 2, 2 * linear.columns[entry] + part % 2
    return rows, columns, values[part, entry]


def ordered_laws(
    order: Order, linear: Entries, conjugate: Complexes | None = None
) -> sparse.csc_array:
    placed = Entries(order.law[linear.rows], order.unknown[linear.columns], linear.values)
    rows, columns, values = real_form(placed, conjugate)
    return sparse.csc_array((values, (rows, columns)), shape=(2 * len(order.law),) * 2)


def factorise(laws: sparse.csc_array) -> SuperLU:
    try:
        return splu(laws, permc_spec="NATURAL", diag_pivot_thresh=1e-3, **THIN)
    except RuntimeError as error:
        raise SolveError(f"the feeder's equations have no single solution: {error}") from None
