"""A circuit made ready for use: no voltage left floating, solved at no load, with its ports."""

import zlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from gridseam.arrays import Complexes, Flags, Floats, Indices
from gridseam.errors import InputError
from gridseam_dso.network.circuit import ANCHOR, Circuit, Entries
from gridseam_dso.network.factors import THIN, Order, elimination_order
from gridseam_dso.network.packing import pack, unpack
from gridseam_dso.network.ports import Ports, find_ports

T = TypeVar("T")
MAX_LOOPS = 2_000
"""Far more than a meshed city network has. The time to factorise grows with their cube."""
_MOST_FLOATING_LEVELS = 50
_MOST_KEPT = 8


@dataclass(frozen=True, eq=False)
class Network:
    """All of a feeder but its load, so that what is derived from it outlasts an interval."""

    circuit: Circuit
    ports: Ports
    no_load: Complexes
    """The state with no load and no shunts."""
    order: Order

    @cached_property
    def packed(self) -> bytes:
        return zlib.compress(pack(self), 1)

    @cached_property
    def _kept(self) -> dict[Hashable, Any]:
        return {}

    def keep(self, key: Hashable, build: Callable[[], T]) -> T:
        """What `build` gives, made once for this key while it stays among those last used."""
        found: T | None = self._kept.pop(key, None)
        self._kept[key] = found = build() if found is None else found
        for stale in list(self._kept)[:-_MOST_KEPT]:
            self._kept.pop(stale, None)
        return found


@lru_cache(maxsize=16)
def unpacked(packed: bytes) -> Network:
    """The same object for the same bytes, so that a worker factorises a feeder only once."""
    network = unpack(Network, zlib.decompress(packed))
    vars(network)["packed"] = packed
    return network


def energise(circuit: Circuit, load_ends: Indices) -> tuple[Network, Indices]:
    """The network, and the port of each load: -1 for one that has no path to the source."""
    _require_few_loops(circuit)
    circuit, floating = _without_drift(circuit)
    laws = circuit.series_laws().matrix(circuit.size, circuit.size)
    try:
        no_load = splu(laws.tocsc(), **THIN).solve(circuit.driving())
    except RuntimeError:
        raise InputError.at("", "some branches without impedance form a loop") from None
    if not np.isfinite(no_load).all():
        raise InputError.at("", "the voltages at no load are not finite; check the impedances")
    ports, load_ports = find_ports(circuit, no_load, floating, load_ends)
    return Network(circuit, ports, no_load, elimination_order(circuit)), load_ports


def with_paths(circuit: Circuit, keep: Flags) -> Circuit:
    renumbered = np.cumsum(keep) - 1
    incidence = circuit.incidence.where(keep[circuit.incidence.rows])
    drop = circuit.impedance.where(keep[circuit.impedance.rows] & keep[circuit.impedance.columns])
    return replace(
        circuit,
        incidence=replace(incidence, rows=renumbered[incidence.rows]),
        impedance=Entries(renumbered[drop.rows], renumbered[drop.columns], drop.values),
        emf=circuit.emf[keep],
        path_branch=circuit.path_branch[keep],
    )


def _require_few_loops(circuit: Circuit) -> None:
    branches = circuit.branches
    ends = np.sort([branches.start, branches.end], axis=0)[:, branches.start != branches.end]
    if np.unique(ends, axis=1).shape[1] - len(circuit.nodes) >= MAX_LOOPS:
        raise InputError.at("", f"a feeder may have at most {MAX_LOOPS:,} loops")


def _without_drift(circuit: Circuit) -> tuple[Circuit, Flags]:
    """The circuit with anchors, and the conductors that would float without them."""
    floating = np.zeros(circuit.conductors, bool)
    for _ in range(_MOST_FLOATING_LEVELS):
        if not (drift := _drift(circuit)).any():
            return circuit, floating
        floating |= drift != 0
        circuit = _anchored(circuit, drift)
    raise InputError.at("", "too many ungrounded parts lie one behind another")


def _drift(circuit: Circuit) -> Floats:
    """A shift of the voltages that no path would notice, or zeros if there is none.

    Delta secondaries, loose star points and parts cut off from the source all have one. Inverse
    iteration finds it without knowing the devices.
    """
    incidence = circuit.incidence.matrix(len(circuit.emf), circuit.conductors).real
    stiffness = incidence.T @ incidence
    shift = 1e-13 * np.maximum(stiffness.diagonal(), 1)
    try:
        factors = splu((stiffness + sparse.diags_array(shift)).tocsc(), **THIN)
    except RuntimeError:
        raise InputError.at("", "a turns ratio is absurd; check the taps and kV") from None
    drift: Floats = np.random.default_rng(0).uniform(1, 2, circuit.conductors)
    for _ in range(5):
        drift = factors.solve(shift * drift)
    return np.where(np.abs(drift) > 1e-6, drift, 0)


def _anchored(circuit: Circuit, drift: Floats) -> Circuit:
    """In each drifting part, holds the mean voltage of one node at zero."""
    loose = np.flatnonzero(drift)
    ties = abs(circuit.incidence.matrix(len(circuit.emf), circuit.conductors))[:, loose]
    count, part = csgraph.connected_components(ties.T @ ties, directed=False)
    nodes = circuit.conductor_node[loose]
    # The node with the most wires, so that the mean of three phases is what is held.
    ranked = np.lexsort((nodes, -np.bincount(nodes)[nodes], part))
    chosen = nodes[ranked[np.searchsorted(part[ranked], np.arange(count))]]
    held = nodes == chosen[part]
    weights = np.sign(drift[loose[held]]).astype(complex)
    anchors = Entries(len(circuit.emf) + part[held], loose[held], weights)
    return replace(
        circuit,
        incidence=Entries.joined(circuit.incidence, anchors),
        emf=np.append(circuit.emf, np.zeros(count)),
        path_branch=np.append(circuit.path_branch, np.full(count, ANCHOR)),
    )
