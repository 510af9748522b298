"""What commands print: one JSON document, or tables in which users' text stays text.

Rich is imported where it is used, so a command that prints JSON into a pipe starts without it.
"""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Annotated, Any

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def say(line: str = "") -> None:
    print(_printable(line))


def warn(line: str) -> None:
    print(f"warning: {_printable(line)}", file=sys.stderr)


def print_table(
    title: str, columns: Sequence[str], rows: Iterable[Sequence[object]], most: int | None = None
) -> None:
    """Floats get four decimals. Rows beyond `most` are counted and not shown."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    body = list(rows)
    table = Table(title=Text(_printable(title), "bold"), title_justify="left", box=box.SIMPLE_HEAD)
    table.min_width = len(title)
    for index, column in enumerate(columns):
        numeric = any(isinstance(row[index], int | float | Decimal) for row in body)
        table.add_column(Text(column), justify="right" if numeric else "left", overflow="fold")
    for row in body[:most]:
        table.add_row(*(Text(_cell(value)) for value in row))
    Console(width=None if sys.stdout.isatty() else 140).print(table)
    if most is not None and len(body) > most:
        say(f"  ... and {len(body) - most} more; --json lists them all.\n")


@contextmanager
def progress(first_step: str) -> Iterator[Callable[[str | float], None]]:
    """A bar on standard error, if that is a terminal.

    Call what it yields with the name of the next step, or with the share of the work that is done.
    """
    if not sys.stderr.isatty():
        yield lambda step: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn()
    console = Console(stderr=True)
    with Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(first_step, total=None)

        def show(step: str | float) -> None:
            if isinstance(step, str):
                bar.update(task, description=_printable(step))
            else:
                bar.update(task, total=1.0, completed=step)

        yield show


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{round(value, 4) + 0.0:,.4f}"
    return "" if value is None else _printable(str(value))


def _printable(text: str) -> str:
    """Names come from files, and a control character in one must not drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
