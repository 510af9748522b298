"""`gridseam demo`."""

import signal
import sys
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from gridseam.errors import InputError
from gridseam.terminal import JsonFlag, print_json, say

app = typer.Typer(add_completion=False)

ONE_INTERVAL = {"interval_seconds": 3600}
"""An hour, so that the dollars in the ledgers are the $/h of the paper."""
CLOCK_SPEED = 60
FIRST_HOUR = 8


@app.command()
def demo(
    case: Annotated[str, typer.Argument(help="paper, illustrative, or a case file.")] = "paper",
    as_json: JsonFlag = False,
    serve: Annotated[bool, typer.Option("--serve", help="Keep trading, on a fast clock.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML page.")] = None,
    iso: Annotated[
        str | None, typer.Option(metavar="URL,KEY_FILE", help="Use this ISO, and start nothing.")
    ] = None,
    dso: Annotated[
        list[str] | None, typer.Option(metavar="NAME=URL,KEY_FILE", help="With --iso, each DSO.")
    ] = None,
) -> None:
    """Watch an ISO and its DSOs, as separate processes, trade an interval.

    It exits with 1 if the audit fails.
    """
    from gridseam_demo.addresses import Addresses
    from gridseam_demo.case_file import read_case
    from gridseam_demo.launcher import Launcher

    _check_options(serve, report, bool(iso or dso))
    chosen = read_case(case)
    tell = _Steps(quiet=as_json)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        if serve:
            stack.enter_context(suppress(KeyboardInterrupt))
        launcher = stack.enter_context(Launcher())
        if iso or dso:
            addresses = Addresses.given(iso, dso or [], chosen.dsos)
            tell("The ISO and the DSOs are running")
        else:
            addresses = Addresses.launched(
                launcher, chosen.dsos, **(_fast_clock() if serve else ONE_INTERVAL)
            )
            tell("The ISO and the DSOs start, each a process with a database of its own")
        tell(f"   ISO: {addresses.iso.url}")
        for name, address in addresses.dsos.items():
            tell(f"   DSO {name}: {address.url}")

        # The solvers are imported only now, while the services start.
        from gridseam_demo import one_interval, results, serving, showing
        from gridseam_demo.market import Market, Models

        try:
            market = stack.enter_context(Market(chosen, Models(chosen), addresses))
        except InputError as error:
            raise error.within(case) from None
        launcher.wait_until_ready()
        one_interval.set_up(market, tell)
        if serve:
            serving.serve(market, addresses, launcher.require_running, as_json)
        published, audit = one_interval.trade_and_audit(market, tell)

        if report:
            showing.save_report(report, f"gridseam demo: {case}", published, audit, chosen.notes)
        if as_json:
            print_json(results.document(published, audit, chosen.notes))
        else:
            showing.print_results(published, audit, chosen.notes)
            if report:
                say(f"Wrote {report}.")
        raise typer.Exit(0 if audit.passed else 1)


class _Steps:
    """Prints each line at once, and numbers those that are not indented."""

    def __init__(self, quiet: bool) -> None:
        self._quiet, self._number = quiet, 0

    def __call__(self, line: str) -> None:
        if not line.startswith(" "):
            self._number += 1
            line = f"{self._number}. {line}"
        if not self._quiet:
            say(line)
            sys.stdout.flush()


def _check_options(serve: bool, report: Path | None, attached: bool) -> None:
    if serve and (report or attached):
        raise InputError.at("--serve", "starts its own services, and has no one interval to report")
    if report:
        from gridseam.plots.page import check_page_path

        check_page_path(report)


def _fast_clock() -> dict[str, object]:
    now = datetime.now(UTC)
    return {
        "clock": True,
        "clock_speed": CLOCK_SPEED,
        "clock_epoch": now.isoformat(),
        "clock_start": now.replace(hour=FIRST_HOUR, minute=0, second=0, microsecond=0).isoformat(),
    }
