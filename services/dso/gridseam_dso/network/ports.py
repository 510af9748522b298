"""Where power enters a feeder: one phase of a node against its neutral, or a pair of phases."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridseam.arrays import Complexes, Flags, Indices
from gridseam_dso.network.circuit import GROUND, LIVE_PU, OPEN_END, PHASE_LETTERS, Circuit, Entries

_PAIRS = ((1, 2), (2, 3), (3, 1))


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
    found = list(_standard_ports(circuit, no_load, floating))
    known = {frozenset(port[:2]): index for index, port in enumerate(found)}
    voltage = np.append(no_load[: circuit.conductors], 0)
    numbers = np.append(circuit.conductor_number, 0)
    load_ports = np.full(len(load_ends), -1)
    for load, ends in enumerate(load_ends.tolist()):
        if abs(voltage[ends[0]] - voltage[ends[1]]) < LIVE_PU:
            continue
        if frozenset(ends) not in known:
            plus, minus = ends if abs(voltage[ends[0]]) > LIVE_PU else ends[::-1]
            label = "-".join(PHASE_LETTERS.get(n, str(n)) for n in numbers[[plus, minus]].tolist())
            known[frozenset(ends)] = len(found)
            found.append((plus, minus, label, False))
        load_ports[load] = known[frozenset(ends)]
    pluses = np.array([port[0] for port in found], np.intp)
    nodes = circuit.conductor_node[pluses]
    ports = Ports(
        nodes=tuple(circuit.nodes.names[node] for node in nodes.tolist()),
        phases=tuple(port[2] for port in found),
        listed=np.array([port[3] for port in found], bool),
        node_index=nodes,
        plus=pluses,
        minus=np.array([port[1] for port in found], np.intp),
    )
    return ports, load_ports


def _standard_ports(
    circuit: Circuit, no_load: Complexes, floating: Flags
) -> Iterator[tuple[int, int, str, bool]]:
    voltage = no_load.tolist()
    can_return = _can_return_current(circuit)
    wires: dict[int, dict[int, int]] = {}
    for conductor, node in enumerate(circuit.conductor_node.tolist()):
        wires.setdefault(node, {})[int(circuit.conductor_number[conductor])] = conductor
    for _, at_node in sorted(wires.items()):
        numbered = sorted(at_node.items())
        phases = {n: c for n, c in numbered if n <= 3 and abs(voltage[c]) > LIVE_PU}
        floats = any(floating[c] for c in phases.values())
        neutrals = [
            c
            for n, c in numbered
            if n > 3 and abs(voltage[c]) < LIVE_PU and can_return[c] and floating[c] == floats
        ]
        has_return = bool(neutrals) or not floats
        if has_return:
            for number, conductor in phases.items():
                yield conductor, (neutrals or [GROUND])[0], PHASE_LETTERS[number], True
        for one, other in _PAIRS:
            if one in phases and other in phases:
                label = f"{PHASE_LETTERS[one]}-{PHASE_LETTERS[other]}"
                if abs(voltage[phases[one]] - voltage[phases[other]]) > LIVE_PU:
                    yield phases[one], phases[other], label, not has_return


def _can_return_current(circuit: Circuit) -> Flags:
    """A wire or a secondary's star point can; the loose star point of a primary cannot."""
    paths, conductors = circuit.incidence.rows, circuit.incidence.columns
    branch = circuit.path_branch[paths]
    ends = np.append(circuit.branches.end, [-1, -1])
    is_wire = (np.bincount(paths)[paths] <= 2) & (branch >= -1)
    can = np.zeros(circuit.conductors, bool)
    can[conductors[is_wire | (ends[branch] == circuit.conductor_node[conductors])]] = True
    return can & (circuit.conductor_number < OPEN_END)
