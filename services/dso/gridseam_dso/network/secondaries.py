"""Finds the primary phase of each single-phase secondary, whose own legs are called a and b."""

import numpy as np

from gridseam_dso.network.circuit import LIVE_PU, PHASE_LETTERS
from gridseam_dso.network.network import Network

_PAIRS = {(1, 2): "a-b", (2, 3): "b-c", (1, 3): "c-a"}
_IN_LINE = 1e-2
"""The sine of the angle between two voltages that come from one winding."""


def primary_phases(network: Network) -> dict[str, str]:
    """Such as "c" or "b-c", by node, where that differs from the node's own phases."""
    circuit, voltage = network.circuit, network.no_load.tolist()
    nodes, numbers = circuit.conductor_node.tolist(), circuit.conductor_number.tolist()
    live = {c for c, n in enumerate(numbers) if n <= 3 and abs(voltage[c]) > LIVE_PU}
    at_node: dict[int, list[int]] = {}
    for conductor in live:
        at_node.setdefault(nodes[conductor], []).append(conductor)
    owners = circuit.path_branch[circuit.incidence.rows].tolist()
    of_branch: dict[int, set[int]] = {}
    for branch, conductor in zip(owners, circuit.incidence.columns.tolist(), strict=True):
        if branch >= 0 and conductor in live:
            of_branch.setdefault(branch, set()).add(conductor)
    taps: dict[int, dict[int, set[int]]] = {}  # From a node to each neighbour, on these phases.
    for ends in of_branch.values():
        for near, far in ((near, far) for near in ends for far in ends):
            taps.setdefault(nodes[near], {}).setdefault(nodes[far], set()).add(numbers[near])

    fed_by, reached = {circuit.source_node: ""}, [circuit.source_node]
    for node in reached:
        for far, phases in taps.get(node, {}).items():
            if far not in fed_by:
                angles = np.angle([voltage[conductor] for conductor in at_node[far]])
                is_single = np.abs(np.sin(angles - angles[0])).max() < _IN_LINE
                fed_by[far] = (fed_by[node] or _label(phases)) if is_single else ""
                reached.append(far)
    return {
        circuit.nodes.names[node]: phase
        for node, phase in fed_by.items()
        if phase and [phase] != [PHASE_LETTERS[numbers[conductor]] for conductor in at_node[node]]
    }


def _label(numbers: set[int]) -> str:
    if len(numbers) == 1:
        return PHASE_LETTERS[min(numbers)]
    return _PAIRS[min(numbers), max(numbers)] if len(numbers) == 2 else ""
