"""The options by which a command takes price files."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridseam_dso
from gridseam.terminal import warn

if TYPE_CHECKING:
    from gridseam.files.prices import Prices

_FILES = typer.Option(
    "--prices", help="Prices as published: CSV, xlsx, a zip or a folder. May be repeated."
)
PriceFiles = Annotated[list[Path], _FILES]
OptionalPriceFiles = Annotated[list[Path] | None, _FILES]
Location = Annotated[
    str | None, typer.Option(metavar="NAME", help="The zone or node, if the prices have several.")
]
TimeZone = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="Of local days and of times with no offset: Europe/Oslo."),
]


def read_and_warn(files: Sequence[Path], location: str | None, time_zone: str | None) -> "Prices":
    """The prices, after their notes are printed as warnings."""
    prices = gridseam_dso.read_prices(files, location, time_zone)
    for note in prices.notes:
        warn(note)
    return prices
