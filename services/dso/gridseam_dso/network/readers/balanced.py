"""A feeder whose phases are built alike, from its positive- and zero-sequence data.

Each phase has a third of every load and rating. Without zero-sequence data the phases are not
coupled, so that equation (9) holds exactly.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridseam.arrays import Complexes, Flags, Floats, Indices
from gridseam.errors import InputError
from gridseam.input_limits import MAX_NODES
from gridseam_dso.network.circuit import GROUND, NO_BRANCH, SOURCE, Branches, Circuit, Entries
from gridseam_dso.network.feeder import Feeder, some_of
from gridseam_dso.network.loads import LoadModel
from gridseam_dso.network.readers.draft import (
    BALANCED,
    CONSTANT_POWER,
    DraftNode,
    as_nodes,
    assemble,
)
from gridseam_dso.network.readers.sources import choose_source

CONSTANT_CURRENT = LoadModel(exponent=1)
CONSTANT_IMPEDANCE = LoadModel(exponent=2)
WYE = ((1, 0), (2, 0), (3, 0))
DELTA = ((1, 2), (2, 3), (3, 1))
"""The legs of a load, by phase number; 0 is the ground."""

_ZERO_SEQUENCE = np.full((3, 3), 1 / 3)
_NEGATIVE_SEQUENCE = np.outer(BALANCED.conj(), BALANCED) / 3
_QUARTER_TURN = (np.roll(np.eye(3), -1, axis=1) - np.roll(np.eye(3), 1, axis=1)) / math.sqrt(3)
"""Advances the positive sequence by 90 degrees, and delays the negative one."""


class Pi(NamedTuple):
    """A pi section in one sequence."""

    impedance: complex
    start_shunt: complex = 0
    end_shunt: complex = 0


class Link(NamedTuple):
    """MATPOWER's branch: an ideal transformer at the start, then a pi section."""

    name: str
    start: int
    end: int
    positive: Pi
    ratio: float = 1.0
    shift_degrees: float = 0.0
    rating_mva: float = math.inf
    zero: Pi | None = None
    """None leaves the phases uncoupled, and then a shift only turns what lies beyond."""
    blocks_zero: bool = False
    """A delta winding at the start: the zero sequence runs from the ground to the end."""


class Source(NamedTuple):
    name: str
    aliases: Sequence[str]
    node: int
    voltage_pu: float
    negative_impedance: complex = 0
    zero_impedance: complex = 0


class BalancedDraft:
    """Powers are for all three phases, and impedances per unit of 1 MVA over all three."""

    def __init__(self) -> None:
        self.nodes: list[DraftNode] = []
        self.links: list[Link] = []
        self.sources: list[Source] = []
        self.notes: list[str] = []
        self._legs: list[tuple[int, int, int, bool, int]] = []
        self._powers: list[complex] = []
        self._models: dict[LoadModel, int] = {}
        self._banks: dict[int, float] = {}
        self._local_notes: list[tuple[str, list[tuple[str, int]]]] = []

    def add_node(self, node: DraftNode) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def add_draw(
        self,
        node: int,
        power: complex,
        model: LoadModel = CONSTANT_POWER,
        *,
        legs: Sequence[tuple[int, int]] = WYE,
        is_generator: bool = False,
    ) -> None:
        if power:
            kind = self._models.setdefault(model, len(self._models))
            self._legs += [(node, one, other, is_generator, kind) for one, other in legs]
            self._powers += [power / len(legs)] * len(legs)

    def add_bank(self, node: int, drawn: complex) -> None:
        """A shunt that draws this at 1 pu. Its real part is firm load, and not a loss."""
        if drawn:
            self._banks[node] = self._banks.get(node, 0.0) + drawn.imag
            self.add_draw(node, drawn.real, CONSTANT_IMPEDANCE)

    def add_note(self, text: str, elements: Iterable[tuple[str, int]]) -> None:
        """The text, then the names of those (name, node) that belong to the chosen feeder."""
        self._local_notes.append((text, list(elements)))

    def finish(self, wanted: str | None) -> Feeder:
        """The feeder of the source that is wanted, without what the other sources feed."""
        name = choose_source({source.name: source.aliases for source in self.sources}, wanted)
        source = next(source for source in self.sources if source.name == name)
        kept = self._not_fed_by_others(source)
        if 3 * kept.sum() > MAX_NODES:
            raise InputError.at("", f"a feeder may have at most {MAX_NODES:,} node-phases")
        links = self.links if kept.all() else [link for link in self.links if kept[link.start]]
        if any(link.shift_degrees for link in links):
            _refuse_shift_round_a_loop(links, source.node)
        self.nodes[source.node].limited = False

        place = np.cumsum(kept) - 1
        legs = np.array(self._legs, np.intp).reshape(-1, 5)
        own = kept[legs[:, 0]]
        node, phases, (is_generator, kind) = legs[own, :1], legs[own, 1:3], legs[own, 3:].T
        return assemble(
            self._circuit(source, links, kept, place),
            np.where(phases > 0, 3 * place[node] + phases - 1, GROUND),
            np.array(self._powers, complex)[own],
            np.array(list(self._models), float).reshape(-1, len(CONSTANT_POWER))[kind],
            is_generator > 0,
            notes=self._notes(source, kept),
        )

    def _not_fed_by_others(self, source: Source) -> Flags:
        ends = [link.start for link in self.links], [link.end for link in self.links]
        graph = sparse.coo_array((np.ones(len(self.links)), ends), (len(self.nodes),) * 2)
        part = csgraph.connected_components(graph, directed=False)[1]
        others = [other for other in self.sources if other is not source]
        if joined := [other.name for other in others if part[other.node] == part[source.node]]:
            cause = (
                f"{source.name} is connected to {some_of(joined)}, and a feeder has one source; "
                "open the ties between them, or take the others out of service"
            )
            raise InputError.at("source", cause)
        return ~np.isin(part, part[[other.node for other in others]])

    def _notes(self, source: Source, kept: Flags) -> list[str]:
        notes = list(self.notes)
        for text, elements in self._local_notes:
            if names := dict.fromkeys(name for name, node in elements if kept[node]):
                notes.append(f"{text}{some_of(names)}")
        if others := [other.name for other in self.sources if other is not source]:
            notes.append(
                f"this is the feeder of source {source.name}; left out is all that these feed: "
                + some_of(others)
            )
        return notes

    def _circuit(self, source: Source, links: list[Link], kept: Flags, place: Indices) -> Circuit:
        """Node n has the conductors from 3n, and link k the paths from 3k; the source's follow."""
        names, *columns = list(zip(*links, strict=True)) or [()] * len(Link._fields)
        start, end = place[np.array(columns[:2], np.intp)]
        ratio, shift, rating = np.array(columns[3:6], float)
        positive = np.array(columns[2], complex).reshape(-1, 3)
        coupled = np.array([zero is not None for zero in columns[6]], bool)
        zero = positive.copy()
        zero[coupled] = np.reshape([zero for zero in columns[6] if zero is not None], (-1, 3))
        series, at_start, at_end = (_by_phase(positive[:, n], zero[:, n]) for n in range(3))
        turns = _turns(np.radians(shift) * coupled, np.array(columns[7], bool))

        own, head = np.arange(len(links)), place[[source.node]]
        last, squared = np.array([len(links)]), ratio[:, None, None] ** 2
        behind = source.negative_impedance * _NEGATIVE_SEQUENCE
        behind = behind + source.zero_impedance * _ZERO_SEQUENCE
        banked = np.array([node for node in self._banks if kept[node]], np.intp)
        banks = -1j * np.array([self._banks[node] for node in banked.tolist()])
        shunts = np.concatenate([_by_phase(banks, banks), at_start / squared, at_end]) / 3
        shunted = np.concatenate([place[banked], start, end])
        owners = np.concatenate([np.full(len(banked), NO_BRANCH), own, own])
        nodes = [node for node, stays in zip(self.nodes, kept.tolist(), strict=True) if stays]
        return Circuit(
            nodes=as_nodes(nodes),
            branches=Branches(names, start, end, rating / 3, np.ones(len(links), bool)),
            conductor_node=np.arange(len(nodes)).repeat(3),
            conductor_number=np.tile(np.arange(1, 4), len(nodes)),
            incidence=Entries.joined(
                _entries(own, start, turns / ratio[:, None, None]),
                _entries(np.append(own, last), np.append(end, head), -np.eye(3)),
            ),
            impedance=Entries.joined(
                _entries(own, own, 3 * series), _entries(last, last, 3 * behind)
            ),
            emf=np.append(np.zeros(3 * len(links)), source.voltage_pu * BALANCED),
            path_branch=np.append(own, SOURCE).repeat(3),
            shunt=_entries(shunted, shunted, shunts),
            shunt_branch=owners[shunts.nonzero()[0]],
            source_node=int(head[0]),
            head_branches=np.zeros(0, np.intp),
        )


def _by_phase(positive: Complexes, zero: Complexes) -> Complexes:
    """For each pair of sequence values, the 3 x 3 matrix of self and mutual terms."""
    own, mutual = positive[:, None, None], (zero - positive)[:, None, None]
    return np.asarray(own * np.eye(3) + mutual * _ZERO_SEQUENCE, complex)


def _turns(shift: Floats, blocks_zero: Flags) -> Floats:
    """The voltages beyond ideal transformers that lag by these radians, by those before them."""
    # Windings that are reversed, as in YNyn6, reverse the zero sequence too.
    zero = np.where(np.cos(3 * shift) < -0.5, -1.0, 1.0) * ~blocks_zero
    turns = _by_phase(np.cos(shift) + 0j, zero + 0j).real
    turns -= np.sin(shift)[:, None, None] * _QUARTER_TURN
    return np.where(abs(turns) > 1e-12, turns, 0.0)


def _entries(rows: Indices, columns: Indices, blocks: Complexes | Floats) -> Entries:
    """A matrix with these 3 x 3 blocks at these places."""
    values = np.broadcast_to(blocks, (len(rows), 3, 3)).astype(complex)
    block, row, column = found = values.nonzero()
    return Entries(3 * rows[block] + row, 3 * columns[block] + column, values[found])


def _refuse_shift_round_a_loop(links: list[Link], source_node: int) -> None:
    """Any other phase shift turns whole parts of the feeder, and drives no flow."""
    steps: dict[int, list[tuple[str, int, float]]] = {}
    for link in links:
        steps.setdefault(link.start, []).append((link.name, link.end, link.shift_degrees))
        steps.setdefault(link.end, []).append((link.name, link.start, -link.shift_degrees))
    angles, waiting = {source_node: 0.0}, [source_node]
    while waiting:
        node = waiting.pop()
        for name, other, shift in steps.get(node, []):
            if other not in angles:
                angles[other] = angles[node] + shift
                waiting.append(other)
            elif abs(math.remainder(angles[node] + shift - angles[other], 360)) > 1e-9:
                cause = "closes a loop with a phase shift, which a feeder may not have"
                raise InputError.at(name, cause)
