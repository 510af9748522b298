"""A `Linearisation` that is factorised sparse equations. Both models are one of these."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from gridseam.arrays import Complexes, Floats, Indices
from gridseam_dso.network.circuit import Entries
from gridseam_dso.network.factors import real_form
from gridseam_dso.network.linearisation import Limits, SparseForm
from gridseam_dso.network.network import Network
from gridseam_dso.network.substitution import Substitution

_WORTH_SUBSTITUTING = 20_000
"""Unknowns times cases, from which our own substitution repays the time taken to set it up."""


@dataclass(frozen=True, eq=False)
class Response:
    """How the quantities move with the injections: a `SparseForm` without its constant."""

    laws: sparse.csc_array
    factors: SuperLU
    injection: sparse.csc_array
    of_state: sparse.csr_array
    export_is_sum: bool
    """The export is the sum of the injected MW, exactly, and does not depend on the state."""

    @cached_property
    def _substitution(self) -> Substitution:
        return Substitution(self.factors, self.injection, self.of_state)

    def change(self, ports: Indices, injections: Complexes, base: Floats) -> Floats:
        inputs = np.concatenate([ports, ports + self.injection.shape[1] // 2])
        powers = np.concatenate([injections.real, injections.imag], dtype=float)
        if powers.shape[1] > 3 and self.laws.shape[0] * powers.shape[1] > _WORTH_SUBSTITUTING:
            values = self._substitution.outputs(inputs, powers, base)
        else:
            every = np.zeros((self.injection.shape[1], powers.shape[1]))
            every[inputs] = powers
            values = self.of_state @ self.factors.solve(self.injection @ every)
            values += base[:, None]
        if self.export_is_sum:
            values[0] += injections.real.sum(axis=0)
        return values


@dataclass(frozen=True, eq=False)
class Affine:
    limits: Limits
    base: Floats
    response: Response

    def quantities(self, ports: Indices, injections: Complexes) -> Floats:
        return self.response.change(ports, injections, self.base)

    def sensitivities(self, weights: sparse.csr_array) -> Complexes:
        response = self.response
        adjoint = response.factors.solve((weights @ response.of_state).toarray().T, trans="T")
        per_mw, per_mvar = np.split((response.injection.T @ adjoint).T, 2, axis=1)
        if response.export_is_sum:
            per_mw = per_mw + (weights @ np.eye(len(self.base), 1))
        result: Complexes = per_mw + 1j * per_mvar
        return result

    def sparse_form(self) -> SparseForm:
        response = self.response
        inputs = response.injection.shape[1]
        summed = np.arange(inputs // 2 if response.export_is_sum else 0)
        export = np.ones(len(summed)), (np.zeros_like(summed), summed)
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
