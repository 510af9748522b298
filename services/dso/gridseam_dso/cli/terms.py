"""An outside market's terms as options, and a table of steps as the commands print it."""

from typing import TYPE_CHECKING, Annotated

import typer

from gridseam.terminal import print_table, say

if TYPE_CHECKING:
    from gridseam.contracts.outside import StepTable

ResolutionMw = Annotated[
    float | None, typer.Option(help="Each MW in the steps is a multiple of it. At first 0.1.")
]
MinBidMw = Annotated[float | None, typer.Option(help="The least for all steps. At first 0.1.")]
MinStepMw = Annotated[float | None, typer.Option(help="The least for each step. At first 0.")]
PriceFloor = Annotated[float | None, typer.Option(help="Of a step, in $/MWh. At first -1000.")]
PriceCap = Annotated[float | None, typer.Option(help="Of a step, in $/MWh. At first 10000.")]


def given(**options: float | None) -> dict[str, float]:
    return {name: value for name, value in options.items() if value is not None}


def print_steps(title: str, table: "StepTable") -> None:
    print_table(title, ["Kind", "From (MW)", "To (MW)", "MW", "$/MWh"], table.rows())
    for note in table.notes:
        say(f"{note[0].upper()}{note[1:]}.")
    if table.steps:
        say(f"The steps overstate the cost by at most {table.error_bound:.4g} $/h.\n")
