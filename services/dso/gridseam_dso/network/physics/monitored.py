"""Where a feeder is measured, and the limits on what is measured there, under either model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gridseam.arrays import Complexes, Floats, Indices
from gridseam.errors import InputError
from gridseam_dso.network.circuit import LIVE_PU, PHASE_LETTERS, SOURCE, Entries, direction
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.network import Network
from gridseam_dso.network.physics.linearisation import FeederLimits, LimitKind, Limits

_FAR_PU = 1e6


@dataclass(frozen=True, eq=False)
class Terminals:
    """Conductors at which the current into a branch is measured."""

    branch: Indices
    conductor: Indices
    current: Entries
    """Terminals by state. The entries on voltages are the branch's own shunt."""

    def __len__(self) -> int:
        return len(self.branch)

    def currents(self, state: Complexes) -> Complexes:
        return self.current.times(state, len(self))


@dataclass(frozen=True, eq=False)
class MonitoredLimits:
    """The quantities are, in this order: sums of real power, voltages, and rated flows."""

    summed: Terminals
    sums: Entries
    """Sums by terminals of `summed`: the export, phase differences, derated branches' flows."""
    sum_limits: Limits
    voltage: Entries
    """Limited ports by conductors, per unit of the port's own nominal voltage."""
    voltage_limits: Limits
    rated: Terminals
    rated_names: list[str]
    ratings: Floats

    def limits(self, flows: Sequence[str]) -> Limits:
        """With one quantity at each rated terminal for each of `flows`, such as "real flow"."""
        names = [f"{flow} on {name}" for flow in flows for name in self.rated_names]
        ratings = np.tile(self.ratings, len(flows))
        rated = _limits(names, LimitKind.FLOW, -ratings, ratings)
        return _joined(self.sum_limits, self.voltage_limits, rated)


@dataclass(frozen=True, kw_only=True)
class SensedLimits(FeederLimits):
    """With the voltages that regulators' relays see. They follow the others, and are unbounded."""

    sensors: Entries
    """Relays by state."""
    sensor_names: tuple[str, ...]


def limits_key(limits: FeederLimits) -> tuple[object, ...]:
    derated = tuple(sorted(limits.branch_mw.items()))
    sensors = limits.sensors if isinstance(limits, SensedLimits) else None
    return limits.vmin, limits.vmax, limits.balanced, limits.substation_mw, derated, sensors


def monitor(feeder: Feeder, limits: FeederLimits) -> MonitoredLimits:
    network, branches = feeder.network, feeder.branches
    rated = branch_terminals(network, np.flatnonzero(np.isfinite(branches.rating_mva)))
    numbers = network.circuit.conductor_number[rated.conductor]
    rated_names = [
        f"{branches.names[branch]}.{PHASE_LETTERS[number]}"
        for branch, number in zip(rated.branch.tolist(), numbers.tolist(), strict=True)
    ]
    return MonitoredLimits(
        *_sums(feeder, limits),
        *_voltages(network, limits),
        rated,
        rated_names,
        branches.rating_mva[rated.branch],
    )


def nominal_voltages(network: Network) -> Floats:
    """Across each port: 1 to neutral, root 3 between phases, and 2 across a centre tap."""
    span = np.abs(network.ports.across(direction(network.no_load)))
    return np.select([span < 1.3, span < 1.95], [1, np.sqrt(3)], 2)


def branch_terminals(network: Network, branches: Indices) -> Terminals:
    """Each live phase at the start of these branches."""
    return terminals_at(network, branches, network.circuit.branches.start[branches])


def head_terminals(network: Network) -> Terminals:
    """Power into these is exported."""
    head = network.circuit.head_branches
    if not len(head):
        return source_terminals(network)
    return terminals_at(network, head, network.circuit.branches.end[head])


def source_terminals(network: Network) -> Terminals:
    return terminals_at(network, np.array([SOURCE]), np.array([network.circuit.source_node]))


def terminals_at(network: Network, branches: Indices, nodes: Indices) -> Terminals:
    """Each live phase of these branches, each at its own node."""
    circuit, count = network.circuit, network.circuit.conductors
    paths = circuit.incidence
    into = Entries.joined(Entries(paths.columns, paths.rows + count, paths.values), circuit.shunt)
    owner = np.concatenate([circuit.path_branch[paths.rows], circuit.shunt_branch])
    # The three places at the end are those of the negative indices that stand for no branch.
    measured_at = np.full(len(circuit.branches) + 3, -1)
    measured_at[branches] = nodes
    is_phase = (circuit.conductor_number <= 3) & (np.abs(network.no_load[:count]) > LIVE_PU)
    keep = (measured_at[owner] == circuit.conductor_node[into.rows]) & is_phase[into.rows]
    keys, terminal = np.unique(owner[keep] * count + into.rows[keep], return_inverse=True)
    current = Entries(terminal, into.columns[keep], into.values[keep])
    return Terminals(keys // count, keys % count, current)


def _sums(feeder: Feeder, limits: FeederLimits) -> tuple[Terminals, Entries, Limits]:
    network = feeder.network
    source = source_terminals(network)
    most = np.inf if limits.substation_mw is None else limits.substation_mw
    sums = [("export at the substation", LimitKind.SUBSTATION, most, source, np.ones(len(source)))]
    if limits.balanced:
        head = head_terminals(network)
        numbers = network.circuit.conductor_number[head.conductor]
        present = np.unique(numbers).tolist()
        for one, other in pairwise(present):
            name = f"balance of phases {PHASE_LETTERS[one]} and {PHASE_LETTERS[other]}"
            weights = 1.0 * (numbers == one) - (numbers == other)
            sums.append((name, LimitKind.BALANCE, 0.0, head, weights))
    derated: dict[int, float] = {}
    found = feeder.find_branches(limits.branch_mw).tolist() if limits.branch_mw else []
    for branch, mw in zip(found, limits.branch_mw.values(), strict=True):
        derated[branch] = min(mw, derated.get(branch, np.inf))
    for branch, mw in sorted(derated.items()):
        ends = branch_terminals(network, np.array([branch]))
        name = f"total flow on {feeder.branches.names[branch]}"
        sums.append((name, LimitKind.FLOW, mw, ends, np.ones(len(ends))))
    names, kinds, bounds, parts, factors = zip(*sums, strict=True)
    for name, bound in zip(names, bounds, strict=True):
        if not bound >= 0:
            raise InputError.at(name, f"the limit must be zero or more, not {bound}")
    summed = _stacked(parts)
    rows = np.repeat(np.arange(len(sums)), [len(part) for part in parts])
    matrix = Entries(rows, np.arange(len(summed)), np.concatenate(factors).astype(complex))
    upper = np.array(bounds, float)
    return summed, matrix, Limits(names, np.array(kinds, np.intp), 0.0 - upper, upper)


def _voltages(network: Network, limits: FeederLimits) -> tuple[Entries, Limits]:
    ports, nodes = network.ports, network.circuit.nodes
    limited = ports.listed & nodes.limited[ports.node_index]
    chosen = np.flatnonzero(limited)
    at = ports.node_index[chosen]
    if limits.vmin is not None and limits.vmin > 2:
        raise InputError.at("vmin", f"is per unit, such as 0.95, and cannot be {limits.vmin:g}")
    low = nodes.vmin[at] if limits.vmin is None else np.full(len(at), float(limits.vmin))
    high = nodes.vmax[at] if limits.vmax is None else np.full(len(at), float(limits.vmax))
    for bad in np.flatnonzero(~((low >= 0) & (low <= high)))[:1]:
        where = f"{low[bad]:g} and {high[bad]:g} pu at node {nodes.names[at[bad]]}"
        raise InputError.at("vmin", f"must lie between zero and vmax, and they are {where}")
    across = ports.incidence.where(limited[ports.incidence.rows])
    per_unit = across.values / nominal_voltages(network)[across.rows]
    names = [f"voltage at {ports.nodes[port]}.{ports.phases[port]}" for port in chosen.tolist()]
    voltage = Entries(np.searchsorted(chosen, across.rows), across.columns, per_unit)
    if isinstance(limits, SensedLimits):
        relays, count = limits.sensors, len(limits.sensor_names)
        voltage = Entries.joined(voltage, replace(relays, rows=relays.rows + len(names)))
        names += [f"voltage at {name}" for name in limits.sensor_names]
        low, high = np.append(low, np.zeros(count)), np.append(high, np.full(count, _FAR_PU))
    return voltage, _limits(names, LimitKind.VOLTAGE, *np.minimum([low, high], _FAR_PU) ** 2)


def _stacked(parts: Sequence[Terminals]) -> Terminals:
    starts = np.cumsum([0, *map(len, parts)])
    currents = (
        Entries(part.current.rows + start, part.current.columns, part.current.values)
        for part, start in zip(parts, starts, strict=False)
    )
    return Terminals(
        np.concatenate([part.branch for part in parts]),
        np.concatenate([part.conductor for part in parts]),
        Entries.joined(*currents),
    )


def _limits(names: list[str], kind: LimitKind, lower: Floats, upper: Floats) -> Limits:
    return Limits(names, np.full(len(names), kind, np.intp), lower, upper)


def _joined(*parts: Limits) -> Limits:
    return Limits(
        [name for part in parts for name in part.names],
        np.concatenate([part.kinds for part in parts]),
        np.concatenate([part.lower for part in parts]),
        np.concatenate([part.upper for part in parts]),
    )
