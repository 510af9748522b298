"""Puts a feeder together element by element. Every reader fills in one of these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridseam.arrays import Complexes, Flags, Floats, Indices
from gridseam.errors import InputError
from gridseam.input_limits import MAX_NODES
from gridseam_dso.network.circuit import (
    GROUND,
    NO_BRANCH,
    SOURCE,
    Branches,
    Circuit,
    Entries,
    Nodes,
    direction,
)
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.loads import LoadModel, Loads
from gridseam_dso.network.network import Network, energise

BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))
"""Phases a, b and c at one per unit."""
CONSTANT_POWER = LoadModel()


@dataclass
class DraftNode:
    name: str
    base_kv: float
    x: float = math.nan
    y: float = math.nan
    vmin: float = 0.95
    vmax: float = 1.05
    limited: bool = True


@dataclass
class _Blocks:
    """Small dense blocks of a sparse matrix."""

    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    values: list[complex] = field(default_factory=list)

    def add(self, rows: Sequence[int], columns: Sequence[int], block: Complexes | Floats) -> None:
        for row, line in zip(rows, block.tolist(), strict=True):
            for column, value in zip(columns, line, strict=True):
                if value and GROUND not in (row, column):
                    self.rows.append(row)
                    self.columns.append(column)
                    self.values.append(value)

    def entries(self) -> Entries:
        places = np.array(self.rows, np.intp), np.array(self.columns, np.intp)
        return Entries(*places, np.array(self.values, complex))


class Draft:
    """Takes everything per unit, as `circuit` defines it."""

    def __init__(self) -> None:
        self.nodes: list[DraftNode] = []
        self.notes: list[str] = []
        self.head_branches: list[int] = []
        self._conductors: dict[tuple[int, int], int] = {}
        self._branches: list[tuple[str, int, int, float, bool]] = []
        self._incidence, self._impedance, self._shunt = _Blocks(), _Blocks(), _Blocks()
        self._emf: list[complex] = []
        self._path_branch: list[int] = []
        self._shunt_branch: list[int] = []
        self._source_node = 0
        self._terms: list[tuple[Sequence[int], complex, LoadModel, bool, int]] = []
        self._load_names: dict[str, int] = {}

    def add_node(self, node: DraftNode) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def conductors(self, node: int, numbers: Sequence[int] = (1, 2, 3)) -> list[int]:
        """Number 0 is the ground."""
        known = self._conductors
        if len(known) > MAX_NODES:
            raise InputError.at("", f"a feeder may have at most {MAX_NODES:,} node-phases")
        return [known.setdefault((node, n), len(known)) if n else GROUND for n in numbers]

    def add_branch(
        self, name: str, start: int, end: int, rating_mva: float, in_service: bool = True
    ) -> int:
        self._branches.append((name, start, end, rating_mva, in_service))
        return len(self._branches) - 1

    def add_paths(
        self, branch: int, conductors: Sequence[int], incidence: Floats, impedance: Complexes
    ) -> None:
        paths = range(len(self._emf), len(self._emf) + len(impedance))
        self._incidence.add(paths, conductors, incidence)
        self._impedance.add(paths, paths, impedance)
        self._emf += [0j] * len(paths)
        self._path_branch += [branch] * len(paths)

    def add_source(
        self, node: int, conductors: Sequence[int], emf: Complexes, impedance: Complexes
    ) -> None:
        """`conductors` are those of its terminal, then those of its star point."""
        phases = np.eye(len(emf))
        self.add_paths(SOURCE, conductors, np.hstack([-phases, phases]), impedance)
        self._emf[-len(emf) :] = emf.tolist()
        self._source_node = node
        if not impedance.any():
            self.nodes[node].limited = False

    def add_shunt(
        self, conductors: Sequence[int], admittance: Complexes, branch: int = NO_BRANCH
    ) -> None:
        self._shunt.add(conductors, conductors, admittance)
        self._shunt_branch += [branch] * (len(self._shunt.rows) - len(self._shunt_branch))

    def add_load(
        self,
        ends: Sequence[int],
        power: complex,
        model: LoadModel = CONSTANT_POWER,
        *,
        name: str = "",
        is_generator: bool = False,
    ) -> None:
        """Between two conductors."""
        if power:
            element = self._load_names.setdefault(name, len(self._load_names)) if name else -1
            self._terms.append((ends, power, model, is_generator, element))

    def finish(self) -> Feeder:
        ends, power, models, is_generator, element = _columns(self._terms, 5)
        return assemble(
            self._circuit(),
            np.array(ends, np.intp).reshape(-1, 2),
            np.array(power, complex),
            np.array(models, float).reshape(-1, len(CONSTANT_POWER)),
            np.array(is_generator, bool),
            notes=self.notes,
            element=np.array(element, np.intp),
            names=tuple(self._load_names),
        )

    def _circuit(self) -> Circuit:
        names, start, end, rating, in_service = _columns(self._branches, 5)
        conductor_node, conductor_number = np.array(list(self._conductors), np.intp).T
        return Circuit(
            nodes=as_nodes(self.nodes),
            branches=Branches(
                names,
                np.array(start, np.intp),
                np.array(end, np.intp),
                np.array(rating, float),
                np.array(in_service, bool),
            ),
            conductor_node=conductor_node,
            conductor_number=conductor_number,
            incidence=self._incidence.entries(),
            impedance=self._impedance.entries(),
            emf=np.array(self._emf, complex),
            path_branch=np.array(self._path_branch, np.intp),
            shunt=self._shunt.entries(),
            shunt_branch=np.array(self._shunt_branch, np.intp),
            source_node=self._source_node,
            head_branches=np.array(self.head_branches, np.intp),
        )


def assemble(
    circuit: Circuit,
    ends: Indices,
    power: Complexes,
    models: Floats,
    is_generator: Flags,
    *,
    notes: Sequence[str],
    element: Indices | None = None,
    names: tuple[str, ...] = (),
) -> Feeder:
    """The feeder with load between these pairs of conductors. `Loads` explains the columns."""
    network, ports = energise(circuit, ends)
    element = np.full(len(ports), -1) if element is None else element
    loads = Loads(ports, power, models, is_generator, element).where(ports >= 0)
    return Feeder(network, loads, names, (*notes, *_conductance_notes(network)))


def as_nodes(nodes: Sequence[DraftNode]) -> Nodes:
    names, *numbers, limited = _columns([tuple(vars(node).values()) for node in nodes], 7)
    base_kv, x, y, vmin, vmax = np.array(numbers, float)
    return Nodes(names, base_kv, x, y, vmin, vmax, np.array(limited, bool))


def _columns(rows: Sequence[tuple[Any, ...]], count: int) -> list[tuple[Any, ...]]:
    return list(zip(*rows, strict=True)) or [()] * count


def _conductance_notes(network: Network) -> list[str]:
    shunt, nominal = network.circuit.shunt, direction(network.no_load)
    kw = 1e3 * (nominal[shunt.rows].conj() * shunt.values * nominal[shunt.columns]).sum().real
    if abs(kw) < 1e-3:
        return []
    return [
        f"transformer cores and other shunt conductance draw {kw:.4g} kW at 1 pu; "
        "the ac model counts that as a loss, and the lossless model leaves it out"
    ]
