"""`gridseam dso check`: what was read from a feeder's file, and how it stands at firm load."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import typer

import gridseam_dso
from gridseam.terminal import JsonFlag, print_json, print_table, progress, say
from gridseam_dso.cli.market import (
    Balanced,
    Controls,
    ControlsOption,
    FeederFile,
    SourceName,
    SubstationMw,
    Vmax,
    Vmin,
)

if TYPE_CHECKING:
    from gridseam_dso.network.physics.report import FeederReport

app = typer.Typer()
MOST_ROWS = 12


@app.command()
def check(
    feeder: FeederFile,
    source: SourceName = None,
    vmin: Vmin = None,
    vmax: Vmax = None,
    balanced: Balanced = False,
    substation_mw: SubstationMw = None,
    controls: ControlsOption = Controls.held,
    as_json: JsonFlag = False,
) -> None:
    """Show what a feeder holds, the limits it already breaks, and where offers can stand."""
    from gridseam_dso.network.physics.linearisation import FeederLimits
    from gridseam_dso.network.physics.report import report
    from gridseam_dso.network.readers.opendss.checks import at_firm_load, notes_under

    with progress("Reading the feeder") as step:
        network = gridseam_dso.read_feeder(feeder, source)
        step("Solving at firm load")
        found = report(network, FeederLimits(vmin, vmax, balanced, substation_mw))
    notes = tuple(notes_under(network, "ac", controls.value))
    found = replace(
        found, ac_check=at_firm_load(network, found.ac_check, controls.value), notes=notes
    )
    if as_json:
        print_json(asdict(found))
        return
    _print_contents(found)
    _print_state(found)
    nodes = [(node.node, " ".join(node.phases), f"{node.kv or ''}") for node in found.offer_nodes]
    print_table(
        "Nodes on which an offer can stand",
        ["Node", "Phases", "Base kV, line to line"],
        nodes,
        MOST_ROWS,
    )


def _print_contents(found: "FeederReport") -> None:
    say(
        f"Read {found.nodes:,} nodes ({found.node_phases:,} node-phases) and {found.branches:,} "
        f"branches, of which {found.rated_branches:,} have a rating."
    )
    say(f"Firm load is {found.firm_load_mw:.4f} MW and {found.firm_load_mvar:.4f} Mvar.")
    for note in found.notes:
        say(f"Note: {note}.")
    say()
    loads = [(load.phase, load.mw, load.mvar) for load in found.load_by_phase]
    print_table(f"Net load at the feeder head, {found.head}", ["Phase", "MW", "Mvar"], loads)


def _print_state(found: "FeederReport") -> None:
    true = found.ac_check
    if not true.converged:
        say("The AC power flow has no solution at firm load.")
    else:
        say(f"AC power flow: export {true.export_mw:.4f} MW, losses {true.losses_mw:.4f} MW.")
    if true.lowest_voltage_at:
        say(f"  Lowest voltage: {true.lowest_voltage_pu:.4f} pu at {true.lowest_voltage_at}")
        say(f"  Highest voltage: {true.highest_voltage_pu:.4f} pu at {true.highest_voltage_at}")
    if true.worst_loading_at:
        say(f"  Highest loading: {true.worst_loading:.1%} on {true.worst_loading_at}")
    if found.voltage_error_at:
        say(
            f"The lossless model is off by {abs(true.export_gap_mw or 0):.4f} MW in export, and by "
            f"up to {found.voltage_error_pu:.4f} pu in voltage, at {found.voltage_error_at}."
        )
    if advice := found.advice:
        options = "--model ac" + " --controls live" * (advice.controls == "live")
        say(f"Recommended for this feeder: {options}")
    say()
    for model in ("lossless", "ac") if true.converged else ("lossless",):
        rows = [(it.name, it.value, it.limit) for it in found.broken_limits if it.model == model]
        if rows:
            title = f"Limits already broken under the {model} model"
            print_table(title, ["Limit on", "Value", "Limit"], rows, MOST_ROWS)
        else:
            say(f"No limit is broken at firm load under the {model} model.\n")
