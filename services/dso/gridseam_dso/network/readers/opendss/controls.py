"""A dispatch with the controls live: the engine adds it to firm load, and solves with them on."""

import base64
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridseam.arrays import Complexes, Floats, Indices
from gridseam.files.opendss.script import Script
from gridseam_dso.network.circuit import SOURCE, Entries
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.ac_check import (
    Moved,
)
from gridseam_dso.network.physics.linearisation import FeederLimits
from gridseam_dso.network.physics.monitored import (
    MonitoredLimits,
    SensedLimits,
    Terminals,
    monitor,
    nominal_voltages,
    terminals_at,
)
from gridseam_dso.network.physics.powerflow import NoPowerFlowError
from gridseam_dso.network.readers.opendss.child import Changes, session
from gridseam_dso.network.readers.opendss.models import changes_of, load_commands, unpacked_script
from gridseam_dso.network.readers.opendss.phases import Wire, wires_of

_RELAY_VOLTS = 120


@dataclass(frozen=True, eq=False)
class LiveControls:
    feeder: Feeder
    """It must have kept its script."""
    limits: FeederLimits

    def settle(self, ports: Indices, injections: Complexes) -> Moved:
        feeder, drawn = self.feeder, np.zeros(len(self.feeder.ports), complex)
        np.subtract.at(drawn, ports, injections)
        with session(*self._case) as engine:
            answer = engine.ask(load_commands(feeder, drawn, "dispatch"))
        if "failure" in answer:
            return Moved(failure=answer["failure"])
        volts, amps = (
            np.frombuffer(base64.b64decode(answer[key]), complex) for key in ("volts", "amps")
        )
        if not (np.isfinite(volts).all() and np.isfinite(amps).all()):
            return Moved(failure="the power flow does not converge")
        monitored = self._monitored
        voltages, summed, rated = self._readings
        state = voltages @ volts
        powers = state[monitored.summed.conductor] * (summed @ amps).conj()
        sums = monitored.sums.times(powers, len(monitored.sum_limits.names)).real
        across = monitored.voltage.times(state, len(monitored.voltage_limits.names))
        at_ports, currents = abs(feeder.ports.across(state)), abs(rated @ amps)
        served = feeder.loads.response(at_ports.astype(float))[0] @ feeder.loads.power.real
        loadings = np.full((len(feeder.branches), 3), np.nan)
        phases = feeder.network.circuit.conductor_number[monitored.rated.conductor] - 1
        loadings[monitored.rated.branch, phases] = currents / monitored.ratings
        before = self._layout["positions"]
        return Moved(
            values=np.concatenate([sums, abs(across) ** 2, currents]),
            voltages_pu=at_ports / nominal_voltages(feeder.network),
            loadings=loadings,
            losses_mw=float(injections.real.sum() - served - sums[0]),
            steps={
                name: at - before[name]
                for name, at in answer["positions"].items()
                if at != before[name]
            },
        )

    def settled(self, ports: Indices, injections: Complexes) -> Moved:
        """The same, where a failure is an error."""
        if (moved := self.settle(ports, injections)).failure:
            raise NoPowerFlowError(f"with the controls live, {moved.failure}")
        return moved

    def sensed_limits(self) -> SensedLimits:
        """The limits, with what each regulator's relay sees: its voltage less the line drop."""
        elements = {each["name"].lower(): each for each in self._layout["elements"]}
        names: list[str] = []
        rows = [Entries(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0, complex))]
        for regulator in self._layout["regulators"]:
            element = elements.get(f"transformer.{regulator['transformer']}".lower())
            if element and (row := self._relay(regulator, element)):
                rows.append(Entries(np.full(len(row[0]), len(names)), *row))
                names.append(regulator["name"])
        stated = {part.name: getattr(self.limits, part.name) for part in fields(FeederLimits)}
        return SensedLimits(**stated, sensors=Entries.joined(*rows), sensor_names=tuple(names))

    def _relay(
        self, regulator: dict[str, Any], element: dict[str, Any]
    ) -> tuple[Indices, Complexes] | None:
        """Its places in the state, and their weights. It watches the winding's first phase."""
        circuit, width = self.feeder.network.circuit, len(element["numbers"])
        width //= len(element["buses"])
        coil = wires_of(element)[(regulator["winding"] - 1) * width :][:width]
        plus, minus = (self._conductors.get(wire) for wire in (coil[0], coil[-1]))
        if width > 2 and minus is None and self._is_floating(plus):
            minus = self._conductors.get(coil[1])
        if bus := regulator["bus"]:
            name, *numbers = bus.split(".")
            plus, minus = self._conductors.get((name, int([*numbers, coil[0][1]][0]))), None
        branch = self._branches.get(element["name"].lower())
        if plus is None or branch is None:
            return None
        node = circuit.conductor_node[plus]
        volts = 1e3 * circuit.nodes.base_kv[node]
        ends = np.array([plus] if minus is None else [plus, minus], np.intp)
        weights = np.array([1, -1], complex)[: len(ends)] * volts / regulator["pt_ratio"]
        if not bus:
            into = terminals_at(self.feeder.network, np.array([branch]), np.array([node]))
            amps = into.current.where(into.conductor[into.current.rows] == plus)
            drop = complex(*regulator["drop_volts"]) / regulator["ct_amps"] * 1e6 / volts
            ends, weights = np.append(ends, amps.columns), np.append(weights, drop * amps.values)
        return ends, weights / _RELAY_VOLTS

    def _is_floating(self, conductor: int | None) -> bool:
        ports = self.feeder.ports
        listed = np.flatnonzero(ports.listed & (ports.plus == conductor))
        return any("-" in ports.phases[port] for port in listed)

    @cached_property
    def _monitored(self) -> MonitoredLimits:
        return monitor(self.feeder, self.limits)

    @cached_property
    def _case(self) -> tuple[Script, Changes]:
        return unpacked_script(self.feeder.script)[0], changes_of(self.feeder)

    @cached_property
    def _layout(self) -> dict[str, Any]:
        with session(*self._case) as engine:
            return engine.layout

    @cached_property
    def _conductors(self) -> dict[Wire, int]:
        """Ours, by the engine's name for each."""
        circuit, renumbering = self.feeder.network.circuit, unpacked_script(self.feeder.script)[2]
        nodes = (circuit.nodes.names[node] for node in circuit.conductor_node.tolist())
        wires = zip(nodes, circuit.conductor_number.tolist(), strict=True)
        ours = {wire: conductor for conductor, wire in enumerate(wires)}
        return ours | {theirs: ours[wire] for theirs, wire in renumbering.items() if wire in ours}

    @cached_property
    def _branches(self) -> dict[str, int]:
        return {name.lower(): branch for branch, name in enumerate(self.feeder.branches.names)}

    @cached_property
    def _readings(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """From the engine's volts and amperes to per unit, at conductors and at terminals."""
        circuit, conductors = self.feeder.network.circuit, self._conductors
        base_volts: Floats = 1e3 * circuit.nodes.base_kv[circuit.conductor_node]
        nodes = (name.rpartition(".") for name in self._layout["nodes"])
        at_nodes = [conductors.get((bus, int(number)), -1) for bus, _, number in nodes]
        wires = [
            (SOURCE if each["kind"] == "Vsource" else self._branches.get(each["name"].lower()), at)
            for each in self._layout["elements"]
            for at in map(conductors.get, wires_of(each))
        ]

        def currents(terminals: Terminals) -> sparse.csr_array:
            places: dict[object, list[int]] = {}
            for place, wire in enumerate(wires):
                places.setdefault(wire, []).append(place)
            ends = zip(terminals.branch.tolist(), terminals.conductor.tolist(), strict=True)
            pairs = [(row, place) for row, end in enumerate(ends) for place in places.get(end, ())]
            rows, columns = np.array(pairs, np.intp).reshape(-1, 2).T
            scales = np.asarray(base_volts[terminals.conductor[rows]] / 1e6, complex)
            return Entries(rows, columns, scales).matrix(len(terminals), len(wires))

        rows, monitored = np.array(at_nodes), self._monitored
        voltages = Entries(rows, np.arange(len(rows)), 1 / base_volts[rows] + 0j).where(rows >= 0)
        return (
            voltages.matrix(circuit.conductors, len(rows)),
            currents(monitored.summed),
            currents(monitored.rated),
        )
