"""The AC model: the quantities at a power flow, and their tangent there.

The quantities are those of the lossless model, except that a rating bounds one current in place of
a real and a reactive flow. Their order is the same at every point.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from gridseam.arrays import Complexes, Floats, Indices
from gridseam_dso.network.circuit import Entries, direction
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.affine import (
    Affine,
    Response,
    injection_matrix,
    reading_matrix,
    weighted,
)
from gridseam_dso.network.physics.linearisation import FeederLimits, Limits
from gridseam_dso.network.physics.monitored import (
    MonitoredLimits,
    limits_key,
    monitor,
    nominal_voltages,
)
from gridseam_dso.network.physics.powerflow import PowerFlow

_NO_CURRENT = 1e-9
_NEAR_PU = 0.005
_CLEARANCE_PU = 0.002


@dataclass(frozen=True, eq=False)
class _CompiledResponse(Response):
    def slopes(self, weights: sparse.csr_array, ports: Indices) -> Complexes:
        both = self.factors.between(weights @ self.of_state, self.injection[:, self._inputs(ports)])
        slopes: Complexes = both[:, : len(ports)] + 1j * both[:, len(ports) :]
        return slopes

    def _substitution(self, ports: Indices, cases: int) -> None:
        return None


def ac_limits(feeder: Feeder, limits: FeederLimits) -> Limits:
    return _meters(feeder, limits)[1]


def first_current(feeder: Feeder, limits: FeederLimits) -> int:
    """The index from which the quantities are currents."""
    monitored, bounds = _meters(feeder, limits)
    return len(bounds.names) - len(monitored.rated)


def quantities_at(
    feeder: Feeder, limits: FeederLimits, flow: PowerFlow, *, resolved: bool = False
) -> Floats:
    """The true values. A current is its magnitude.

    If `resolved`, the currents' parts in phase with the no-load voltage come in their place, and
    then their parts in quadrature.
    """
    monitored, state = _meters(feeder, limits)[0], flow.state
    currents = monitored.rated.currents(state)
    parts = (currents * _axes(monitored, flow).conj()).real.ravel() if resolved else abs(currents)
    powers = state[monitored.summed.conductor] * monitored.summed.currents(state).conj()
    return np.concatenate(
        [
            monitored.sums.times(powers, len(monitored.sum_limits.names)).real,
            np.abs(monitored.voltage.times(state, len(monitored.voltage_limits.names))) ** 2,
            parts,
        ]
    )


def clear_of_jumps(feeder: Feeder, limits: FeederLimits, flow: PowerFlow) -> tuple[Floats, Floats]:
    """The bounds, drawn in where a load jumps at about its voltage limit, but never past `flow`.

    Next to a jump a power flow has two solutions, and the second lies outside the limit.
    """
    (monitored, bounds), loads = _meters(feeder, limits), feeder.loads.where(feeder.loads.jumps)
    ports = feeder.ports
    limited = np.flatnonzero(ports.listed & feeder.nodes.limited[ports.node_index])
    loads = loads.where(np.isin(loads.port, limited))
    at = len(monitored.sum_limits.names) + np.searchsorted(limited, loads.port)
    rated, *_, vmin, vmax = loads.models.T
    scale = rated / nominal_voltages(feeder.network)[loads.port]
    now = np.sqrt(quantities_at(feeder, limits, flow)[at])
    lower, upper = bounds.lower.copy(), bounds.upper.copy()
    sides = (lower, vmin * scale, 1, np.maximum), (upper, vmax * scale, -1, np.minimum)
    for bound, edge, inward, tighter in sides:
        inside = inward * (now - edge)
        near = (inside > 0) & (abs(edge - np.sqrt(bound[at])) < _NEAR_PU)
        tighter.at(bound, at[near], (edge + inward * np.minimum(inside, _CLEARANCE_PU))[near] ** 2)
    return lower, upper


def linearise_about(
    feeder: Feeder, limits: FeederLimits, flow: PowerFlow, *, resolved: bool = False
) -> Affine:
    """Exact at `flow`. Unless `resolved`, a current is its projection on its direction there."""
    network, (monitored, bounds) = feeder.network, _meters(feeder, limits)
    if resolved:
        bounds = monitored.limits(["real flow", "reactive flow"])
    laws, factors = flow.factoriser(feeder, flow.injections, flow.state)
    kind = Response if isinstance(factors, SuperLU) else _CompiledResponse
    response = kind(
        laws,
        factors,
        injection_matrix(network, flow.state, np.ones_like(flow.state)),
        reading_matrix(network, _gradient(monitored, flow, resolved), len(bounds.names)),
        is_lossless=False,
    )
    everywhere = np.arange(len(feeder.ports))
    here = quantities_at(feeder, limits, flow, resolved=resolved)
    base = response.change(everywhere, -flow.injections[:, None], here)[:, 0]
    return Affine(bounds, base, response)


def _meters(feeder: Feeder, limits: FeederLimits) -> tuple[MonitoredLimits, Limits]:
    def build() -> tuple[MonitoredLimits, Limits]:
        monitored = monitor(feeder, limits)
        return monitored, monitored.limits(["current"])

    return feeder.network.keep(("ac", limits_key(limits)), build)


def _axes(monitored: MonitoredLimits, flow: PowerFlow) -> Complexes:
    return np.outer([1, 1j], direction(flow.feeder.network.no_load[monitored.rated.conductor]))


def _gradient(monitored: MonitoredLimits, flow: PowerFlow, resolved: bool) -> Entries:
    state, sums, summed = flow.state, monitored.sums, monitored.summed
    first_voltage, voltages = len(monitored.sum_limits.names), len(monitored.voltage_limits.names)
    by_current = weighted(summed.current, sums.values * state[summed.conductor].conj())
    heading = direction(monitored.rated.currents(state), _NO_CURRENT)
    heading = np.where(heading == 0, direction(state[monitored.rated.conductor]), heading)
    return Entries.joined(
        Entries(sums.rows[by_current.rows], by_current.columns, by_current.values),
        Entries(sums.rows, summed.conductor, sums.values * summed.currents(state).conj()),
        weighted(
            monitored.voltage, 2 * monitored.voltage.times(state, voltages).conj(), first_voltage
        ),
        *(
            weighted(
                monitored.rated.current, axis.conj(), first_voltage + voltages + nth * len(axis)
            )
            for nth, axis in enumerate(_axes(monitored, flow) if resolved else [heading])
        ),
    )
