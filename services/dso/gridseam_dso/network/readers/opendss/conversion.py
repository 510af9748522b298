"""From the engine's report of a solved circuit to a feeder."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from gridseam.arrays import Complexes, Floats
from gridseam.errors import Fault, InputError
from gridseam_dso.network.circuit import OPEN_END
from gridseam_dso.network.feeder import Feeder, some_of
from gridseam_dso.network.readers.draft import Draft, DraftNode
from gridseam_dso.network.readers.opendss import admittances, demand
from gridseam_dso.network.readers.opendss.phases import wires_of

Element = dict[str, Any]

FOLLOWING_LOAD = {
    *("RegControl", "CapControl", "InvControl", "ExpControl"),
    *("StorageController", "GenDispatcher"),
}
"""Controls whose position depends on the load."""
CONTROLS_NOTE = "controls are held as they settle at firm load"
_PASSIVE = {"Monitor", "EnergyMeter", "Sensor", "Fuse", "Relay", "Recloser", "SwtControl"}
_WINDINGS = {"Transformer", "AutoTrans"}
_SHUNT_OR_SERIES = {"Reactor", "Capacitor", "Fault"}
_DRAWING = {"Load", "Generator", "PVSystem", "Storage"}
_MODELLED = {"Vsource", "Line"} | _WINDINGS | _SHUNT_OR_SERIES | _DRAWING


def convert(report: dict[str, Any]) -> Feeder:
    elements = report["elements"]
    _refuse_what_is_not_modelled(elements, {bus["name"] for bus in report["buses"]})
    conversion = _Conversion(report)
    for element in elements:
        if element["kind"] in _MODELLED:
            try:
                with np.errstate(all="raise", under="ignore"):
                    conversion.add(element)
            except (np.linalg.LinAlgError, ArithmeticError):
                cause = "its impedance is zero, infinite or not a number"
                raise InputError.at(element["name"], cause) from None
    return conversion.finish()


def _refuse_what_is_not_modelled(elements: list[Element], buses: set[str]) -> None:
    known = _MODELLED | _PASSIVE | FOLLOWING_LOAD
    faults = [
        Fault(element["name"], "this kind of element is not modelled; disable it or replace it")
        for element in elements
        if element["kind"] not in known
    ]
    faults += [
        Fault(element["name"], f"its node numbers must be from 0 to {OPEN_END - 1:,}")
        for element in elements
        if not all(0 <= number < OPEN_END for number in element.get("numbers", ()))
        # The engine drops a bus whose node number it cannot read.
        or not buses.issuperset(element.get("buses", ()))
    ]
    if faults:
        raise InputError(faults[:50])


class _Conversion:
    def __init__(self, report: dict[str, Any]) -> None:
        self._draft = Draft()
        self._draft.notes += report["notes"]
        self._nodes: dict[str, int] = {}
        self._branches: dict[int, Element] = {}
        self._loaded: set[str] = set()
        self._source = ""
        self._simplified: dict[str, list[str]] = {}
        self._open_ends = 0
        vmin, vmax = report["band"]
        for bus in report["buses"]:
            # The engine finds no base for a bus that has no voltage.
            base_kv = bus["kv"] if 0 < bus["kv"] < math.inf else 1.0
            x, y = bus["xy"] if bus["xy"] and np.isfinite(bus["xy"]).all() else (math.nan,) * 2
            node = self._draft.add_node(DraftNode(bus["name"], base_kv, x, y, vmin, vmax))
            self._nodes[bus["name"]] = node
        for element in report["elements"] if report["controlled"] else ():
            if element["kind"] in FOLLOWING_LOAD:
                self._note(CONTROLS_NOTE, element)

    def add(self, element: Element) -> None:
        kind = element["kind"]
        if kind in _DRAWING:
            self._add_demand(element)
        elif kind == "Vsource":
            self._add_source(element)
        elif kind in _SHUNT_OR_SERIES and _is_shunt(element):
            admittance = self._admittance(element, element["admittance"])
            self._draft.add_shunt(self._conductors(element), admittance)
        else:
            self._add_branch(element)

    def finish(self) -> Feeder:
        draft = self._draft
        draft.notes += [f"{what}: {some_of(names)}" for what, names in self._simplified.items()]
        draft.head_branches, above = self._substation()
        for bus in above:
            draft.nodes[self._nodes[bus]].limited = False
        return draft.finish()

    def _note(self, what: str, element: Element) -> None:
        self._simplified.setdefault(what, []).append(element["name"])

    def _terminal_nodes(self, element: Element) -> list[int]:
        return [self._nodes[bus] for bus, _ in wires_of(element)]

    def _conductors(self, element: Element, opened: Iterable[int] = ()) -> list[int]:
        numbers = list(element["numbers"])
        for place in opened:
            numbers[place] = OPEN_END + self._open_ends
            self._open_ends += 1
        ends = zip(self._terminal_nodes(element), numbers, strict=True)
        return [self._draft.conductors(node, [number])[0] for node, number in ends]

    def _bases(self, element: Element) -> Floats:
        return np.array([self._draft.nodes[node].base_kv for node in self._terminal_nodes(element)])

    def _admittance(self, element: Element, siemens: list[float]) -> Complexes:
        bases = self._bases(element)
        matrix = np.array(siemens).view(complex).reshape(len(bases), len(bases), order="F")
        if not np.isfinite(matrix).all():
            raise ArithmeticError
        per_unit: Complexes = matrix * np.outer(bases, bases)
        return per_unit

    def _add_source(self, element: Element) -> None:
        bases, phases = self._bases(element), element["phases"]
        split = admittances.split_wires(self._admittance(element, element["admittance"]), bases)
        kv = element["BasekV"] / (2 * math.sin(math.pi / phases) if phases > 1 else 1)
        turn = {"p": -1, "n": 1, "z": 0}[element["sequence"][0]] * 2 * math.pi / phases
        angles = math.radians(element["Angle"]) + turn * np.arange(phases)
        emf = element["pu"] * kv / bases[0] * np.exp(1j * angles)
        self._source = element["buses"][0]
        node = self._nodes[self._source]
        self._draft.add_source(node, self._conductors(element), emf, split.impedance)

    def _add_branch(self, element: Element) -> None:
        bases, phases, opened = self._bases(element), element["phases"], element["open"]
        siemens = element["closed_admittance" if opened else "admittance"]
        admittance = self._admittance(element, siemens)
        if element["kind"] == "Transformer":
            split = admittances.split_windings(admittance, bases, phases, element["windings"])
        elif element["kind"] == "AutoTrans":
            split = admittances.split_by_rank(admittance, phases * (len(element["windings"]) - 1))
        else:
            split = admittances.split_wires(admittance, bases)
        start, end = (self._nodes[bus] for bus in element["buses"][:2])
        amps = element.get("amps", 0)
        rating = amps * bases[0] / 1e3 if amps > 0 else math.inf
        width = len(bases) // len(element["buses"])
        if amps > 0 and len(set(self._terminal_nodes(element)[:phases])) > 1:
            self._note("the rating holds only on the first of its circuits", element)
        in_service = len({place % width for place in opened}) < phases
        branch = self._draft.add_branch(element["name"], start, end, rating, in_service)
        self._branches[branch] = element
        conductors = self._conductors(element, opened)
        self._draft.add_paths(branch, conductors, split.incidence, split.impedance)
        self._draft.add_shunt(conductors, split.shunt, branch)

    def _add_demand(self, element: Element) -> None:
        self._loaded.add(element["buses"][0])
        if what := demand.simplification(element):
            self._note(what, element)
        conductors, is_load = self._conductors(element), element["kind"] == "Load"
        name = element["name"].partition(".")[2] if is_load else ""
        for power, model in demand.terms(element, self._bases(element)[0]):
            for leg in demand.legs(element):
                if not set(leg) & set(element["open"]):
                    ends = [conductors[end] for end in leg]
                    self._draft.add_load(ends, power, model, name=name, is_generator=not is_load)

    def _substation(self) -> tuple[list[int], set[str]]:
        """The transformers that all load lies behind, and the buses above them.

        They are those marked sub=yes, or else the first that step down, if only switches and
        reactors lead to them.
        """
        marked = {b for b, element in self._branches.items() if element.get("is_substation")}
        heads = marked or {b for b, element in self._branches.items() if _steps_down(element)}
        at_bus: dict[str, list[int]] = {}
        for branch, element in self._branches.items():
            for bus in element["buses"]:
                at_bus.setdefault(bus, []).append(branch)
        above, waiting, reached = {self._source}, [self._source], set()
        while waiting:
            for branch in at_bus.get(waiting.pop(), []):
                element = self._branches[branch]
                if branch in heads:
                    reached.add(branch)
                elif not marked and element["kind"] == "Line" and not element["is_switch"]:
                    return [], set()
                else:
                    waiting += set(element["buses"]) - above
                    above.update(element["buses"])
        low_sides = [self._branches[branch]["buses"][1] for branch in reached]
        phases = sum(self._branches[branch]["phases"] for branch in reached)
        if phases < 3 or above & set(low_sides) or (not marked and above & self._loaded):
            return [], set()
        return sorted(reached), above


def _is_shunt(element: Element) -> bool:
    """A reactor that grounds a neutral carries load current, and so is a branch."""
    numbers, buses = element["numbers"], element["buses"]
    if len(buses) == 2 and buses[0] != buses[1] and any(numbers[len(numbers) // 2 :]):
        return False
    return len(buses) == 1 or any(1 <= number <= 3 for number in numbers)


def _steps_down(element: Element) -> bool:
    windings = element.get("windings")
    return bool(windings and windings[0]["kV"] > 1.25 * windings[1]["kV"])
