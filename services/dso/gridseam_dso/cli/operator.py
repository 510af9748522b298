"""The operator's jobs, done through a running DSO's routes."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridseam.client.arguments import (
    Confirm,
    File,
    Interval,
    IntervalOption,
    Minutes,
    ProfileFile,
    ProfilePeriod,
    ProfileStart,
    TimeZone,
    profile_seconds,
    show_profile,
)
from gridseam.client.commands import (
    EndOption,
    KeyFileOption,
    StartOption,
    UrlOption,
)
from gridseam.errors import GridseamError, InputError
from gridseam.terminal import JsonFlag, print_json, print_table, progress, say, warn
from gridseam_dso.cli.connection import FeederOption, connect
from gridseam_dso.cli.market import (
    Balanced,
    Controls,
    ControlsOption,
    FeederFile,
    Model,
    ModelOption,
    OverloadPrice,
    SourceName,
    SubstationMw,
    Vmax,
    Vmin,
)

if TYPE_CHECKING:
    from gridseam.client.dso import DsoClient
    from gridseam.contracts.dso_days import DayReplay
    from gridseam.contracts.dso_results import Replay

app = typer.Typer()

Replace = Annotated[bool, typer.Option("--replace", help="Reset every setting that is left out.")]


@app.command()
def link_iso(
    iso_url: str,
    credentials: Annotated[Path, typer.Argument(help="What `gridseam iso enrol --json` printed.")],
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Say which ISO gets the bids."""
    from gridseam.files.text import read_bytes

    try:
        given = json.loads(read_bytes(credentials))
        key, signing_secret = given["key"], given["signing_secret"]
    except (ValueError, LookupError, TypeError):
        cause = "must be JSON with a `key` and a `signing_secret`"
        raise InputError.at("", cause, str(credentials)) from None
    with connect(url, key_file) as dso:
        linked = dso.link_iso(iso_url, key, signing_secret)
    say(f"Linked to {linked.url}.")
    for warning in linked.warnings:
        warn(warning)
    if linked.rules is None:
        warn("the ISO does not answer yet, so the key has not been checked")


@app.command()
def register_feeder(
    name: str,
    file: FeederFile,
    bus: Annotated[int, typer.Option(help="Where it meets the transmission grid.")],
    source: SourceName = None,
    vmin: Vmin = None,
    vmax: Vmax = None,
    balanced: Balanced = False,
    substation_mw: SubstationMw = None,
    model: ModelOption = Model.lossless,
    controls: ControlsOption = Controls.held,
    overload_price: OverloadPrice = None,
    max_segments: Annotated[int | None, typer.Option(min=1, help="The longest bid.")] = None,
    recent_price_days: Annotated[
        int | None, typer.Option(help="Shorten bids to lose least at this many days of its LMPs.")
    ] = None,
    replace: Replace = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Upload a feeder's model, and register it or replace its settings."""
    limits: dict[str, Any] = {
        "vmin": vmin,
        "vmax": vmax,
        "balanced": balanced,
        "substation_mw": substation_mw,
    }
    with connect(url, key_file) as dso, progress("Importing the feeder"):
        network = dso.upload_network(file, source)
        registered = dso.register_feeder(
            name,
            network,
            bus,
            replace=replace,
            model=model.value,
            controls=controls.value,
            max_segments=max_segments,
            recent_price_days=recent_price_days,
            overload_price=overload_price,
            **limits,
        )
    load = f"{network.firm_load_mw:,.4g} MW of firm load"
    say(f"Registered {name} at bus {bus}, with {network.nodes} nodes and {load}.")
    for note in *network.notes, *registered.warnings:
        warn(note)


@app.command()
def enrol(
    aggregator: str,
    webhook_url: Annotated[str | None, typer.Option(help="Where to push its awards.")] = None,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Register an aggregator, and print a new key for it."""
    with connect(url, key_file) as dso:
        dso.register_aggregator(aggregator, webhook_url)
        say(dso.issue_key("aggregator", aggregator).key)


@app.command()
def allow_callbacks(
    aggregator: str,
    under: Annotated[str, typer.Argument(help="An https address, or `none`.")],
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Say under which address an aggregator's OpenADR callbacks may lie."""
    address = None if under == "none" else under
    with connect(url, key_file) as dso:
        dso.allow_callbacks(aggregator, address)
    allowed = "no callbacks" if address is None else f"callbacks under {address}"
    say(f"{aggregator} may have {allowed}.")


@app.command()
def register_resources(
    file: File,
    feeder: Annotated[str, typer.Option(help="The feeder that they stand on.")],
    aggregator: Annotated[str, typer.Option(help="Who may offer them.")],
    replace: Replace = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Register a table with the columns resource, kind and node. An offers file will do."""
    with connect(url, key_file) as dso:
        count = dso.upload_resources(file, feeder, aggregator, replace=replace)
    say(f"Resources registered: {count}.")


@app.command()
def set_load(
    feeder: str,
    file: Annotated[Path | None, typer.Argument(help="A table of node, mw, interval.")] = None,
    scale: Annotated[float | None, typer.Option(help="Multiply the model's own load.")] = None,
    profile: ProfileFile = None,
    period: ProfilePeriod = "day",
    start: ProfileStart = None,
    interval: IntervalOption = None,
    minutes: Minutes = None,
    time_zone: TimeZone = None,
    confirm: Confirm = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Set a feeder's firm load by node, by a scale, or by a profile."""
    if [file, scale, profile].count(None) != 2:
        raise InputError.at("", "give one of a file, --scale and --profile")
    if scale is not None and minutes is not None:
        raise InputError.at("--minutes", "belongs to a file")
    seconds = profile_seconds(profile, period, start, interval, minutes)
    with connect(url, key_file) as dso:
        if file is not None:
            dso.upload_load(
                feeder, file, interval, confirm=confirm, minutes=minutes, time_zone=time_zone
            )
        elif scale is not None:
            dso.set_load(feeder, interval, scale=scale, confirm=confirm)
        elif profile is not None:
            active = dso.upload_load_profile(
                feeder, profile, seconds, time_zone or "UTC", start, confirm=confirm
            )
            show_profile(len(active.scales), seconds, active.warnings)
    say(f"Set the load of {feeder}.")


@app.command()
def override(
    feeder: str,
    reason: Annotated[str, typer.Option(help="The aggregators concerned see this.")],
    resource: str | None = None,
    branch: str | None = None,
    max_mw: Annotated[float, typer.Option(help="0 blocks it, or takes a branch out.")] = 0,
    start: StartOption = None,
    end: EndOption = None,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Derate or block a resource or a branch, from the next gate or on a schedule."""
    with connect(url, key_file) as dso:
        made = dso.override(
            feeder, reason, resource=resource, branch=branch, max_mw=max_mw, start=start, end=end
        )
    say(f"Made override {made.id}.")
    for warning in made.warnings:
        warn(warning)


@app.command()
def lift(override_id: int, url: UrlOption = None, key_file: KeyFileOption = None) -> None:
    """End an override."""
    with connect(url, key_file) as dso:
        say(f"Lifted override {dso.lift_override(override_id).id}.")


@app.command()
def step(
    interval: Interval,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Close an interval's gate and send the bids, without waiting for the clock."""
    with connect(url, key_file) as dso:
        with progress("Bidding"):
            dso.close_gate(interval)
        _show_feeders(dso, interval, as_json)


@app.command()
def status(
    interval: Interval,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Show each feeder's bid, award and dispatch, and whatever needs the operator."""
    with connect(url, key_file) as dso:
        _show_feeders(dso, interval, as_json)


@app.command()
def post_readings(
    file: File,
    interval: Annotated[str | None, typer.Option(help="For rows that name none.")] = None,
    feeder: FeederOption = None,
    confirm: Confirm = False,
    minutes: Minutes = None,
    time_zone: TimeZone = None,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Settle a table of meter readings: resource, interval, and mw or mwh."""
    with connect(url, key_file) as dso:
        count = dso.upload_readings(
            file, interval, feeder, confirm=confirm, minutes=minutes, time_zone=time_zone
        )
    say(f"Readings that were new or corrected: {count}.")


@app.command()
def replay(
    interval: Interval,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Work a past interval out again from its frozen inputs. Exits 1 if the result differs."""
    with connect(url, key_file) as dso, progress("Solving again"):
        found = dso.replay(interval)
    show_replay(found, as_json)


def show_replay(found: "Replay | DayReplay", as_json: bool) -> None:
    if as_json:
        print_json(found.model_dump(mode="json"))
    elif found.matches:
        say("The replay matches the record.")
    if not found.matches:
        lines = [f"{each.feeder}: {what}" for each in found.feeders for what in each.differences]
        raise GridseamError("\n".join(["the replay differs from the record", *lines[:50]]))


def _show_feeders(dso: "DsoClient", interval: str, as_json: bool) -> None:
    feeders = list(dso.feeder_intervals(interval))
    if as_json:
        return print_json([each.model_dump(mode="json") for each in feeders])
    if not feeders:
        return say("No feeder is in this interval: its gate is open, or none is registered.")
    rows = [
        (
            each.feeder,
            each.state,
            each.bid and each.bid.points[0][0],
            each.bid and each.bid.points[-1][0],
            each.award_mw,
            each.lmp,
            each.basis,
        )
        for each in feeders
    ]
    columns = ["Feeder", "State", "Bid from MW", "to MW", "Award MW", "$/MWh", "Follows"]
    print_table("Feeders", columns, rows, most=50)
    for each in feeders:
        for sentence in filter(None, [each.failure, *each.flags]):
            warn(f"{each.feeder}: {sentence}")
        if each.dispatch and not (check := each.dispatch.ac_check).passed:
            broken = ", ".join(check.broken_limits[:3]) or "the power flow has no solution"
            warn(f"{each.feeder} fails its AC check: {broken}")
        elif each.dispatch and (live := each.dispatch.ac_check.live) and live.passed is False:
            warn(f"{each.feeder}: {live.summary}")
    return None
