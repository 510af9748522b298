"""The AC power flow: firm load as in the file, controls held, resources at constant power."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from gridseam.arrays import Complexes, Floats, Indices
from gridseam.errors import SolveError
from gridseam_dso.network.circuit import ANCHOR, GROUND, Entries
from gridseam_dso.network.factors import factorise, ordered_laws
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.network import Network
from gridseam_dso.network.physics.monitored import (
    branch_terminals,
    nominal_voltages,
    source_terminals,
)
from gridseam_dso.network.ports import Ports

TOLERANCE_PU = 1e-10
_LONGEST_STEP_PU = 0.25
_COLLAPSED_PU = 0.1
_MOST_STEPS = 60
_MOST_JACOBIANS = 16
_ANCHOR_IMPEDANCE = 1e13
"""With the shunts in, an anchor matters only where there is nothing else at all."""


Factoriser = Callable[[Feeder, Complexes, Complexes], tuple[sparse.csc_array, SuperLU]]
"""From injections and a state to the Jacobian there, and its factors."""


class NoPowerFlowError(SolveError):
    """The feeder cannot carry these injections: its voltage collapses."""


@dataclass(frozen=True, eq=False)
class PowerFlow:
    feeder: Feeder
    injections: Complexes
    """MW + j Mvar at every port, on top of firm load."""
    state: Complexes
    factors: SuperLU
    """A Jacobian from here or nearby, which the next solve starts with."""
    factoriser: Factoriser
    """Solves that start from here inherit it."""

    @property
    def voltages_pu(self) -> Floats:
        """At every port."""
        return np.abs(self.feeder.ports.across(self.state)) / nominal_voltages(self.feeder.network)

    @property
    def export_mw(self) -> float:
        source = source_terminals(self.feeder.network)
        return float((self.state[source.conductor] * source.currents(self.state).conj()).sum().real)

    @property
    def losses_mw(self) -> float:
        factors, _ = self.feeder.loads.response(np.abs(self.feeder.ports.across(self.state)))
        drawn = self.feeder.loads.power.real @ factors
        return float(self.injections.real.sum() - drawn - self.export_mw)

    @property
    def loadings(self) -> Floats:
        """Current over rating, as branches by phases a, b, c. NaN without a phase or a rating."""
        circuit = self.feeder.network.circuit
        ratings = circuit.branches.rating_mva
        rated = branch_terminals(self.feeder.network, np.flatnonzero(np.isfinite(ratings)))
        loadings = np.full((len(ratings), 3), np.nan)
        phase = circuit.conductor_number[rated.conductor] - 1
        loadings[rated.branch, phase] = np.abs(rated.currents(self.state)) / ratings[rated.branch]
        return loadings


def solve(
    feeder: Feeder,
    ports: Indices,
    injections: Complexes,
    start: PowerFlow | None = None,
    tolerance_pu: float = TOLERANCE_PU,
) -> PowerFlow:
    """`ports` may repeat. A `start` on the same network saves most of the work.

    From a `start`, it stops at the first step that moves no voltage by `tolerance_pu`.
    """
    total = np.zeros(len(feeder.ports), complex)
    np.add.at(total, ports, injections)
    found, factoriser = None, factorised if start is None else start.factoriser
    if start is not None and start.feeder.network is feeder.network:
        found = _newton(feeder, total, start.state, factoriser, start.factors, tolerance_pu)
    found = found or _from_no_load(feeder, total, factoriser)
    if found is None:
        raise NoPowerFlowError("the AC power flow has no solution: the voltage collapses")
    return found


def at_firm_load(feeder: Feeder) -> PowerFlow:
    return solve(feeder, np.zeros(0, np.intp), np.zeros(0, complex))


def factorised(
    feeder: Feeder, injections: Complexes, state: Complexes
) -> tuple[sparse.csc_array, SuperLU]:
    """The Jacobian of both laws, in real form and in the order of elimination, and its factors."""
    linear, conjugate = port_slopes(feeder, injections, state)
    port, signs = port_entries(feeder.ports, np.flatnonzero((linear != 0) | (conjugate != 0)))
    drawn = replace(signs, values=signs.values * linear[port])
    loaded = ordered_laws(feeder.network.order, drawn, signs.values * conjugate[port])
    laws = unloaded_jacobian(feeder.network) + loaded
    return laws, factorise(laws)


def unloaded_jacobian(network: Network) -> sparse.csc_array:
    return _laws(network).ordered


def port_slopes(
    feeder: Feeder, injections: Complexes, state: Complexes
) -> tuple[Complexes, Complexes]:
    """A port draws the current -conj(S / V). Its slopes against V, and against conj(V)."""
    ports = feeder.ports
    across = ports.across(state)
    factors, slopes = feeder.loads.response(np.abs(across))
    power = injections - feeder.loads.by_port(len(ports), factors)
    sag = feeder.loads.by_port(len(ports), slopes).conj() / 2
    return sag / np.abs(across) ** 2, (sag + power.conj()) / across.conj() ** 2


def port_entries(ports: Ports, which: Indices) -> tuple[Indices, Entries]:
    """Where these ports' slopes enter the Jacobian: each entry's port, and its place and sign."""
    port = np.tile(which, (4, 1))
    plus, minus = ports.plus[port[0]], ports.minus[port[0]]
    rows, columns = np.stack([plus, plus, minus, minus]), np.stack([plus, minus, plus, minus])
    real = (rows != GROUND) & (columns != GROUND)
    signs = np.broadcast_to([[1.0], [-1.0], [-1.0], [1.0]], port.shape)
    return port[real], Entries(rows[real], columns[real], signs[real])


@dataclass(frozen=True, eq=False)
class _Laws:
    on_state: sparse.csr_array
    ordered: sparse.csc_array
    driving: Complexes
    injecting: sparse.csr_array


def _laws(network: Network) -> _Laws:
    def build() -> _Laws:
        circuit, size = network.circuit, network.circuit.size
        anchors = circuit.conductors + np.flatnonzero(circuit.path_branch == ANCHOR)
        slack = Entries(anchors, anchors, np.full(len(anchors), -_ANCHOR_IMPEDANCE, complex))
        laws = Entries.joined(circuit.series_laws(), circuit.shunt, slack)
        injecting = network.ports.incidence.matrix(len(network.ports), size).T.tocsr()
        ordered = ordered_laws(network.order, laws)
        return _Laws(laws.matrix(size, size), ordered, circuit.driving(), injecting)

    return network.keep("power flow", build)


def _from_no_load(
    feeder: Feeder, injections: Complexes, factoriser: Factoriser
) -> PowerFlow | None:
    """Some loads jump at the edge of their voltage band, so that near it there are two solutions.

    Solving first without the jump picks the one within the band.
    """
    smooth = feeder.loads.without_jumps()
    if smooth is not feeder.loads:
        near = _newton(
            replace(feeder, loads=smooth), injections, feeder.network.no_load, factoriser
        )
        if near and (found := _newton(feeder, injections, near.state, factoriser, near.factors)):
            return found
    return _newton(feeder, injections, feeder.network.no_load, factoriser)


def _newton(
    feeder: Feeder,
    injections: Complexes,
    state: Complexes,
    factoriser: Factoriser,
    factors: SuperLU | None = None,
    tolerance_pu: float = TOLERANCE_PU,
) -> PowerFlow | None:
    """Newton's method, keeping a Jacobian for as long as it converges quickly."""
    laws, order, ports = _laws(feeder.network), feeder.network.order, feeder.ports
    across, last, jacobians = ports.across(state), np.inf, 0
    for _ in range(_MOST_STEPS):
        if factors is None:
            if (jacobians := jacobians + 1) > _MOST_JACOBIANS:
                return None
            try:
                factors, last = factoriser(feeder, injections, state)[1], np.inf
            except SolveError:
                return None
        drawn = feeder.loads.by_port(len(ports), feeder.loads.response(np.abs(across))[0])
        currents = ((injections - drawn) / across).conj()
        mismatch = laws.driving + laws.injecting @ currents - laws.on_state @ state
        step = order.state(factors.solve(order.right_side(mismatch)))
        moved = ports.across(step)
        length = np.abs(moved).max(initial=0)
        if not np.isfinite(length):
            return None
        if length < tolerance_pu:
            return PowerFlow(feeder, injections, state + step, factors, factoriser)
        if length < last:
            share = min(1, _LONGEST_STEP_PU / length)
            state, across = state + share * step, across + share * moved
            if np.abs(across).min() < _COLLAPSED_PU:
                return None
        if length > min(0.35 * last, _LONGEST_STEP_PU):
            factors = None
        last = length
    return None
