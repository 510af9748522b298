"""Makes phases of live conductors that a model numbers above 3, such as pole.11.12.13."""

from collections import Counter, deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridseam_dso.network.circuit import PHASE_LETTERS
from gridseam_dso.network.feeder import some_of

Element = dict[str, Any]
Wire = tuple[str, int]
"""A bus, and a node number on it."""
Renumbering = dict[Wire, Wire]

_PHASE_PU = 0.6
"""Above any neutral: the centre tap of an ungrounded delta is at 0.5."""


def wires_of(element: Element) -> list[Wire]:
    """One for each conductor, terminal by terminal."""
    width = len(element["numbers"]) // len(element["buses"])
    buses = [bus for bus in element["buses"] for _ in range(width)]
    if element["kind"] == "AutoTrans":  # Its series winding ends on the second bus.
        buses[width // 2 : width] = buses[width : width + width // 2]
    return element.get("wires") or list(zip(buses, element["numbers"], strict=True))


def find_renumbering(report: dict[str, Any]) -> Renumbering:
    """Where a bus has a phase twice, as under a double circuit, the second is a node of its own."""
    phases = _phases(report)
    high: dict[str, list[int]] = {}
    for bus, number in sorted(wire for wire in phases if wire[1] > 3):
        high.setdefault(bus, []).append(number)
    wired = (each for each in report["elements"] if high and "numbers" in each)
    uses = Counter(wire for each in wired for wire in wires_of(each))
    renumbering: Renumbering = {}
    for bus, numbers in high.items():
        circuits = [{phase: phase for phase in PHASE_LETTERS if (bus, phase) in phases}]
        if any(phases[bus, number] in circuits[0] for number in numbers):
            circuits.append({})
        for number in numbers:
            if phases[bus, number] in circuits[-1]:
                circuits.append({})
            circuits[-1][phases[bus, number]] = number
        for index, circuit in enumerate(circuits):
            if index and all(uses[bus, number] < 2 for number in circuit.values()):
                continue  # A common way to write an open switch: it ends on spare conductors.
            node = ".".join([bus, *map(str, circuit.values())]) if index else bus
            renumbering |= {(bus, n): (node, phase) for phase, n in circuit.items() if n > 3}
    return renumbering


def renumbered(report: dict[str, Any], renumbering: Renumbering) -> dict[str, Any]:
    if not renumbering:
        return report
    buses: dict[str, dict[str, Any]] = {}
    for bus in report["buses"]:
        keys = {"volts", "script_volts"} & bus.keys()
        for place, number in enumerate(bus["numbers"]):
            node, phase = renumbering.get((bus["name"], number), (bus["name"], number))
            empty = bus | {"name": node} | {key: [] for key in ("numbers", *keys)}
            buses.setdefault(node, empty)["numbers"].append(phase)
            for key in keys:
                buses[node][key] += bus[key][2 * place : 2 * place + 2]
    elements = [_moved(each, renumbering) for each in report["elements"]]
    moves = some_of(
        f"{bus}.{number} as {node}.{PHASE_LETTERS[phase]}"
        for (bus, number), (node, phase) in renumbering.items()
    )
    notes = [*report["notes"], f"some conductors are read under another name: {moves}"]
    return report | {"buses": list(buses.values()), "elements": elements, "notes": notes}


def _moved(element: Element, renumbering: Renumbering) -> Element:
    if "numbers" not in element:
        return element
    wires = [renumbering.get(wire, wire) for wire in wires_of(element)]
    first = element["buses"][0], 0
    wires = [(wires[0][0], 0) if wire == first else wire for wire in wires]  # Ground is everywhere.
    buses = [bus for bus, _ in wires[:: len(wires) // len(element["buses"])]]
    return element | {"wires": wires, "buses": buses, "numbers": [number for _, number in wires]}


def _phases(report: dict[str, Any]) -> dict[Wire, int]:
    """Each live conductor's phase: its own number, else that of the nearest one that it joins."""
    live = {
        (bus["name"], number)
        for bus in report["buses"]
        for number, volts in zip(bus["numbers"], np.array(bus["volts"]).view(complex), strict=True)
        if abs(volts) > (_PHASE_PU * 1e3 * bus["kv"] if number > 3 else 1) > 0
    }
    elements = [element for element in report["elements"] if "numbers" in element]
    if any(number > 3 for _, number in live):
        live -= {wire for element in elements for wire in _star_points(element) if wire[1] > 3}
    phases = {wire: wire[1] for wire in sorted(live) if wire[1] <= 3}
    if len(phases) == len(live):
        return phases
    joined: dict[Wire, list[Wire]] = {wire: [] for wire in live}
    for one, other in (pair for element in elements for pair in _joins(element)):
        if one in live and other in live:
            joined[one].append(other)
            joined[other].append(one)
    _spread(phases, joined, deque(phases))
    for bus in report["buses"]:
        wires = [(bus["name"], number) for number in sorted(bus["numbers"])]
        for wire in (wire for wire in wires if wire in live and wire not in phases):
            taken = [phases.get(other) for other in wires]
            phases[wire] = min(PHASE_LETTERS, key=taken.count)
            _spread(phases, joined, deque([wire]))
    return phases


def _spread(phases: dict[Wire, int], joined: dict[Wire, list[Wire]], waiting: deque[Wire]) -> None:
    while waiting:
        wire = waiting.popleft()
        for other in joined[wire]:
            if other not in phases:
                phases[other] = phases[wire]
                waiting.append(other)


def _star_points(element: Element) -> list[Wire]:
    """An ungrounded one can float as high as a phase."""
    wires, terminals = wires_of(element), len(element["buses"])
    width = len(wires) // terminals
    if element["kind"] in ("Capacitor", "Reactor") and terminals == 2:
        return wires[-1:] if width > 1 and len(set(wires[width:])) == 1 else []
    is_star = width > element["phases"] > 1 and not element.get("delta")
    return wires[width - 1 :: width] if is_star and element["kind"] != "AutoTrans" else []


def _joins(element: Element) -> Iterator[tuple[Wire, Wire]]:
    """A centre-tapped secondary joins nothing, so that its legs become a and b."""
    wires, terminals = wires_of(element), len(element["buses"])
    width = len(wires) // terminals
    if not (terminals == 3 and element["phases"] == 1):
        yield from zip(wires, wires[width:], strict=False)
