"""An outside market's terms as options, and a table of steps as the commands print it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridseam.errors import InputError
from gridseam.terminal import print_table, say, warn

if TYPE_CHECKING:
    from gridseam.contracts.outside import OutsideTerms, StepTable

StepsFile = Annotated[
    Path | None, typer.Option(help="Write CSV steps for an outside ISO, within the terms below.")
]
ResolutionMw = Annotated[
    float | None, typer.Option(help="Each MW in the steps is a multiple of it. At first 0.1.")
]
MinBidMw = Annotated[float | None, typer.Option(help="The least for all steps. At first 0.1.")]
MinStepMw = Annotated[float | None, typer.Option(help="The least for each step. At first 0.")]
PriceFloor = Annotated[float | None, typer.Option(help="Of a step, in $/MWh. At first -1000.")]
PriceCap = Annotated[float | None, typer.Option(help="Of a step, in $/MWh. At first 10000.")]


def given(**options: float | None) -> dict[str, float]:
    return {name: value for name, value in options.items() if value is not None}


def terms_for(
    steps: Path | None, max_segments: int | None, **options: float | None
) -> "OutsideTerms | None":
    """None unless steps are to be written."""
    from gridseam.contracts.fields import build
    from gridseam.contracts.outside import OutsideTerms

    if steps is not None:
        return build(OutsideTerms, **given(max_segments=max_segments, **options))
    for name in given(**options):
        raise InputError.at(f"--{name.replace('_', '-')}", "needs --steps")
    return None


def save_steps(path: Path, table: "StepTable") -> None:
    from gridseam.contracts.outside import STEP_COLUMNS
    from gridseam.files.export import csv_text

    try:
        path.write_text(csv_text(STEP_COLUMNS, table.rows()), encoding="utf-8", newline="")
    except OSError as error:
        raise InputError.at(str(path), f"cannot be written: {error.strerror}") from None
    if not table.steps:
        warn(table.notes[0])


def print_steps(title: str, table: "StepTable") -> None:
    print_table(title, ["Kind", "From (MW)", "To (MW)", "MW", "$/MWh"], table.rows())
    for note in table.notes:
        say(f"{note[0].upper()}{note[1:]}.")
    if table.steps:
        say(f"The steps overstate the cost by at most {table.error_bound:.4g} $/h.\n")
