"""The child process: runs scripts in the OpenDSS engine, and reports each solved circuit as JSON.

Loading the engine takes ten times as long as reading a small model. So this process only loads it,
and forks a fresh, confined copy for each scratch folder that it is given on standard input.
Where there is no fork, as on Windows, it serves one folder itself and ends.
"""

import base64
import faulthandler
import json
import math
import os
import signal
import sys
from pathlib import Path
from typing import Any

from gridseam_dso.network.readers.opendss.commands import (
    SNAPSHOT,
    RefusalError,
    Runner,
    engine_cause,
)
from gridseam_dso.network.readers.opendss.confinement import confine
from gridseam_dso.network.readers.opendss.survey import survey, survey_shapes
from gridseam_dso.network.readers.opendss.trials import (
    CONTROLS_DID_NOT_SETTLE,
    CONTROLS_OFF,
    CONTROLS_STATIC,
    add_loads,
    serve,
)

REQUEST, ANSWER = "request.json", "answer.json"
DONE, ONLY_ONCE = b"done", b"once"
_SAME_LEVEL = 0.2


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    dss = _engine()
    while folder := sys.stdin.buffer.readline().rstrip(b"\r\n"):
        if sys.platform != "win32" and hasattr(os, "fork"):
            if copy := os.fork():
                os.waitpid(copy, 0)
                os.write(1, DONE + b"\n")
                continue
        else:
            os.write(1, ONLY_ONCE + b"\n")
        try:
            _answer(dss, os.fsdecode(folder))
        finally:
            os._exit(0)  # Freeing a large circuit takes a while, and serves nobody.


def _answer(dss: Any, folder: str) -> None:
    asked, told = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1):
        os.dup2(nowhere, stream)
    os.chdir(folder)
    request = json.loads(Path(REQUEST).read_bytes())
    faulthandler.dump_traceback_later(request["seconds"], exit=True)
    confine()
    for name, content in request["data"].items():
        Path(name).write_bytes(base64.b64decode(content))
    try:
        dss.Basic.DataPath(folder)
        if request["wanted"] == "trials":
            again = request | {"commands": [("", "Clear"), *request["commands"]]}
            _settle(dss, request)
            serve(dss, lambda: _settle(dss, again), request["seconds"], asked, told)
            return
        report = _report(dss, request)
    except RefusalError as refusal:
        report = {"refused": refusal.args}
    except (dss.DSSException, ValueError, ArithmeticError) as error:
        report = {"refused": ("", engine_cause(error))}
    Path("unfinished").write_text(json.dumps(report))
    Path("unfinished").rename(ANSWER)


def _engine() -> Any:
    sys.modules["pandas"] = None  # type: ignore[assignment]  # Optional there, and slow to import.
    from opendssdirect import dss

    dss.Basic.AllowDOScmd(False)
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowForms(False)
    dss.Basic.AllowChangeDir(False)
    return dss


def _report(dss: Any, request: dict[str, Any]) -> dict[str, Any]:
    if request["wanted"] == "shapes":
        _run(dss, request)
        return survey_shapes(dss)
    runner, script_volts, controlled = _settle(dss, request)
    runner.place_buses()
    report = survey(dss, runner.stated, script_volts)
    return report | {"notes": runner.notes, "controlled": controlled}


def _run(dss: Any, request: dict[str, Any]) -> Runner:
    runner = Runner(dss, request["missing"], request["runs_solves"])
    runner.run_all(request["commands"], needs_shapes=request["wanted"] == "shapes")
    if not dss.Basic.NumCircuits():
        raise RefusalError("", "defines no circuit: there is no 'New Circuit' command")
    return runner


def _settle(dss: Any, request: dict[str, Any]) -> tuple[Runner, dict[str, list[float]], bool]:
    """Solves at firm load. Also gives the script's own voltages, and whether controls are on."""
    runner = _run(dss, request)
    if dss.Settings.CktModel():
        raise RefusalError("", "a positive-sequence model (CktModel) is not read; give all phases")
    script_volts = _script_volts(dss, runner)
    is_settled = bool(script_volts) and not any(request["changes"].values())
    if dss.Solution.Mode() != SNAPSHOT:
        mode = dss.Solution.ModeID().lower()
        runner.notes.append(f"the script ends in {mode} mode, but firm load is without load shapes")
        dss.Text.Command("Set Mode=Snapshot")
        is_settled = False
    dss.Text.Command("MakeBusList")
    if dss.Circuit.NumNodes() > request["most_nodes"]:
        raise RefusalError("", f"a feeder may have at most {request['most_nodes']:,} node-phases")
    _require_one_frequency(dss)
    runner.notes += _complete_voltage_bases(dss)
    _apply(dss, **request["changes"])
    controlled = dss.Solution.ControlMode() != CONTROLS_OFF
    runner.notes += _solve(dss, controlled and not is_settled)
    return runner, script_volts, controlled


def _script_volts(dss: Any, runner: Runner) -> dict[str, list[float]]:
    """By bus, as the user's own last Solve left them, before anything of ours is run."""
    if not runner.solved_at:
        return {}
    if not (dss.Solution.Converged() and all(map(math.isfinite, dss.Circuit.AllBusVMag()))):
        runner.notes.append(f"{runner.solved_at}: this Solve does not converge, and was continued")
        return {}
    volts = {}
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        volts[name] = dss.Bus.Voltages()
    return volts


def _require_one_frequency(dss: Any) -> None:
    solution = dss.Solution.Frequency()
    for each in dss.Vsources:
        if not math.isclose(source := each.Frequency(), solution):
            raise RefusalError(
                f"Vsource.{each.Name()}",
                f"every voltage is zero, because the source runs at {source:g} Hz and the circuit "
                f"at {solution:g} Hz; put 'Set DefaultBaseFrequency' before 'New Circuit'",
            )


def _complete_voltage_bases(dss: Any) -> list[str]:
    """Where the file lists no base for a voltage level, takes it from the source or a winding."""
    given = [_base_kv(dss, bus) for bus in dss.Circuit.AllBusNames()]
    levels = sorted({round(base * math.sqrt(3), 9) for base in given if base})
    stated = len(levels)
    for level in sorted(_rated_levels(dss), reverse=True):
        if not any(math.isclose(level, other, rel_tol=_SAME_LEVEL) for other in levels):
            levels.append(level)
    if all(given) and len(levels) == stated:
        return []
    dss.Settings.VoltageBases(levels)
    dss.Text.Command("CalcVoltageBases")
    derived = set()
    for bus, base in zip(dss.Circuit.AllBusNames(), given, strict=True):
        found, is_dead = _base_kv(dss, bus), max(dss.Bus.VMagAngle()[::2]) < 1
        if base and (is_dead or math.isclose(base, found, rel_tol=_SAME_LEVEL)):
            dss.Text.Command(f'SetkVBase bus="{bus}" kVLN={base}')
        elif not is_dead:
            derived.add(round(found * math.sqrt(3), 3))
    shown = ", ".join(f"{level:g}" for level in sorted(derived))
    note = f"voltage bases were missing, and are taken from the source and windings: {shown} kV"
    return [note] if derived else []


def _base_kv(dss: Any, bus: str) -> float:
    dss.Circuit.SetActiveBus(bus)
    return float(dss.Bus.kVBase())


def _rated_levels(dss: Any) -> set[float]:
    """Line to line, as voltage bases are."""
    levels = {each.BasekV() * (math.sqrt(3) if each.Phases() == 1 else 1) for each in dss.Vsources}
    for transformer in dss.Transformers:
        for winding in range(transformer.NumWindings()):
            transformer.Wdg(winding + 1)
            ends = dss.CktElement.NodeOrder()[2 * winding : 2 * winding + 2]
            to_neutral = dss.CktElement.NumPhases() == 1 and not set(ends) <= {1, 2, 3}
            levels.add(transformer.kV() * (math.sqrt(3) if to_neutral else 1))
    return levels


def _apply(dss: Any, scales: dict[str, float], added: list[str], opened: list[str]) -> None:
    """An interval's load and outages."""
    for load in dss.Loads if scales else ():
        scale, kw, kvar = scales.get(load.Name(), 0), load.kW(), load.kvar()
        load.kW(kw * scale)
        load.kvar(kvar * scale)
    add_loads(dss, added)
    for name in opened:
        dss.Circuit.SetActiveElement(name)
        for terminal in range(dss.CktElement.NumTerminals()):
            for conductor in range(dss.CktElement.NumConductors()):
                dss.CktElement.Open(terminal + 1, conductor + 1)


def _solve(dss: Any, controlled: bool) -> list[str]:
    """Lets the controls settle, then holds them and solves to full precision."""
    notes, solution = [], dss.Solution
    dss.Settings.EmergVminpu(0)  # The engine will not solve unless this is below the normal one.
    solution.MaxIterations(200)
    solution.MaxControlIterations(100)
    solution.ControlMode(CONTROLS_STATIC if controlled else CONTROLS_OFF)
    if not all(map(math.isfinite, dss.Circuit.AllBusVMag())):
        dss.Text.Command("Init")  # A Solve that failed is no point to start from.
    try:
        solution.Solve()
    except dss.DSSException as error:
        if error.args[0] != CONTROLS_DID_NOT_SETTLE:
            raise
        notes.append("the controls hunt without settling, and are held where they stopped")
        dss.Text.Command("Set ControlMode=Off")
        solution.Solve()
    voltages = dss.Circuit.AllBusVMag()
    are_numbers = all(map(math.isfinite, voltages))
    if not (are_numbers and solution.Converged()) and dss.Topology.NumIsolatedLoads():
        raise RefusalError(
            ", ".join(filter(None, dss.Topology.AllIsolatedLoads()[:10])),
            "has no path to the source, so OpenDSS cannot solve; check its bus, or disable it",
        )
    if not are_numbers:
        raise RefusalError("", "the voltages are not numbers; look for a zero impedance or kV")
    if not any(voltages):
        raise RefusalError("", "every voltage is zero; check the source")
    if not solution.Converged():
        raise RefusalError("", "the power flow at firm load does not converge in OpenDSS")
    solution.ControlMode(CONTROLS_OFF)
    solution.Convergence(1e-9)
    solution.Solve()
    return notes


if __name__ == "__main__":
    main()
