"""The day-ahead market's jobs, done through a running ISO's routes."""

from itertools import groupby
from typing import Annotated

import typer

from gridseam.client.commands import KeyFileOption, UrlOption
from gridseam.terminal import JsonFlag, print_json, print_table, progress, say, warn
from gridseam_iso.cli.daily import connect, show_replay

app = typer.Typer()

Day = Annotated[str, typer.Argument(metavar="DAY", help="The market's local day: 2030-01-01.")]


@app.command()
def step_day(
    day: Day, as_json: JsonFlag = False, url: UrlOption = None, key_file: KeyFileOption = None
) -> None:
    """Close a day's gate, commit units and settle, without waiting for the clock."""
    with connect(url, key_file) as iso, progress("Committing"):
        report = iso.clear_day(day)
    if as_json:
        return print_json(report.model_dump(mode="json"))
    say(f"Cleared {len(report.hours)} hours at {report.cost:,.2f} $, within {report.gap:.2%}.")
    for name, amount in report.make_whole.items():
        say(f"{name} is made whole by {amount:,} $.")
    for what in "shortages", "surpluses":
        if mwh := sum(at.mw for hour in report.hours for at in getattr(hour, what)):
            warn(f"{what} of {mwh:,.3f} MWh; --json lists the hours and buses")
    for note in report.notes:
        warn(note)
    return None


@app.command()
def show_day(
    day: Day, as_json: JsonFlag = False, url: UrlOption = None, key_file: KeyFileOption = None
) -> None:
    """Show a day's prices and awards: your own, or for the operator all."""
    with connect(url, key_file) as iso:
        found = iso.day(day)
        awards = list(iso.day_awards(day)) if found.state == "cleared" else []
    if as_json:
        listed = [award.model_dump(mode="json") for award in awards]
        return print_json(found.model_dump(mode="json") | {"awards": listed})
    if found.state != "cleared":
        return say(f"{found.day} ({found.time_zone}) is {found.state}, with {found.bids} bids.")
    prices = [(f"{x.start:%FT%TZ}", x.load_mw, x.mean_lmp, x.real_time_lmp) for x in found.hours]
    columns = ["Hour", "Load (MW)", "Day-ahead $/MWh", "Real-time $/MWh"]
    print_table(f"{found.day} in {found.time_zone}", columns, prices)
    rows = []
    for names, group in groupby(awards, lambda award: (award.participant, award.name)):
        own = list(group)
        on = "".join("" if x.on is None else "#" if x.on else "." for x in own)
        rows.append((*names, sum(x.mw for x in own), sum(x.payment for x in own), on))
    return print_table("Awards", ["Participant", "Resource", "MWh", "$", "Hours on"], rows, most=50)


@app.command()
def replay_day(
    day: Day, as_json: JsonFlag = False, url: UrlOption = None, key_file: KeyFileOption = None
) -> None:
    """Clear a day again from its stored inputs and commitments. Exits 1 if the result differs."""
    with connect(url, key_file) as iso, progress("Clearing again"):
        found = iso.replay_day(day)
    show_replay(found, as_json)
