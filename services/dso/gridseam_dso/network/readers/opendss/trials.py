"""In the child process: adds one dispatch after another to the same solved circuit.

Where the controls end depends on where they start, so every trial starts from firm load: in a
fork of this process, or where there is no fork, by running the script again.
"""

import base64
import faulthandler
import json
import os
import sys
from array import array
from collections.abc import Callable, Iterable
from typing import Any, BinaryIO

from gridseam_dso.network.readers.opendss.survey import load_growth

CONTROLS_OFF, CONTROLS_STATIC = -1, 0
CONTROLS_DID_NOT_SETTLE = 485


def serve(
    dss: Any, rebuild: Callable[[], object], seconds: float, asked: BinaryIO, told: BinaryIO
) -> None:
    """Tells the layout, then answers each line of loads with one line, up to an empty one."""

    def tell(answer: dict[str, Any]) -> None:
        told.write(json.dumps(answer).encode() + b"\n")
        told.flush()

    tell(_layout(dss))
    faulthandler.cancel_dump_traceback_later()
    while line := asked.readline().strip():
        can_fork = sys.platform != "win32" and hasattr(os, "fork")
        if can_fork and (copy := os.fork()):
            if os.waitpid(copy, 0)[1]:
                tell({"failure": "OpenDSS crashed, or ran out of time"})
            continue
        faulthandler.dump_traceback_later(seconds, exit=True)
        status = 1
        try:
            tell(_trial(dss, json.loads(line)))
            status = 0
        finally:
            if can_fork:
                os._exit(status)
        rebuild()
        faulthandler.cancel_dump_traceback_later()


def add_loads(dss: Any, commands: Iterable[str]) -> None:
    for command in commands:
        dss.Text.Command(command)
        if (growth := load_growth(dss)) != 1:  # A given load is already that of its year.
            kw, kvar = dss.Loads.kW() / growth, dss.Loads.kvar() / growth
            dss.Text.Command(f"~ kW={kw} kvar={kvar}")


def _trial(dss: Any, loads: list[str]) -> dict[str, Any]:
    solution = dss.Solution
    try:
        add_loads(dss, loads)
        solution.ControlMode(CONTROLS_STATIC)
        solution.Convergence(1e-6)
        solution.Solve()
    except dss.DSSException as error:
        hunts = error.args[0] == CONTROLS_DID_NOT_SETTLE
        return {"failure": "the controls hunt without settling" if hunts else "OpenDSS fails"}
    if not solution.Converged():
        return {"failure": "the power flow does not converge"}
    amps = array("d", dss.PDElements.AllCurrents() if dss.PDElements.Count() else ())
    for _ in dss.Vsources:
        amps.extend(dss.CktElement.Currents())
    volts = array("d", dss.Circuit.AllBusVolts())
    packed = {"volts": volts, "amps": amps}
    encoded = {name: base64.b64encode(each).decode() for name, each in packed.items()}
    return encoded | {"positions": _positions(dss)}


def _positions(dss: Any) -> dict[str, int]:
    """Each regulator's tap, and how many steps of each capacitor are on."""
    taps = {f"RegControl.{each.Name()}": each.TapNumber() for each in dss.RegControls}
    return taps | {f"Capacitor.{each.Name()}": sum(each.States()) for each in dss.Capacitors}


def _layout(dss: Any) -> dict[str, Any]:
    """What the places in a trial's voltages and currents stand for."""
    names = dss.PDElements.AllNames() if dss.PDElements.Count() else []
    elements = []
    for name in [*names, *(f"Vsource.{each.Name()}" for each in dss.Vsources)]:
        dss.Circuit.SetActiveElement(name)
        element = dss.CktElement
        width = element.NumConductors() * element.NumTerminals()
        elements.append(
            {
                "name": name,
                "kind": name.partition(".")[0],
                "buses": [bus.partition(".")[0].lower() for bus in element.BusNames()],
                "numbers": element.NodeOrder() if element.Enabled() else [0] * width,
            }
        )
    regulators = [
        {
            "name": f"RegControl.{each.Name()}",
            "transformer": each.Transformer(),
            "winding": each.Winding(),
            "bus": each.MonitoredBus().lower(),
            "pt_ratio": each.PTRatio(),
            "ct_amps": each.CTPrimary(),
            "drop_volts": (each.ForwardR(), each.ForwardX()),
        }
        for each in dss.RegControls
    ]
    return {
        "nodes": dss.Circuit.AllNodeNames(),
        "elements": elements,
        "regulators": regulators,
        "positions": _positions(dss),
    }
