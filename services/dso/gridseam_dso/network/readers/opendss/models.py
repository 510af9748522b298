"""Reads an OpenDSS model, and solves its controls again for another load or an outage."""

import json
import zlib
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridseam.arrays import Complexes
from gridseam.errors import InputError, SolveError
from gridseam.files.opendss.script import Script
from gridseam_dso.network.circuit import GROUND
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.monitored import nominal_voltages
from gridseam_dso.network.readers.opendss.child import Changes, run_engine
from gridseam_dso.network.readers.opendss.conversion import FOLLOWING_LOAD, convert
from gridseam_dso.network.readers.opendss.islands import gathered_sources, supplied_by
from gridseam_dso.network.readers.opendss.phases import Renumbering, find_renumbering, renumbered
from gridseam_dso.network.readers.opendss.self_check import self_check


class ControlledFeeder(Feeder):
    """A feeder whose regulators and capacitors the engine sets again when its load changes."""

    def _settled(self) -> Feeder:
        return settle(self) if self.script else self


def read_opendss(script: Script, source: str | None = None) -> Feeder:
    report = run_engine(script, Changes())
    renumbering = find_renumbering(report) | gathered_sources(report)
    report = supplied_by(renumbered(report, renumbering), source)
    feeder = convert(report)
    notes = (*script.notes, *feeder.file_notes, *self_check(feeder, report))
    kinds = {element["kind"] for element in report["elements"]}
    if not (report["controlled"] and kinds & FOLLOWING_LOAD):
        return replace(feeder, file_notes=notes)
    kept = vars(script) | {"source": source, "renumbering": list(renumbering.items())}
    packed = zlib.compress(json.dumps(kept).encode(), 1)
    return ControlledFeeder(feeder.network, feeder.loads, feeder.load_names, notes, packed)


def settle(feeder: Feeder) -> Feeder:
    """The feeder with its taps, capacitors and inverters as they settle at its own load."""
    try:
        solved = _solved(feeder.script, json.dumps(vars(changes_of(feeder))))
    except InputError as error:
        raise SolveError(f"the controls cannot be solved at this load: {error}") from None
    # Where no tap has moved, the network that is already factorised serves.
    network = feeder.network if solved.network.packed == feeder.network.packed else solved.network
    ports = zip(network.ports.nodes, network.ports.phases, strict=True)
    index = {label: port for port, label in enumerate(ports)}
    before = zip(feeder.ports.nodes, feeder.ports.phases, strict=True)
    moved = np.array([index.get(label, -1) for label in before], np.intp)[feeder.loads.port]
    loads = replace(feeder.loads, port=moved).where(~feeder.loads.is_generator & (moved >= 0))
    generators = solved.loads.where(solved.loads.is_generator)
    return replace(feeder, network=network, loads=loads.plus(generators))


@lru_cache(maxsize=16)
def _solved(script: bytes, changes: str) -> Feeder:
    model, source, renumbering = unpacked_script(script)
    report = run_engine(model, Changes(**json.loads(changes)))
    return convert(supplied_by(renumbered(report, renumbering), source))


@lru_cache(maxsize=2)
def unpacked_script(script: bytes) -> tuple[Script, str | None, Renumbering]:
    """A feeder stored by the first release lacks these keys, and settles as it did there."""
    kept = {"runs_solves": False} | json.loads(zlib.decompress(script))
    source, pairs = kept.pop("source", None), kept.pop("renumbering", ())
    return Script(**kept), source, {tuple(theirs): tuple(ours) for theirs, ours in pairs}


def changes_of(feeder: Feeder) -> Changes:
    """How the feeder's load and outages differ from its script's."""
    loads = feeder.loads
    scales = dict.fromkeys(feeder.load_names, 0.0)
    for element in np.unique(loads.element[loads.element >= 0]):
        scales[feeder.load_names[element]] = feeder.load_scale
    given = loads.where((loads.element < 0) & ~loads.is_generator).by_port(len(feeder.ports))
    return Changes(scales, load_commands(feeder, given), list(feeder.outages))


def load_commands(feeder: Feeder, drawn: Complexes, label: str = "") -> list[str]:
    """Constant-power loads that draw these MW + j Mvar at the ports."""
    ports, circuit, given = feeder.ports, feeder.network.circuit, drawn * 1e3
    kv = nominal_voltages(feeder.network) * feeder.nodes.base_kv[ports.node_index]
    added, renumbering = [], unpacked_script(feeder.script)[2] if given.any() else {}
    theirs = {ours: wire for wire, ours in renumbering.items()}
    for port in np.flatnonzero(given):
        wires = [
            (feeder.nodes.names[circuit.conductor_node[end]], int(circuit.conductor_number[end]))
            for end in (ports.plus[port], ports.minus[port])
            if end != GROUND
        ]
        (bus, plus), (_, minus), *_ = *(theirs.get(wire, wire) for wire in wires), ("", 0)
        added.append(
            f'New Load.gridseam_{label}{port} bus1="{bus}.{plus}.{minus}" phases=1 '
            f"kV={kv[port]} kW={given[port].real} kvar={given[port].imag} "
            "status=fixed vlowpu=0.1 vminpu=0.2 vmaxpu=5"
        )
    return added
