"""`gridseam demo`."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from gridseam.errors import InputError
from gridseam.terminal import JsonFlag

app = typer.Typer(add_completion=False)


@app.command()
def demo(
    case: Annotated[
        str, typer.Argument(help="paper, illustrative, reserves, day, or a case file.")
    ] = "paper",
    as_json: JsonFlag = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Print every bid, award, price and check.")
    ] = False,
    serve: Annotated[bool, typer.Option("--serve", help="Keep trading, on a fast clock.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML page.")] = None,
    iso: Annotated[
        str | None, typer.Option(metavar="URL,KEY_FILE", help="Use this ISO, and start nothing.")
    ] = None,
    dso: Annotated[
        list[str] | None, typer.Option(metavar="NAME=URL,KEY_FILE", help="With --iso, each DSO.")
    ] = None,
) -> None:
    """Watch an ISO and its DSOs, as separate processes, trade an interval or a day.

    It exits with 1 if the audit fails.
    """
    from gridseam_demo import runs
    from gridseam_demo.case_file import read_case

    _check_options(serve, report, bool(iso or dso))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if day := read_case(case).day:
        if report or iso or dso:
            raise InputError.at("", "a case with a day takes neither --report, --iso nor --dso")
        if not runs.trade_day(case, day, as_json, verbose, stay=serve):
            raise typer.Exit(1)
    elif serve:
        with suppress(KeyboardInterrupt):
            runs.keep_trading(case, as_json, verbose)
    elif not runs.trade_once(case, as_json, verbose, report, iso, dso or []):
        raise typer.Exit(1)


def _check_options(serve: bool, report: Path | None, attached: bool) -> None:
    if serve and (report or attached):
        raise InputError.at("--serve", "starts its own services, and has no one interval to report")
    if report:
        from gridseam.plots.page import check_page_path

        check_page_path(report)
