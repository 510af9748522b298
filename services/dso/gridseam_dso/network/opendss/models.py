"""Reads an OpenDSS model, and solves its controls again for another load or an outage."""

import json
import zlib
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from gridseam.errors import InputError, SolveError
from gridseam.files.opendss.script import Script
from gridseam_dso.network.circuit import GROUND, LIVE_PU
from gridseam_dso.network.feeder import Feeder, some_of
from gridseam_dso.network.meters import nominal_voltages
from gridseam_dso.network.opendss.child import Changes, run_engine
from gridseam_dso.network.opendss.conversion import FOLLOWING_LOAD, convert
from gridseam_dso.network.powerflow import NoPowerFlowError, at_firm_load

_AGREEMENT_PU = 1e-4
_FARTHEST_FROM_BASE = 0.25


def read_opendss(script: Script, source: str | None = None) -> Feeder:
    report = run_engine(script, Changes())
    feeder = convert(report)
    notes = (*script.notes, *feeder.file_notes, *_odd_bases(feeder), *_disagreement(feeder, report))
    kinds = {element["kind"] for element in report["elements"]}
    has_controls = report["controlled"] and kinds & FOLLOWING_LOAD
    kept = zlib.compress(json.dumps(vars(script)).encode(), 1) if has_controls else b""
    return replace(feeder, file_notes=notes, script=kept)


def settle(feeder: Feeder) -> Feeder:
    """The feeder with its taps, capacitors and inverters as they settle at its own load."""
    try:
        solved = _solved(feeder.script, json.dumps(vars(_changes(feeder))))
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
    model = Script(**json.loads(zlib.decompress(script)))
    return convert(run_engine(model, Changes(**json.loads(changes))))


def _changes(feeder: Feeder) -> Changes:
    loads, ports, circuit = feeder.loads, feeder.ports, feeder.network.circuit
    scales = dict.fromkeys(feeder.load_names, 0.0)
    for element in np.unique(loads.element[loads.element >= 0]):
        scales[feeder.load_names[element]] = feeder.load_scale
    given = loads.where((loads.element < 0) & ~loads.is_generator).by_port(len(ports)) * 1e3
    kv = nominal_voltages(feeder.network) * feeder.nodes.base_kv[ports.node_index]
    added = []
    for port in np.flatnonzero(given):
        ends = ports.plus[port], ports.minus[port]
        plus, minus = (0 if end == GROUND else circuit.conductor_number[end] for end in ends)
        added.append(
            f'New Load.gridseam_{port} bus1="{ports.nodes[port]}.{plus}.{minus}" phases=1 '
            f"kV={kv[port]} kW={given[port].real} kvar={given[port].imag} "
            "status=fixed vlowpu=0.1 vminpu=0.2 vmaxpu=5"
        )
    return Changes(scales, added, list(feeder.outages))


def _odd_bases(feeder: Feeder) -> list[str]:
    network = feeder.network
    voltages = np.abs(feeder.ports.across(network.no_load)) / nominal_voltages(network)
    odd = np.flatnonzero(feeder.ports.listed & (np.abs(voltages - 1) > _FARTHEST_FROM_BASE))
    if not len(feeder.ports):
        raise InputError.at("", "no bus is near its voltage base; check 'Set VoltageBases'")
    if not len(odd):
        return []
    nodes = some_of(dict.fromkeys(feeder.ports.nodes[port] for port in odd))
    return [f"far from their voltage base at no load, so check 'Set VoltageBases': {nodes}"]


def _disagreement(feeder: Feeder, report: dict[str, Any]) -> list[str]:
    """The last guard against a feature that was misread: the engine's voltages against ours."""
    circuit = feeder.network.circuit
    theirs = {
        (node, number): volts / 1e3 / feeder.nodes.base_kv[node]
        for node, bus in enumerate(report["buses"])
        for number, volts in zip(bus["numbers"], np.array(bus["volts"]).view(complex), strict=True)
    }
    wires = zip(circuit.conductor_node.tolist(), circuit.conductor_number.tolist(), strict=True)
    voltages = np.array([theirs.get(wire, 0) for wire in wires], complex)
    live = np.abs(voltages) > 2 * LIVE_PU
    has_port = np.isin(circuit.conductor_node, feeder.ports.node_index)
    if len(lost := circuit.conductor_node[live & ~has_port & (circuit.conductor_number <= 3)]):
        nodes = some_of(dict.fromkeys(feeder.nodes.names[node] for node in lost))
        return [f"OpenDSS finds a voltage where the model has no path to the source: {nodes}"]
    try:
        ours = np.abs(feeder.ports.across(at_firm_load(feeder).state))
    except NoPowerFlowError:
        return ["the AC model has no solution at firm load, although OpenDSS has one"]
    gaps = np.abs(ours - np.abs(feeder.ports.across(voltages))) * feeder.ports.listed
    if gaps.max() < _AGREEMENT_PU:
        return []
    worst = feeder.ports.nodes[int(gaps.argmax())]
    return [f"the AC model differs from OpenDSS at firm load, by {gaps.max():.2g} pu at {worst}"]
