"""The ways to run a case. Each imports the solvers only once the services are starting."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from gridseam.errors import InputError
from gridseam.terminal import print_json, say
from gridseam_demo.addresses import Addresses
from gridseam_demo.case_file import Case, CaseDay, read_case
from gridseam_demo.launcher import Launcher

if TYPE_CHECKING:
    from gridseam_demo.market import Market

INTERVAL_SECONDS = 3600
"""An hour, so that the dollars in the ledgers are the $/h of the paper."""
CLOCK_SPEED = 60
FIRST_HOUR = 8


class Narrator:
    """Prints each line at once, with a number for a step. An indented line is a step's detail."""

    def __init__(self, quiet: bool, verbose: bool) -> None:
        self._quiet, self._verbose, self._number = quiet, verbose, 0

    def __call__(self, line: str) -> None:
        if not line.startswith(" "):
            self._number += 1
            line = f"{self._number}. {line}"
        elif not self._verbose:
            return
        if not self._quiet:
            say(line)
            sys.stdout.flush()


def trade_once(
    name: str,
    as_json: bool,
    verbose: bool,
    report: Path | None,
    iso: str | None,
    dsos: Sequence[str],
) -> bool:
    """Whether the audit passed."""
    case, tell = read_case(name), Narrator(as_json, verbose)
    with Launcher() as launcher:
        if iso or dsos:
            addresses = Addresses.given(iso, dsos, case.dsos)
        else:
            addresses = Addresses.launched(launcher, case.dsos, interval_seconds=INTERVAL_SECONDS)
        with _market(name, case, launcher, addresses, tell) as market:
            from gridseam_demo import results, showing, steps

            published, audit = steps.trade_and_audit(market, tell)
    if report:
        showing.save_report(report, f"gridseam demo: {name}", published, audit, case.notes)
    if as_json:
        print_json(results.document(published, audit, case.notes))
    else:
        showing.print_results(published, audit, case.notes, verbose)
        if report:
            say(f"Wrote {report}.")
    return audit.passed


def trade_day(name: str, day: CaseDay, as_json: bool, verbose: bool, stay: bool) -> bool:
    """Whether the audit passed. Each gate closes as soon as the interval before has settled."""
    case, tell = read_case(name), Narrator(as_json, verbose)
    settings = {"interval_seconds": INTERVAL_SECONDS, "day_ahead": True, "time_zone": day.time_zone}
    with Launcher() as launcher:
        addresses = Addresses.launched(launcher, case.dsos, **settings)
        with _market(name, case, launcher, addresses, tell) as market:
            from gridseam_demo.day import showing
            from gridseam_demo.day.trading import TradingDay
            from gridseam_demo.serving import show_consoles

            trading = TradingDay(market, day)
            run, audit = showing.trade_and_audit(trading, tell)
            if not as_json:
                showing.print_results(trading, run, audit, verbose)
            elif not stay:
                print_json(showing.document(run, audit, case.notes))
            if stay:
                show_consoles(market, addresses, as_json)
                with suppress(KeyboardInterrupt):
                    while True:
                        launcher.require_running()
                        time.sleep(1)
    return audit.passed


def keep_trading(name: str, as_json: bool, verbose: bool) -> NoReturn:
    case, now = read_case(name), datetime.now(UTC)
    morning = now.replace(hour=FIRST_HOUR, minute=0, second=0, microsecond=0)
    with Launcher() as launcher:
        addresses = Addresses.launched(
            launcher,
            case.dsos,
            clock=True,
            clock_speed=CLOCK_SPEED,
            clock_epoch=now.isoformat(),
            clock_start=morning.isoformat(),
        )
        with _market(name, case, launcher, addresses, Narrator(as_json, verbose)) as market:
            from gridseam_demo.serving import serve

            serve(market, addresses, launcher.require_running, as_json)


@contextmanager
def _market(
    name: str, case: Case, launcher: Launcher, addresses: Addresses, tell: Narrator
) -> Iterator["Market"]:
    tell("The ISO and the DSOs are separate processes, each with its own database")
    tell(f"   ISO: {addresses.iso.url}")
    for dso, address in addresses.dsos.items():
        tell(f"   DSO {dso}: {address.url}")
    if launcher.services:
        os.environ["no_proxy"] = "*"  # A proxy cannot reach this machine's loopback.

    from gridseam_demo import steps
    from gridseam_demo.market import Market, Models

    try:
        models = Models(case)
    except InputError as error:
        raise error.within(name) from None
    launcher.wait_until_ready()
    with Market(case, models, addresses) as market:
        steps.set_up(market, tell)
        yield market
