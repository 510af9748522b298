"""The wires of a feeder, in one form for every file format and every kind of device.

Each *conductor* of a node has a voltage V, and each *path* through a branch (a wire of a line, a
pair of windings) a current I. With the source's emf E and the currents J that ports inject:

    shunt @ V + incidence.T @ I = J        the current law, at each conductor
    incidence @ V - impedance @ I = -E     the voltage law, along each path

Eliminating I gives Ybus, the nodal admittance matrix. I is kept, as a switch's flow would otherwise
be a huge admittance times a tiny voltage difference. The *state* is [V, I]. Everything is per unit
of the node's line-to-neutral voltage and of 1 MVA, so that a power reads as MW + j Mvar.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gridseam.arrays import Complexes, Flags, Floats, Indices

GROUND = -1
"""Stands for a conductor's index."""
SOURCE = -1
"""Stands for a branch's index: the source's own impedance."""
ANCHOR = -2
"""Stands for a branch's index: a path that only fixes the level of voltages that would float."""
NO_BRANCH = -3
"""The owner of a shunt that stands alone, such as a capacitor bank."""
OPEN_END = 1_000_000
"""Conductors from this number up are the loose ends at open switches."""
LIVE_PU = 0.2
"""Below this at no load, a conductor is a neutral or has no path to the source."""
PHASE_LETTERS = {1: "a", 2: "b", 3: "c"}


@dataclass(frozen=True, eq=False)
class Nodes:
    names: tuple[str, ...]
    base_kv: Floats
    """Line to neutral."""
    x: Floats
    """NaN where the file gives no coordinates; likewise `y`."""
    y: Floats
    vmin: Floats
    """The file's own limit per unit, else 0.95; likewise `vmax` and 1.05."""
    vmax: Floats
    limited: Flags
    """False where the grid sets the voltage: above the feeder head, and at an ideal source."""

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def index(self) -> dict[str, int]:
        """By name in lower case."""
        return {name.lower(): node for node, name in enumerate(self.names)}


@dataclass(frozen=True, eq=False)
class Branches:
    names: tuple[str, ...]
    start: Indices
    """The node at which its flow is measured; `end` is the other."""
    end: Indices
    rating_mva: Floats
    """On each phase, at nominal voltage. Infinite unless the file states it."""
    in_service: Flags

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Entries:
    """A sparse matrix as a list, in which repeats add up."""

    rows: Indices
    columns: Indices
    values: Complexes

    def where(self, keep: Flags) -> "Entries":
        return Entries(self.rows[keep], self.columns[keep], self.values[keep])

    def matrix(self, rows: int, columns: int) -> sparse.csr_array:
        return sparse.csr_array((self.values, (self.rows, self.columns)), shape=(rows, columns))

    def times(self, vector: Complexes, rows: int) -> Complexes:
        product = np.zeros(rows, complex)
        np.add.at(product, self.rows, self.values * vector[self.columns])
        return product

    @staticmethod
    def joined(*parts: "Entries") -> "Entries":
        return Entries(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
        )


@dataclass(frozen=True, eq=False)
class Circuit:
    nodes: Nodes
    branches: Branches
    conductor_node: Indices
    conductor_number: Indices
    """1, 2 and 3 are phases a, b and c. A neutral has a higher number."""
    incidence: Entries
    """Paths by conductors: 1 and -1 along a line, and turns ratios through a transformer."""
    impedance: Entries
    emf: Complexes
    path_branch: Indices
    shunt: Entries
    shunt_branch: Indices
    source_node: int
    head_branches: Indices
    """The substation transformers, whose `end` is the feeder head. Without any, the source is."""

    @property
    def conductors(self) -> int:
        return len(self.conductor_node)

    @property
    def size(self) -> int:
        """The length of the state."""
        return self.conductors + len(self.emf)

    def series_laws(self) -> Entries:
        """Both laws without the shunts, as a matrix on the state."""
        paths, ends = self.incidence.rows + self.conductors, self.incidence.columns
        drop = self.impedance
        return Entries.joined(
            Entries(ends, paths, self.incidence.values),
            Entries(paths, ends, self.incidence.values),
            Entries(drop.rows + self.conductors, drop.columns + self.conductors, -drop.values),
        )

    def driving(self) -> Complexes:
        """The right-hand side of both laws when no port injects."""
        return np.concatenate([np.zeros(self.conductors), -self.emf])


def direction(phasors: Complexes, least: float = LIVE_PU) -> Complexes:
    """Phasors of length one, and zero for those that are too short to have a direction."""
    size = np.abs(phasors)
    return np.where(size > least, phasors / np.maximum(size, least), 0)
