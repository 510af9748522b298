"""A `Linearisation` that is factorised sparse equations. Both models are one of these."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from gridseam.arrays import Complexes, Floats, Indices
from gridseam_dso.network.circuit import Entries
from gridseam_dso.network.factors import real_form
from gridseam_dso.network.network import Network
from gridseam_dso.network.physics.linearisation import EXPORT, Limits, SparseForm
from gridseam_dso.network.physics.substitution import Substitution

_MANY_CASES = 48
"""Setting up a `Substitution` costs about as much as this many solves."""
_LARGE = 8_000
"""Unknowns, from which a lossless model is asked often enough to repay that in any case."""


@dataclass(frozen=True, eq=False)
class Response:
    """How the quantities move with the injections: a `SparseForm` without its constant."""

    laws: sparse.csc_array
    factors: SuperLU
    injection: sparse.csc_array
    of_state: sparse.csr_array
    is_lossless: bool
    """The export is then the sum of the injected MW, exactly, and not read from the state."""
    _substitutions: dict[bytes, Substitution] = field(default_factory=dict)

    def change(self, ports: Indices, injections: Complexes, base: Floats) -> Floats:
        powers = np.concatenate([injections.real, injections.imag], dtype=float)
        if quick := self._substitution(ports, powers.shape[1]):
            values = quick.outputs(powers, base)
        else:
            every = np.zeros((self.injection.shape[1], powers.shape[1]))
            every[self._inputs(ports)] = powers
            values = base[:, None] + self.of_state @ self.factors.solve(self.injection @ every)
        if self.is_lossless:
            values[EXPORT] += injections.real.sum(axis=0)
        return values

    def slopes(self, weights: sparse.csr_array, ports: Indices) -> Complexes:
        if quick := self._substitution(ports, weights.shape[0]):
            both = quick.slopes(weights)
        else:
            adjoint = self.factors.solve((weights @ self.of_state).toarray().T, trans="T")
            both = (self.injection.T @ adjoint)[self._inputs(ports)].T
        slopes = np.empty((weights.shape[0], len(ports)), complex)
        slopes.real, slopes.imag = both[:, : len(ports)], both[:, len(ports) :]
        if self.is_lossless:
            slopes.real += weights @ np.eye(weights.shape[1], 1, -EXPORT)
        return slopes

    @property
    def every_port(self) -> Indices:
        return np.arange(self.injection.shape[1] // 2)

    def _inputs(self, ports: Indices) -> Indices:
        return np.concatenate([ports, ports + self.injection.shape[1] // 2])

    def _substitution(self, ports: Indices, cases: int) -> Substitution | None:
        """Chosen by the question alone, so that the last bit does not depend on the past."""
        few_ports = len(ports) < self.injection.shape[1] // 2
        asked_often = self.is_lossless and self.laws.shape[0] > _LARGE and few_ports
        if not len(ports) or not (asked_often or cases >= _MANY_CASES):
            return None
        found = self._substitutions.get(key := ports.tobytes())
        if found is None:
            found = Substitution(
                self.factors, self.injection[:, self._inputs(ports)], self.of_state
            )
            self._substitutions.clear()
            self._substitutions[key] = found
        return found


@dataclass(frozen=True, eq=False)
class Affine:
    limits: Limits
    base: Floats
    response: Response

    def quantities(self, ports: Indices, injections: Complexes) -> Floats:
        return self.response.change(ports, injections, self.base)

    def sensitivities(self, weights: sparse.csr_array, ports: Indices | None = None) -> Complexes:
        return self.response.slopes(weights, self.response.every_port if ports is None else ports)

    def sparse_form(self) -> SparseForm:
        response = self.response
        inputs = response.injection.shape[1]
        summed = np.arange(inputs // 2 if response.is_lossless else 0)
        export = np.ones(len(summed)), (np.full_like(summed, EXPORT), summed)
        return SparseForm(
            balance=response.laws.tocsr(),
            injection=response.injection.tocsr(),
            base=self.base,
            of_state=response.of_state,
            of_injection=sparse.csr_array(export, shape=(len(self.base), inputs)),
        )


def injection_matrix(network: Network, state: Complexes, turn: Complexes) -> sparse.csc_array:
    """The current conj(S / V) of each port's MW, then of its Mvar, measured against `turn`."""
    ports, order, ends = len(network.ports), network.order, network.ports.incidence
    per_mw = ends.values / network.ports.across(state)[ends.rows].conj() / turn[ends.columns]
    placed = Entries(order.law[ends.columns], ends.rows, per_mw)
    rows, columns, values = real_form(placed)
    port, is_mvar = np.divmod(columns, 2)
    entries = np.where(is_mvar, -values, values), (rows, port + ports * is_mvar)
    return sparse.csc_array(entries, shape=(2 * len(order.law), 2 * ports))


def reading_matrix(network: Network, gradient: Entries, quantities: int) -> sparse.csr_array:
    """From quantities by state, where each quantity moves by the real part of gradient @ state."""
    values = np.stack([gradient.values.real, -gradient.values.imag])
    part, entry = np.nonzero(np.abs(values) > 1e-13 * np.abs(gradient.values))
    places = gradient.rows[entry], 2 * network.order.unknown[gradient.columns[entry]] + part
    shape = quantities, 2 * network.circuit.size
    return sparse.csr_array((values[part, entry], places), shape=shape)


def weighted(matrix: Entries, weights: Complexes, first_row: int = 0) -> Entries:
    """Each row times its weight, moved down to start at `first_row`."""
    return Entries(matrix.rows + first_row, matrix.columns, matrix.values * weights[matrix.rows])
