"""The last guard against a model that was misread: the engine's voltages against ours."""

from typing import Any

import numpy as np

from gridseam.arrays import Complexes
from gridseam.errors import InputError
from gridseam_dso.network.circuit import LIVE_PU, OPEN_END
from gridseam_dso.network.feeder import Feeder, some_of
from gridseam_dso.network.physics.monitored import nominal_voltages
from gridseam_dso.network.physics.powerflow import NoPowerFlowError, at_firm_load

_REFERENCES = (
    ("script_volts", 5e-4, "the script's own last Solve in OpenDSS"),
    ("volts", 1e-4, "OpenDSS at firm load"),
)
"""Each with the gap in pu that passes. A script stops iterating early, at changes of 1e-4."""
_FARTHEST_FROM_BASE = 0.25


def self_check(feeder: Feeder, report: dict[str, Any]) -> list[str]:
    """Notes on what looks wrong."""
    return _odd_bases(feeder) + _disagreement(feeder, report)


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
    circuit, ports = feeder.network.circuit, feeder.ports
    live = np.abs(_voltages(feeder, report, "volts")) > 2 * LIVE_PU
    has_port = np.isin(circuit.conductor_node, ports.node_index)
    if len(
        lost := circuit.conductor_node[live & ~has_port & (circuit.conductor_number < OPEN_END)]
    ):
        nodes = some_of(dict.fromkeys(feeder.nodes.names[node] for node in lost))
        return [f"OpenDSS finds a voltage where the model has no path to the source: {nodes}"]
    try:
        ours = np.abs(ports.across(at_firm_load(feeder).state))
    except NoPowerFlowError:
        return ["the AC model has no solution at firm load, although OpenDSS has one"]
    for key, allowed, reference in _REFERENCES:
        gaps = np.abs(ours - np.abs(ports.across(_voltages(feeder, report, key)))) * ports.listed
        if gaps.max() >= allowed:
            worst = ports.nodes[int(gaps.argmax())]
            return [f"the AC model differs from {reference}, by {gaps.max():.2g} pu at {worst}"]
    return []


def _voltages(feeder: Feeder, report: dict[str, Any], key: str) -> Complexes:
    """The engine's, per unit on each of our conductors."""
    circuit, theirs = feeder.network.circuit, {}
    for node, bus in enumerate(report["buses"]):
        pu = np.array(bus.get(key, bus["volts"])).view(complex) / 1e3 / feeder.nodes.base_kv[node]
        theirs.update({(node, number): v for number, v in zip(bus["numbers"], pu, strict=True)})
    wires = zip(circuit.conductor_node.tolist(), circuit.conductor_number.tolist(), strict=True)
    return np.array([theirs.get(wire, 0) for wire in wires], complex)
