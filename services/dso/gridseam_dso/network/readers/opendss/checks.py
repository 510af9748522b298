"""Checks and notes that depend on whether a feeder's controls can be run."""

from collections.abc import Mapping
from dataclasses import replace

from gridseam.arrays import Complexes, Indices
from gridseam.errors import SolveError
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.ac import ac_limits
from gridseam_dso.network.physics.ac_check import (
    AcCheck,
    Controls,
    LiveCheck,
    Moved,
    check,
    not_run,
    with_controls,
)
from gridseam_dso.network.physics.linearisation import FeederLimits
from gridseam_dso.network.physics.powerflow import PowerFlow, solve
from gridseam_dso.network.readers.opendss.controls import LiveControls
from gridseam_dso.network.readers.opendss.conversion import CONTROLS_NOTE


def lacks_controls(feeder: Feeder) -> str | None:
    """Why the controls that its file has cannot be run, if it has any that cannot."""
    if not feeder.script and any(note.startswith(CONTROLS_NOTE) for note in feeder.file_notes):
        return "this feeder was stored without its controls; upload its model again"
    if any(note.startswith("not run: controller.") for note in feeder.file_notes):
        return "pandapower's controllers are not run"
    return None


def live_warning(feeder: Feeder, model: str) -> str | None:
    """Why asking for live controls does less than it says, if it does."""
    if not feeder.script:
        cause = lacks_controls(feeder) or "the model has no controls that follow the load"
        return f"live controls change nothing: {cause}"
    if model == "lossless":
        return "the lossless model cannot plan for live controls, so only the AC check has them"
    return None


def notes_under(feeder: Feeder, model: str, controls: Controls) -> list[str]:
    """The feeder's notes, as they stand under these rules."""
    if controls == "held":
        return list(feeder.notes)
    if warning := live_warning(feeder, model):
        return [*feeder.notes, warning]
    return [note for note in feeder.notes if not note.startswith(CONTROLS_NOTE)]


def check_with_controls(
    feeder: Feeder,
    limits: FeederLimits,
    controls: Controls,
    ports: Indices,
    injections: Complexes,
    award_mw: float,
    held: Mapping[str, float],
) -> AcCheck:
    """The AC check of a dispatch, with what happens when the controls move."""
    moved: Moved | str | None = lacks_controls(feeder)
    if feeder.script:
        try:
            moved = LiveControls(feeder, limits).settle(ports, injections)
        except SolveError as error:
            moved = str(error)
    checked = check(feeder, limits, ports, injections, award_mw, held)
    return with_controls(checked, moved, controls, ac_limits(feeder, limits), award_mw, held)


def flow_under(
    controls: Controls, feeder: Feeder, ports: Indices, injections: Complexes
) -> PowerFlow | Moved:
    """The voltages and loadings of a dispatch."""
    if controls == "held" or not feeder.script:
        return solve(feeder, ports, injections)
    return LiveControls(feeder, FeederLimits()).settled(ports, injections)


def at_firm_load(feeder: Feeder, checked: AcCheck, controls: Controls) -> AcCheck:
    """The same for a check with no dispatch, at which the controls have settled already."""
    if not feeder.script:
        return replace(checked, live=not_run(lacks_controls(feeder)))
    figures = checked.lowest_voltage_pu, checked.highest_voltage_pu, checked.export_mw
    summary = "The controls have settled at firm load, and a dispatch may move them."
    live = LiveCheck("settled", summary, checked.passed, {}, *figures, checked.broken_limits)
    return replace(checked, controls=controls, live=live)
