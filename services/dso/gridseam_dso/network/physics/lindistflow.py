"""Equation (9): the paper's lossless model, as the circuit's laws linearised at no load.

Let V0 be the voltages at no load, and let a power S inject the current conj(S / V0). Then:

- the current law, times V0, is the balance of real and reactive power: (9b) and (9c);
- the voltage law, with U = |V0|^2 + 2 Re(conj(V0) (V - V0)), is U_m = U_n - 2 (r P + x Q): (9f);
- a branch carries P + jQ = V0 conj(I), each within its rating: (9h) and (9i).

That is (9) on a radial feeder, and it needs nothing more for coupled phases, windings and loops.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from gridseam.arrays import Complexes, Floats
from gridseam_dso.network.circuit import LIVE_PU, Entries, direction
from gridseam_dso.network.factors import factorise, ordered_laws
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.network import Network
from gridseam_dso.network.physics.ac import quantities_at
from gridseam_dso.network.physics.affine import (
    Affine,
    Response,
    injection_matrix,
    reading_matrix,
    weighted,
)
from gridseam_dso.network.physics.linearisation import (
    EXPORT,
    FeederLimits,
    LimitKind,
    Limits,
)
from gridseam_dso.network.physics.monitored import MonitoredLimits, limits_key, monitor
from gridseam_dso.network.physics.powerflow import NoPowerFlowError, PowerFlow, at_firm_load

_PAST = 1e-9


def linearise(feeder: Feeder, limits: FeederLimits) -> Affine:
    unloaded = feeder.network.keep(
        ("lossless", limits_key(limits)), lambda: _unloaded(feeder, limits)
    )
    everywhere = np.arange(len(feeder.ports))
    base = unloaded.quantities(everywhere, -feeder.firm_load[:, None])[:, 0]
    bounds = unloaded.limits
    if limits.moves_false_limits:
        bounds = _moved_by_error(feeder, limits, bounds, base)
    return Affine(bounds, base, unloaded.response)


def state_at_firm_load(feeder: Feeder) -> Complexes:
    network = feeder.network
    turn, _, factors, injection = _laws(network)
    load = np.concatenate([feeder.firm_load.real, feeder.firm_load.imag])
    change = factors.solve(_shunt_currents(network, turn) - injection @ load)
    return network.no_load + turn * network.order.state(change)


def _moved_by_error(feeder: Feeder, limits: FeederLimits, bounds: Limits, base: Floats) -> Limits:
    """Where only this model has firm load past a limit, the limit keeps the room of AC physics."""
    checked = bounds.kinds != LimitKind.BALANCE
    high, low = checked & (base > bounds.upper + _PAST), checked & (base < bounds.lower - _PAST)
    if not (high | low).any() or (flow := _true_flow(feeder)) is None:
        return bounds
    true = quantities_at(feeder, limits, flow)
    # A rated terminal has one current there, and a real and a reactive flow here.
    first_rated = 2 * len(true) - len(base)
    true = np.append(true, true[first_rated:])
    true[first_rated:] *= np.sign(base[first_rated:])
    error = np.where((bounds.lower <= true) & (true <= bounds.upper), base - true, 0.0)
    return replace(bounds, lower=bounds.lower + low * error, upper=bounds.upper + high * error)


@lru_cache(maxsize=1)
def _true_flow(feeder: Feeder) -> PowerFlow | None:
    try:
        return at_firm_load(feeder)
    except NoPowerFlowError:
        return None


def _unloaded(feeder: Feeder, limits: FeederLimits) -> Affine:
    network, monitored = feeder.network, monitor(feeder, limits)
    bounds = monitored.limits(["real flow", "reactive flow"])
    turn, laws, factors, injection = _laws(network)
    gradient = _gradient(network, monitored)
    turned = Entries(gradient.rows, gradient.columns, gradient.values * turn[gradient.columns])
    of_state = reading_matrix(network, turned, len(bounds.names))
    charging = factors.solve(_shunt_currents(network, turn))
    base = _at_no_load(network, monitored, gradient) + of_state @ charging
    return Affine(bounds, base, Response(laws, factors, injection, of_state, is_lossless=True))


def _local_angles(network: Network) -> Complexes:
    """Measured against these, the unknowns are (9)'s own: magnitude and angle, and P and Q."""
    circuit = network.circuit
    turn = direction(network.no_load)
    turn[circuit.conductors :] = 0
    turn[circuit.conductors + circuit.incidence.rows] = turn[circuit.incidence.columns]
    return np.where(turn == 0, 1, turn)


class _Laws(NamedTuple):
    turn: Complexes
    matrix: sparse.csc_array
    factors: SuperLU
    injection: sparse.csc_array


def _laws(network: Network) -> _Laws:
    """(9b), (9c) and (9f), factorised once for each network."""

    def build() -> _Laws:
        turn, series = _local_angles(network), network.circuit.series_laws()
        values = turn[series.rows].conj() * series.values * turn[series.columns]
        matrix = ordered_laws(network.order, Entries(series.rows, series.columns, values))
        injection = injection_matrix(network, network.no_load, turn)
        return _Laws(turn, matrix, factorise(matrix), injection)

    return network.keep("lossless", build)


def _gradient(network: Network, monitored: MonitoredLimits) -> Entries:
    """Quantities by state: (9g), (9h), (9i) and the sums of real flow, the export aside."""
    v0, conductors = network.no_load, network.circuit.conductors
    sums, voltages, rated = (
        len(monitored.sum_limits.names),
        monitored.voltage_limits.names,
        monitored.rated,
    )
    flow = weighted(
        monitored.summed.current, monitored.sums.values * v0[monitored.summed.conductor].conj()
    )
    summed = Entries(monitored.sums.rows[flow.rows], flow.columns, flow.values)
    series = rated.current.where(rated.current.columns >= conductors)
    first_flow = sums + len(voltages)
    return Entries.joined(
        summed.where((summed.rows != EXPORT) & (summed.columns >= conductors)),
        weighted(monitored.voltage, 2 * monitored.voltage.times(v0, len(voltages)).conj(), sums),
        weighted(series, v0[rated.conductor].conj(), first_flow),
        weighted(series, 1j * v0[rated.conductor].conj(), first_flow + len(rated)),
    )


def _at_no_load(network: Network, monitored: MonitoredLimits, gradient: Entries) -> Floats:
    """Flows are zero, unless unequal taps drive a current round a loop."""
    sums, voltages = len(monitored.sum_limits.names), len(monitored.voltage_limits.names)
    values = gradient.times(network.no_load, sums + voltages + 2 * len(monitored.rated)).real
    values[sums : sums + voltages] /= 2
    return values


def _shunt_currents(network: Network, turn: Complexes) -> Floats:
    """Capacitors and line charging inject the power that they would at 1 pu."""
    circuit, size = network.circuit, np.abs(network.no_load)
    susceptance = Entries(
        circuit.shunt.rows, circuit.shunt.columns, circuit.shunt.values - circuit.shunt.values.real
    )
    at_nominal = -susceptance.times(direction(network.no_load), circuit.size)
    return network.order.right_side(at_nominal / turn / np.where(size > LIVE_PU, size, 1))
