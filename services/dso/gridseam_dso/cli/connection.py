"""How the commands reach a running DSO."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridseam.client.commands import url_and_key
from gridseam.terminal import warn

if TYPE_CHECKING:
    from gridseam.client.dso import DsoClient

FeederOption = Annotated[
    str | None, typer.Option("--feeder", help="Needed where resource names repeat across feeders.")
]


def connect(url: str | None, key_file: Path | None) -> "DsoClient":
    from gridseam.client.dso import DsoClient

    client = DsoClient(*url_and_key("dso", 8001, url, key_file))
    client.on_warning = warn
    return client
