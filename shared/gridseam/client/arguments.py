"""Arguments that both services' daily commands take."""

from pathlib import Path
from typing import Annotated

import typer

File = Annotated[Path, typer.Argument(metavar="FILE")]
Interval = Annotated[str, typer.Argument(metavar="INTERVAL", help="Its start, with an offset.")]
IntervalOption = Annotated[
    str | None, typer.Option("--interval", help="Its start. Without it, this stands for all.")
]
