"""A feeder: its network and its firm load, whichever file they came from."""

import math
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridseam.arrays import Complexes, Flags, Indices
from gridseam.errors import Fault, InputError
from gridseam.files.names import nearest_hint
from gridseam_dso.network.circuit import ANCHOR, Branches, Nodes
from gridseam_dso.network.loads import Loads, NodeLoad
from gridseam_dso.network.network import Network, energise, unpacked, with_paths
from gridseam_dso.network.packing import pack, unpack
from gridseam_dso.network.ports import Ports
from gridseam_dso.network.secondaries import primary_phases

_FORMAT = b"gridseam feeder 1\n"


@dataclass(frozen=True, eq=False, repr=False)
class Feeder:
    network: Network
    loads: Loads
    load_names: tuple[str, ...] = ()
    file_notes: tuple[str, ...] = ()
    script: bytes = b""
    """The OpenDSS model, kept only if it has controls to be solved again at another load."""
    load_scale: float = 1.0
    outages: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Feeder of {len(self.nodes)} nodes, {self.firm_load.sum().real:.4g} MW firm load>"

    @property
    def ports(self) -> Ports:
        return self.network.ports

    @property
    def nodes(self) -> Nodes:
        return self.network.circuit.nodes

    @property
    def branches(self) -> Branches:
        return self.network.circuit.branches

    @cached_property
    def firm_load(self) -> Complexes:
        """Nameplate MW + j Mvar at each port, less that of the generators in the file."""
        return self.loads.by_port(len(self.ports))

    @cached_property
    def dead_nodes(self) -> tuple[str, ...]:
        """Nodes with no path to the source. They have no ports, and their load is not served."""
        dead = np.setdiff1d(np.arange(len(self.nodes)), self.ports.node_index)
        return tuple(self.nodes.names[node] for node in dead)

    @cached_property
    def primary_phases(self) -> dict[str, str]:
        """By node, the phase that feeds a single-phase secondary. Summaries group by it."""
        return primary_phases(self.network)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the file holds that is left out or simplified."""
        if not self.dead_nodes:
            return self.file_notes
        cut_off = f"no path to the source, so left out with any load: {some_of(self.dead_nodes)}"
        return (*self.file_notes, cut_off)

    def connect(self, node: str, phases: str = "") -> Indices:
        """The ports that share a resource's power equally."""
        index = self.nodes.index.get(node.strip().lower())
        if index is None:
            raise InputError.at("node", _unknown("node", node, self.nodes.names))
        here = self.ports.at_node.get(index)
        if here is None:
            raise InputError.at("node", f"node {node!r} has no path to the source")
        listed = [label for label, port in here.items() if self.ports.listed[port]]
        wanted = _port_labels(phases) or listed
        if missing := [label for label in wanted if label not in here]:
            ungrounded = "is ungrounded and " if any("-" in label for label in listed) else ""
            has = f"it {ungrounded}has {', '.join(listed)}"
            raise InputError.at("phases", f"node {node!r} has no phase {', '.join(missing)}; {has}")
        if not wanted:
            raise InputError.at("node", f"node {node!r} has none of the phases a, b and c")
        return np.array([here[label] for label in wanted], np.intp)

    def find_branches(self, names: Iterable[str]) -> Indices:
        index = {name.lower(): branch for branch, name in enumerate(self.branches.names)}
        wanted = list(names)
        if unknown := [name for name in wanted if name.strip().lower() not in index]:
            known = self.branches.names
            raise InputError(Fault("branch", _unknown("branch", name, known)) for name in unknown)
        return np.array([index[name.strip().lower()] for name in wanted], np.intp)

    def with_load(self, scale: float = 1.0, loads: Iterable[NodeLoad] = ()) -> "Feeder":
        """The feeder at another firm load, with its taps and capacitors as they settle there.

        `scale` multiplies every load, and leaves generators alone. `loads` are constant powers,
        not scaled, that take the place of whatever load their nodes have on those phases.
        """
        if not (math.isfinite(scale) and scale >= 0):
            raise InputError.at("scale", f"must be zero or more, not {scale}")
        given = list(loads)
        if scale == 1 and not given:
            return self
        factors = np.where(self.loads.is_generator, 1, scale)
        terms = replace(self.loads, power=self.loads.power * factors)
        if given:
            terms = self._replacing(terms, given)
        return replace(self, loads=terms, load_scale=self.load_scale * scale)._settled()

    def without(self, branches: Iterable[str]) -> "Feeder":
        """The feeder with these branches out of service. `dead_nodes` names what is cut off."""
        out = self.find_branches(branches)
        return self._opened(out)._settled() if len(out) else self

    def to_bytes(self) -> bytes:
        parts: dict[str, Any] = {part.name: getattr(self, part.name) for part in fields(self)}
        parts["network"] = self.network.packed
        return _FORMAT + pack(_Stored(**parts))

    @classmethod
    def from_bytes(cls, content: bytes) -> "Feeder":
        if not content.startswith(_FORMAT):
            raise InputError.at("", "not a feeder stored by this version of gridseam")
        try:
            parts = vars(unpack(_Stored, content[len(_FORMAT) :]))
            return cls(unpacked(parts.pop("network")), **parts)
        except (ValueError, KeyError, TypeError, zlib.error) as error:
            raise InputError.at("", f"the stored feeder is damaged: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        # Factorisations cannot be pickled, and this way a worker finds the one it made before.
        return type(self).from_bytes, (self.to_bytes(),)

    def _replacing(self, terms: Loads, given: list[NodeLoad]) -> Loads:
        placed = self._placed(given)
        named: dict[int, set[str]] = {}
        for port in np.concatenate(placed):
            named.setdefault(self.ports.node_index[port], set()).update(self.ports.phases[port])
        replaced = ~terms.is_generator & np.array(
            [
                set(self.ports.phases[port]) - {"-", "0"}
                <= named.get(self.ports.node_index[port], set())
                for port in terms.port.tolist()
            ],
            bool,
        )
        before = np.zeros(len(self.nodes), complex)
        np.add.at(before, self.ports.node_index[terms.port[replaced]], terms.power[replaced])
        powers = []
        for load, ports in zip(given, placed, strict=True):
            old = before[self.ports.node_index[ports[0]]]
            tan_phi = old.imag / old.real if old.real > 0 else 0.0
            mvar = load.mw * tan_phi if load.mvar is None else load.mvar
            powers += [complex(load.mw, mvar) / len(ports)] * len(ports)
        # What is left of a partly replaced load is no longer the element that the file names.
        split: Flags = np.isin(terms.element, terms.element[replaced])
        kept = replace(terms, element=np.where(split, -1, terms.element)).where(~replaced)
        return kept.plus(Loads.of_constant_power(np.concatenate(placed), np.array(powers)))

    def _placed(self, given: list[NodeLoad]) -> list[Indices]:
        placed, faults = [], []
        for row, load in enumerate(given):
            if not math.isfinite(load.mw + (load.mvar or 0)):
                faults.append(Fault(f"loads/{row}", "the power must be finite"))
            try:
                placed.append(self.connect(load.node, load.phases))
            except InputError as error:
                faults += [Fault(f"loads/{row}/{f.place}", f.cause) for f in error.faults]
        if faults:
            raise InputError(faults)
        return placed

    def _opened(self, out: Indices) -> "Feeder":
        circuit = self.network.circuit
        in_service = self.branches.in_service.copy()
        in_service[out] = False
        stays = ~np.isin(circuit.shunt_branch, out)
        circuit = replace(
            with_paths(circuit, ~np.isin(circuit.path_branch, np.append(out, ANCHOR))),
            branches=replace(self.branches, in_service=in_service),
            shunt=circuit.shunt.where(stays),
            shunt_branch=circuit.shunt_branch[stays],
        )
        ends = np.column_stack([self.ports.plus, self.ports.minus])[self.loads.port]
        network, ports = energise(circuit, ends)
        loads = replace(self.loads, port=ports).where(ports >= 0)
        outages = tuple(sorted({*self.outages, *(self.branches.names[branch] for branch in out)}))
        return replace(self, network=network, loads=loads, outages=outages)

    def _settled(self) -> "Feeder":
        """With its controls solved again. Only a `ControlledFeeder` has any."""
        return self


@dataclass(frozen=True)
class _Stored:
    network: bytes
    loads: Loads
    load_names: tuple[str, ...]
    file_notes: tuple[str, ...]
    script: bytes
    load_scale: float
    outages: tuple[str, ...]


def some_of(names: Iterable[str], most: int = 8) -> str:
    every = list(names)
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest


def _unknown(what: str, name: str, known: Iterable[str]) -> str:
    return f"the feeder has no {what} {name!r}{nearest_hint(name.strip(), known)}"


def _port_labels(phases: str) -> list[str]:
    text = "".join(phases.lower().split())
    letters = sorted(text.replace("-", ""))
    if not re.fullmatch(r"[abc]*|[abc](-[abc])+", text) or len(set(letters)) < len(letters):
        forms = "letters (a, abc), letters with hyphens (a-b, a-b-c) or nothing"
        raise InputError.at("phases", f"{phases!r} is not a set of phases; write {forms}")
    if "-" not in text:
        return letters
    return [pair for pair in ("a-b", "b-c", "c-a") if pair[0] in letters and pair[2] in letters]
