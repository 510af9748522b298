"""The day-ahead market's jobs, done through a running DSO's routes."""

from typing import TYPE_CHECKING, Annotated

import typer

from gridseam.client.commands import KeyFileOption, UrlOption
from gridseam.intervals import stamp
from gridseam.terminal import JsonFlag, print_json, print_table, progress, say, warn
from gridseam_dso.cli.connection import connect
from gridseam_dso.cli.daily import OnlyFeeder
from gridseam_dso.cli.operator import show_replay

if TYPE_CHECKING:
    from gridseam.client.dso import DsoClient

app = typer.Typer()

Day = Annotated[str, typer.Argument(metavar="DAY", help="The market's local day: 2030-01-01.")]


@app.command()
def step_day(
    day: Day, as_json: JsonFlag = False, url: UrlOption = None, key_file: KeyFileOption = None
) -> None:
    """Close a day's gate and send the bids, without waiting for the clock."""
    with connect(url, key_file) as dso:
        with progress("Bidding"):
            dso.close_day(day)
        _show_feeders(dso, day, as_json)


@app.command()
def show_day(
    day: Day, as_json: JsonFlag = False, url: UrlOption = None, key_file: KeyFileOption = None
) -> None:
    """Show how each feeder fared a day ahead, and whatever needs the operator."""
    with connect(url, key_file) as dso:
        _show_feeders(dso, day, as_json)


@app.command()
def schedules(
    day: Day,
    wait: Annotated[bool, typer.Option(help="First wait until the day is settled.")] = False,
    feeder: OnlyFeeder = None,
    resource: Annotated[str | None, typer.Option(help="Only this resource.")] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """List a day's day-ahead awards, hour by hour: your own, or for the operator all."""
    with connect(url, key_file) as dso:
        with progress(f"Waiting for {day}"):
            state = (dso.wait_for_day(day) if wait else dso.day(day)).state
        found = list(dso.schedules(day, feeder=feeder, resource=resource))
    if as_json:
        return print_json([award.model_dump(mode="json") for award in found])
    if not found:
        return say(f"No day-ahead awards: the day is {state.replace('_', ' ')}.")
    rows = [
        (a.feeder, a.resource, stamp(a.interval), a.injection_mw, a.price, a.state_of_charge_mwh)
        for a in sorted(found, key=lambda award: (award.feeder, award.resource))
    ]
    columns = ["Feeder", "Resource", "Hour", "MW injected", "$/MWh", "MWh stored"]
    return print_table(f"Day-ahead awards of {day}", columns, rows, most=100)


@app.command()
def replay_day(
    day: Day, as_json: JsonFlag = False, url: UrlOption = None, key_file: KeyFileOption = None
) -> None:
    """Work a day out again from its frozen inputs. Exits 1 if the result differs."""
    with connect(url, key_file) as dso, progress("Solving again"):
        found = dso.replay_day(day)
    show_replay(found, as_json)


def _show_feeders(dso: "DsoClient", day: str, as_json: bool) -> None:
    found, feeders = dso.day(day), list(dso.feeder_days(day))
    if as_json:
        return print_json([each.model_dump(mode="json") for each in feeders])
    if not feeders:
        return say(f"No feeder is in {found.day}, which is {found.state.replace('_', ' ')}.")
    rows = [
        (
            each.feeder,
            each.state,
            sum(hour.award_mw for hour in each.hours) if each.hours else None,
            sum(hour.award_mw * hour.lmp for hour in each.hours) if each.hours else None,
        )
        for each in feeders
    ]
    columns = ["Feeder", "State", "MWh exported", "$"]
    print_table(f"{found.day} in {found.time_zone}", columns, rows, most=50)
    for each in feeders:
        for line in filter(None, [each.failure, *each.flags]):
            warn(f"{each.feeder}: {line}")
    return None
