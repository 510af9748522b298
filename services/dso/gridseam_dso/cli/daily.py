"""An aggregator's daily jobs, done through a running DSO's routes."""

from itertools import takewhile
from typing import TYPE_CHECKING, Annotated

import typer

from gridseam.client.arguments import File, IntervalOption, Minutes, TimeZone
from gridseam.client.commands import (
    CsvOption,
    EndOption,
    KeyFileOption,
    StartOption,
    UrlOption,
    client_commands,
    save_csv,
)
from gridseam.errors import InputError
from gridseam.intervals import stamp
from gridseam.terminal import JsonFlag, print_json, print_table, progress, say
from gridseam_dso.cli.connection import FeederOption, connect

if TYPE_CHECKING:
    from gridseam.client.dso import DsoClient
    from gridseam.contracts.dso_results import ResourceAward

app = client_commands(connect)

OnlyFeeder = Annotated[str | None, typer.Option("--feeder", help="Only on this feeder.")]
_EXPORTED = (
    *("interval", "feeder", "resource", "injection_mw", "mvar", "price", "payment", "settled"),
    *("min_injection_mw", "max_injection_mw"),
)


@app.command()
def post_offers(
    file: File,
    interval: IntervalOption = None,
    feeder: FeederOption = None,
    minutes: Minutes = None,
    time_zone: TimeZone = None,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Post a table with the columns resource, kind, node, mw, price and perhaps interval."""
    with connect(url, key_file) as dso:
        count = dso.upload_offers(file, interval, feeder, minutes=minutes, time_zone=time_zone)
    say(f"Offers posted: {count}" + (f", for {interval}." if interval else "."))


@app.command()
def withdraw_offer(
    resource: str,
    interval: IntervalOption = None,
    feeder: FeederOption = None,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Withdraw a resource's offer from one interval, or its standing offer."""
    with connect(url, key_file) as dso:
        say("Withdrawn." if dso.withdraw_offer(resource, interval, feeder) else "It had no offer.")


@app.command()
def awards(
    interval: Annotated[
        str | None, typer.Argument(help="Its start. By default the latest with awards.")
    ] = None,
    wait: Annotated[bool, typer.Option(help="First wait until it is settled.")] = False,
    explain: Annotated[bool, typer.Option(help="Say why each was or was not taken.")] = False,
    feeder: OnlyFeeder = None,
    csv: CsvOption = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """List an interval's awards: your own, or for the operator all.

    With --wait and no interval, it is the one whose gate closes next.
    """
    with connect(url, key_file) as dso:
        if wait:
            interval = interval or _next_interval(dso)
            with progress(f"Waiting for {interval}"):
                dso.wait_until_settled(interval, timeout=300 + 2 * dso.rules().interval_seconds)
        found = list(dso.awards(interval, feeder=feeder)) if interval else _latest(dso, feeder)
        state = dso.interval(interval).state if interval and not found else None
    if csv:
        from gridseam.files.export import csv_text

        table = ([getattr(award, name) for name in _EXPORTED] for award in found)
        return save_csv(csv, csv_text(_EXPORTED, table))
    if as_json:
        return print_json([award.model_dump(mode="json") for award in found])
    if not found:
        return say(_why_no_awards(state))
    rows = [
        (
            *(a.feeder, a.resource, a.kind, a.injection_mw, a.price, a.payment),
            *(a.explanation.outcome, a.min_injection_mw, a.max_injection_mw),
        )
        for a in found
    ]
    columns = ["Feeder", "Resource", "Kind", "MW injected", "$/MWh", "$/h", "Outcome"]
    columns += ["Safe from MW", "to MW"]
    note = "" if all(award.settled for award in found) else ", at provisional prices"
    print_table(f"Awards of {stamp(found[0].interval)}{note}", columns, rows, most=50)
    for award in found:
        if explain or award.overrides or award.mvar or award.up_mw or award.down_mw:
            say(f"{award.resource}: {award.explanation.text}")
    return None


@app.command()
def calls(
    start: StartOption = None,
    end: EndOption = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """List calls of reserve: your own, or for the operator all."""
    with connect(url, key_file) as dso:
        found = list(dso.calls(start, end))
    if as_json:
        return print_json([call.model_dump(mode="json") for call in found])
    said = {None: "not read", True: "delivered", False: "failed"}
    rows = [
        (stamp(c.start), c.feeder, c.resource, c.injection_mw, said[c.delivered], str(c.forfeit))
        for c in reversed(found)
    ]
    columns = ["From", "Feeder", "Resource", "MW to inject", "Meter", "Forfeit ($)"]
    return print_table("Calls", columns, rows, most=50) if rows else say("Nothing was called.")


@app.command()
def export_prices(
    file: File,
    start: StartOption = None,
    end: EndOption = None,
    feeder: OnlyFeeder = None,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Write D-LMPs and their parts as CSV, in gridstatus's columns."""
    with connect(url, key_file) as dso:
        save_csv(file, dso.prices_csv(start, end, feeder))


def _why_no_awards(state: str | None) -> str:
    if state == "settled":
        return "No awards: the interval is settled, and no offer of yours was in it."
    if state == "open":
        return "No awards yet: the DSO's gate is still open."
    if state == "waiting":
        return "No awards yet: the ISO has still to clear the bids."
    return "No awards yet."


def _next_interval(dso: "DsoClient") -> str:
    if not (clock := dso.clock()).running:
        raise InputError.at("--wait", "this DSO's clock is off, so name the interval")
    return stamp(clock.open_interval)


def _latest(dso: "DsoClient", feeder: str | None) -> list["ResourceAward"]:
    awards = dso.awards(feeder=feeder, newest_first=True)
    if (newest := next(awards, None)) is None:
        return []
    return [newest, *takewhile(lambda award: award.interval == newest.interval, awards)][::-1]
