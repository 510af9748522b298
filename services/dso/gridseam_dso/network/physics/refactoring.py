"""A network's Jacobians on one sparsity pattern, for a solver that factorises hundreds of them."""

from typing import Any

import numpy as np
from scipy import sparse

from gridseam.arrays import Complexes, Floats
from gridseam_dso.network.factors import factorise
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.network import Network
from gridseam_dso.network.physics.powerflow import port_entries, port_slopes, unloaded_jacobian

LARGE = 8_000
"""Unknowns, from which compiled kernels repay their start-up within one bid."""


def refactorised(
    feeder: Feeder, injections: Complexes, state: Complexes
) -> tuple[sparse.csc_array, Any]:
    """As `powerflow.factorised`, to within rounding."""
    pattern = feeder.network.keep("Jacobian's pattern", lambda: _Pattern(feeder.network))
    linear, conjugate = port_slopes(feeder, injections, state)
    plus, minus = linear + conjugate, linear - conjugate
    laws = pattern.filled(np.concatenate([plus.real, -minus.imag, plus.imag, minus.real]))
    if pattern.elimination is not None:
        return laws, pattern.elimination.factors(laws)
    laws = laws.copy()
    laws.eliminate_zeros()
    return laws, factorise(laws)


class _Pattern:
    def __init__(self, network: Network) -> None:
        unloaded, ports = unloaded_jacobian(network).tocoo(), len(network.ports)
        size, order = unloaded.shape[0], network.order
        port, signs = port_entries(network.ports, np.arange(ports))
        part = np.arange(4)[:, None]
        rows = np.append(unloaded.row, 2 * order.law[signs.rows] + part // 2)
        columns = np.append(unloaded.col, 2 * order.unknown[signs.columns] + part % 2)
        places, place = np.unique(columns.astype(np.int64) * size + rows, return_inverse=True)
        self._rows = (places % size).astype(np.int32)
        self._starts = np.searchsorted(places, size * np.arange(size + 1)).astype(np.int32)
        self._unloaded = np.bincount(place[: unloaded.nnz], unloaded.data, len(places))
        self._by_slope = sparse.csc_array(
            (np.tile(signs.values.real, 4), (place[unloaded.nnz :], (ports * part + port).ravel())),
            shape=(len(places), 4 * ports),
        )
        self.elimination = None
        if size > LARGE:
            from gridseam_dso.network.physics.compiled import Elimination

            # Uneven values, so that no entry of the factors cancels by chance.
            random = np.random.default_rng(0)
            typical = self.filled(random.uniform(1e-6, 2e-6, 4 * ports))
            typical.data *= random.uniform(1, 1 + 1e-6, len(places))
            self.elimination = Elimination(factorise(typical))

    def filled(self, slopes: Floats) -> sparse.csc_array:
        values, size = self._unloaded + self._by_slope @ slopes, len(self._starts) - 1
        return sparse.csc_array((values, self._rows, self._starts), shape=(size, size))
