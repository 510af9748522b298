"""Where power enters a feeder: one phase of a node against its neutral, or a pair of phases."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridseam.arrays import Complexes, Flags, Indices
from gridseam_dso.network.circuit import GROUND, LIVE_PU, OPEN_END, PHASE_LETTERS, Circuit, Entries

_LABELS = ("a", "b", "c", "a-b", "b-c", "c-a")


@dataclass(frozen=True, eq=False)
class Ports:
    nodes: tuple[str, ...]
    phases: tuple[str, ...]
    """ "a" or "a-b". A load wired in some other way has a port of its own, such as "a-0"."""
    listed: Flags
    """Prices are published and voltage is limited here: line to neutral, or line to line where the
    node is ungrounded. The other ports are there so that an "a-b" offer can stand anywhere."""
    node_index: Indices
    plus: Indices
    """The conductor into which the current is injected; it returns by `minus`."""
    minus: Indices

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def at_node(self) -> dict[int, dict[str, int]]:
        """Each energised node's ports, by their phases."""
        found: dict[int, dict[str, int]] = {}
        for port, node in enumerate(self.node_index.tolist()):
            found.setdefault(node, {})[self.phases[port]] = port
        return found

    @cached_property
    def incidence(self) -> Entries:
        """Ports by conductors."""
        ends = np.concatenate([self.plus, self.minus])
        signs = np.repeat([1 + 0j, -1 + 0j], len(self))
        return Entries(np.tile(np.arange(len(self)), 2), ends, signs).where(ends != GROUND)

    def across(self, voltages: Complexes) -> Complexes:
        """The voltage across each port, from a state or from its voltages alone."""
        return voltages[self.plus] - np.where(self.minus == GROUND, 0, voltages[self.minus])


def find_ports(
    circuit: Circuit, no_load: Complexes, floating: Flags, load_ends: Indices
) -> tuple[Ports, Indices]:
    """The ports of every energised node, and the port of each load: -1 if it has no voltage."""
    voltage = np.append(no_load[: circuit.conductors], 0)
    ends, listed, labels = _standard_ports(circuit, voltage, floating)
    live = abs(voltage[load_ends[:, 0]] - voltage[load_ends[:, 1]]) >= LIVE_PU
    standard, ends = len(ends), np.concatenate([ends, load_ends[live]])
    # The first of the ports and loads between each two conductors makes their port.
    pair = (ends.min(axis=1) + 1) * len(voltage) + ends.max(axis=1)
    _, firsts, group = np.unique(pair, return_index=True, return_inverse=True)
    makers = np.sort(firsts)
    load_ports = np.full(len(load_ends), -1)
    load_ports[live] = makers.searchsorted(firsts[group[standard:]])

    ends, numbers = ends[makers], np.append(circuit.conductor_number, 0)
    ends = np.where(abs(voltage[ends[:, :1]]) > LIVE_PU, ends, ends[:, ::-1])
    for wires in numbers[ends[standard:]].tolist():
        labels.append("-".join(PHASE_LETTERS.get(wire, str(wire)) for wire in wires))
    plus, minus = ends.T.copy()
    nodes = circuit.conductor_node[plus]
    ports = Ports(
        nodes=tuple(circuit.nodes.names[node] for node in nodes.tolist()),
        phases=tuple(labels),
        listed=np.pad(listed, (0, len(ends) - standard)),
        node_index=nodes,
        plus=plus,
        minus=minus,
    )
    return ports, load_ports


def _standard_ports(
    circuit: Circuit, voltage: Complexes, floating: Flags
) -> tuple[Indices, Flags, list[str]]:
    """Node by node, those of `_LABELS` that it has: their conductors, if listed, and label."""
    node, number = circuit.conductor_node, circuit.conductor_number
    size = abs(voltage[:-1])
    phases = np.full((len(circuit.nodes), 3), GROUND)
    live = np.flatnonzero((number <= 3) & (size > LIVE_PU))
    phases[node[live], number[live] - 1] = live
    has = phases != GROUND
    floats = (floating[phases] & has).any(axis=1)

    returns = (number > 3) & (size < LIVE_PU) & _can_return_current(circuit)
    neutrals = np.flatnonzero(returns & (floating == floats[node]))
    neutrals = neutrals[np.argsort(number[neutrals], kind="stable")]
    with_neutral, lowest = np.unique(node[neutrals], return_index=True)
    neutral = np.full_like(phases, GROUND)
    neutral[with_neutral] = neutrals[lowest, None]
    has_return = (neutral != GROUND) | ~floats[:, None]

    following = np.roll(phases, -1, axis=1)
    apart = (following != GROUND) & (abs(voltage[phases] - voltage[following]) > LIVE_PU)
    exists = np.hstack([has & has_return, has & apart])
    ends = np.stack([np.hstack([phases, phases]), np.hstack([neutral, following])], axis=-1)
    labels = [_LABELS[kind] for kind in exists.nonzero()[1].tolist()]
    return ends[exists], np.hstack([has_return, ~has_return])[exists], labels


def _can_return_current(circuit: Circuit) -> Flags:
    """A wire or a secondary's star point can; the loose star point of a primary cannot."""
    paths, conductors = circuit.incidence.rows, circuit.incidence.columns
    branch = circuit.path_branch[paths]
    ends = np.append(circuit.branches.end, [-1, -1])
    is_wire = (np.bincount(paths)[paths] <= 2) & (branch >= -1)
    can = np.zeros(circuit.conductors, bool)
    can[conductors[is_wire | (ends[branch] == circuit.conductor_node[conductors])]] = True
    return can & (circuit.conductor_number < OPEN_END)
