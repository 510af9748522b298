"""The root command. It finds its subcommands through entry points and imports only the one run."""

import atexit
import errno
import gc
import io
import sys
from importlib.metadata import entry_points, version
from typing import Annotated

import typer

from gridseam.errors import GridseamError, InputError

SUMMARIES = {
    "demo": "Watch an ISO and its DSOs, as separate processes, trade an interval.",
    "dso": "The distribution operator: check a feeder, bid, dispatch, serve.",
    "iso": "The wholesale operator: clear a grid, serve.",
}


def _root(
    show_version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Trade distributed energy in a wholesale market without sharing a grid model."""
    if show_version:
        print(f"gridseam {version('gridseam')}")


def _command(arguments: list[str]) -> tuple[typer.Typer, list[str], str]:
    found = entry_points(group="gridseam.commands")
    if arguments and arguments[0] in found.names:
        return found[arguments[0]].load(), arguments[1:], f"gridseam {arguments[0]}"
    root = typer.Typer(add_completion=False)
    root.callback(invoke_without_command=True)(_root)
    for name in sorted(found.names):
        root.add_typer(typer.Typer(), name=name, help=SUMMARIES.get(name))
    return root, arguments or ["--help"], "gridseam"


def main() -> None:
    """Bad input exits 2 and any other failure that we foresaw exits 1, with no traceback."""
    # Imports and readers make many objects and little garbage, and searching them for cycles,
    # as they are made and again on exit, would take a good part of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe on Windows has a legacy code page, which lacks most of the world's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    app, arguments, name = _command(sys.argv[1:])
    try:
        typer.main.get_command(app).main(arguments, prog_name=name)
    except GridseamError as error:
        print(f"error: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        sys.exit(f"error: the disk is full: {error}")
