"""Cuts the engine's report down to the part that one substation supplies."""

from typing import Any

from gridseam.errors import InputError
from gridseam_dso.network.feeder import some_of
from gridseam_dso.network.readers.opendss.phases import Renumbering, wires_of
from gridseam_dso.network.readers.sources import choose_source

Element = dict[str, Any]


def supplied_by(report: dict[str, Any], wanted: str | None) -> dict[str, Any]:
    """All Vsources on one bus are one source, as when each phase has its own."""
    at_bus: dict[str, list[str]] = {}
    for element in report["elements"]:
        if element["kind"] == "Vsource":
            at_bus.setdefault(element["buses"][0], []).append(element["name"])
    if not at_bus:
        raise InputError.at("", "the circuit has no enabled source")
    buses = {names[0].partition(".")[2]: bus for bus, names in at_bus.items()}
    neighbours = _neighbours(report["elements"]) if len(buses) > 1 else {}
    if wanted is None and _reached(neighbours, set(list(at_bus)[:1])) >= at_bus.keys():
        wanted = next(iter(buses))  # There is nothing to choose from.
    name = choose_source({name: [*at_bus[bus], bus] for name, bus in buses.items()}, wanted)
    ours = buses.pop(name)
    if not buses:
        return report
    reached = _reached(neighbours, {ours})
    if tied := [at_bus[bus][0] for bus in buses.values() if bus in reached]:
        cause = f"a feeder has one source, and this is joined to {at_bus[ours][0]}"
        raise InputError.at(some_of(tied), f"{cause}; open a switch between them, or disable one")
    foreign = _reached(neighbours, set(buses.values()))
    elements = [_cut(element, foreign) for element in report["elements"]]
    note = f"what other sources supply is left out: {some_of(buses)}"
    return report | {
        "buses": [bus for bus in report["buses"] if bus["name"] not in foreign],
        "elements": [element for element in elements if element],
        "notes": [*report["notes"], note],
    }


def gathered_sources(report: dict[str, Any]) -> Renumbering:
    """Moves single-phase sources onto one bus, if each gives another phase of the same network."""
    sources = [each for each in report["elements"] if each["kind"] == "Vsource"]
    alone = {(bus["name"], *bus["numbers"]) for bus in report["buses"]}
    wires = [wires_of(each)[0] for each in sources if each["phases"] == 1]
    wires = [wire for wire in wires if wire in alone and wire[1] <= 3]
    neighbours = _neighbours(report["elements"]) if len(wires) > 1 else {}
    moves: Renumbering = {}
    for bus, _ in wires:
        reached = _reached(neighbours, {bus})
        together = [wire for wire in wires if wire[0] in reached]
        if len({number for _, number in together}) == len(together):
            moves |= {wire: (together[0][0], wire[1]) for wire in together[1:]}
    return moves


def _neighbours(elements: list[Element]) -> dict[str, set[str]]:
    """A neutral that runs on past an open switch joins nothing."""
    neighbours: dict[str, set[str]] = {}
    for element in (element for element in elements if "admittance" in element):
        wires = wires_of(element)
        width = len(wires) // len(element["buses"])
        is_winding = "windings" in element
        for phase in range(width if is_winding and element["phases"] == 1 else element["phases"]):
            closed = (
                wires[at] for at in range(phase, len(wires), width) if at not in element["open"]
            )
            ends = {bus for bus, number in closed if 0 < number <= 3}
            for bus in ends:
                neighbours.setdefault(bus, set()).update(ends)
    return neighbours


def _reached(neighbours: dict[str, set[str]], start: set[str]) -> set[str]:
    reached, waiting = set(start), list(start)
    while waiting:
        found = neighbours.get(waiting.pop(), set()) - reached
        reached |= found
        waiting += found
    return reached


def _cut(element: Element, foreign: set[str]) -> Element | None:
    """An open tie stays for its charging current, with loose ends in place of the far bus."""
    if "numbers" not in element:
        return None if element.get("bus") in foreign else element
    wires = wires_of(element)
    near = [bus for bus, _ in wires if bus not in foreign]
    far = [place for place, (bus, _) in enumerate(wires) if bus in foreign]
    if not far or not near:
        return element if near else None
    if "admittance" not in element:
        return None
    return element | {
        "buses": [near[0] if bus in foreign else bus for bus in element["buses"]],
        "wires": [(near[0] if bus in foreign else bus, number) for bus, number in wires],
        "open": sorted({*element["open"], *far}),
        "closed_admittance": element.get("closed_admittance", element["admittance"]),
    }
