"""The daily jobs, done through a running ISO's routes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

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
    client_commands,
    save_csv,
    url_and_key,
)
from gridseam.contracts.statements import MarketName
from gridseam.errors import GridseamError, InputError
from gridseam.terminal import JsonFlag, print_json, print_table, progress, say, warn

if TYPE_CHECKING:
    from gridseam.client.iso import IsoClient
    from gridseam.contracts.iso_results import GridReplay


def connect(url: str | None, key_file: Path | None) -> "IsoClient":
    from gridseam.client.iso import IsoClient

    client = IsoClient(*url_and_key("iso", 8000, url, key_file))
    client.on_warning = warn
    return client


app = client_commands(connect)


@app.command()
def load_grid(file: File, url: UrlOption = None, key_file: KeyFileOption = None) -> None:
    """Upload a MATPOWER case (.m or .mat), a PSS/E .raw file, or pandapower JSON."""
    with connect(url, key_file) as iso, progress("Reading the grid"):
        grid = iso.load_grid(file)
    parts = f"{grid.buses} buses, {grid.branches} branches, {grid.generators} generators"
    say(f"Loaded {parts} and {grid.load_mw:,.1f} MW of load.")
    for note in grid.notes:
        warn(note)


@app.command()
def enrol(
    name: str,
    role: Literal["dso", "generator"],
    callback_url: Annotated[str | None, typer.Option(help="Where to push a DSO's awards.")] = None,
    bus: Annotated[list[int] | None, typer.Option(help="A bus at which a DSO may bid.")] = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Register a participant, and print a new key and its signing secret."""
    with connect(url, key_file) as iso:
        credentials = iso.enrol(name, role, callback_url, bus or None)
    if as_json:
        return print_json(credentials.model_dump())
    return say(f"key: {credentials.key}\nsigning secret: {credentials.signing_secret}")


@app.command()
def register_generator(
    name: str,
    participant: str,
    bus: Annotated[int | None, typer.Option(help="Not needed for the file's gen1, gen2...")] = None,
    ramp_up: Annotated[float | None, typer.Option(help="MW a minute.")] = None,
    ramp_down: Annotated[float | None, typer.Option(help="MW a minute.")] = None,
    start_cost: Annotated[float | None, typer.Option(help="$. Lets the day turn it off.")] = None,
    min_up: Annotated[int | None, typer.Option(help="Hours. Likewise.")] = None,
    min_down: Annotated[int | None, typer.Option(help="Hours. Likewise.")] = None,
    storage: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="MW MWH EFFICIENCY", help="Each way. It starts each day half full."),
    ] = None,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Give a participant a generator, or a storage plant."""
    given = {"start_cost": start_cost, "min_up_hours": min_up, "min_down_hours": min_down}
    commitment = {term: value for term, value in given.items() if value is not None}
    plant = None
    if storage:
        mw, mwh, share = storage
        plant = {"charge_mw": mw, "discharge_mw": mw, "capacity_mwh": mwh, "initial_mwh": mwh / 2}
        plant |= {"charge_efficiency": share, "discharge_efficiency": share}
    with connect(url, key_file) as iso:
        unit = iso.register_generator(
            name,
            participant,
            bus,
            ramp_up_mw_per_minute=ramp_up,
            ramp_down_mw_per_minute=ramp_down,
            commitment=commitment or None,
            storage=plant,
        )
    say(f"{unit.name} at bus {unit.bus} belongs to {unit.participant}.")


@app.command()
def set_load(
    file: Annotated[Path | None, typer.Argument(metavar="FILE")] = None,
    interval: IntervalOption = None,
    profile: ProfileFile = None,
    period: ProfilePeriod = "day",
    start: ProfileStart = None,
    minutes: Minutes = None,
    time_zone: TimeZone = None,
    confirm: Confirm = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Set the load from a table with the columns bus, mw and perhaps interval; or its profile."""
    if (file is None) == (profile is None):
        raise InputError.at("", "give either a file or --profile")
    seconds = profile_seconds(profile, period, start, interval, minutes)
    with connect(url, key_file) as iso:
        if file is not None:
            load = iso.upload_load(
                file, interval, minutes=minutes, time_zone=time_zone, confirm=confirm
            )
            say(f"Buses whose load was set: {len(load.buses)}.")
        elif profile is not None:
            taken = iso.upload_load_profile(profile, seconds, time_zone or "UTC", start)
            show_profile(len(taken.profile or ()), seconds, taken.warnings)


@app.command()
def post_offers(
    file: File,
    interval: IntervalOption = None,
    minutes: Minutes = None,
    time_zone: TimeZone = None,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Post a table with the columns generator, mw, price and perhaps interval."""
    with connect(url, key_file) as iso:
        count = iso.upload_offers(file, interval, minutes=minutes, time_zone=time_zone)
    say(f"Offers posted: {count}.")


@app.command()
def step(
    interval: Interval,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Close an interval's gate, clear it and settle it, without waiting for the clock."""
    with connect(url, key_file) as iso, progress("Clearing"):
        report = iso.clear(interval)
    if as_json:
        return print_json(report.model_dump(mode="json"))
    say(f"Cleared at {report.cost:,.2f} $/h, with {report.congestion_rent} $ of congestion rent.")
    for what, buses in ("shortage", report.shortages), ("surplus", report.surpluses):
        if buses:
            warn(f"{what} of {sum(at.mw for at in buses):,.3f} MW; --json lists the buses")
    for one in report.requirements:
        if one.shortage_mw:
            warn(f"{one.name} is short of {one.shortage_mw:,.3f} MW of {one.product} reserve")
    if report.binding_limits:
        columns = ["Branch", "After losing", "MW", "Limit", "$/h per MW", "Overload"]
        rows = [list(vars(limit).values()) for limit in report.binding_limits]
        print_table("Binding limits", columns, rows, most=20)
    return None


@app.command()
def awards(
    interval: Interval,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """List an interval's awards: your own, or for the operator all."""
    with connect(url, key_file) as iso:
        found = list(iso.awards(interval))
    if as_json:
        return print_json([award.model_dump() for award in found])
    rows = [
        (a.participant, a.name, a.bus, a.mw, a.lmp, a.payment, "default" if a.default_bid else "")
        for a in found
    ]
    columns = ["Participant", "Resource", "Bus", "MW", "$/MWh", "$/h", "Bid"]
    print_table("Awards", columns, rows, most=50)
    if held := [
        (a.name, a.up_mw, a.up_price, a.down_mw, a.down_price, a.called_mw)
        for a in found
        if a.up_mw or a.down_mw
    ]:
        columns = ["Resource", "Up MW", "Up $/MW", "Down MW", "Down $/MW", "Called MW"]
        print_table("Reserve", columns, held, most=50)
    return None


@app.command()
def export_prices(
    file: File,
    start: StartOption = None,
    end: EndOption = None,
    market: MarketName = "real-time",
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Write LMPs and their parts as CSV, in gridstatus's columns."""
    with connect(url, key_file) as iso:
        save_csv(file, iso.prices_csv(start, end, market=market))


@app.command()
def post_readings(
    file: File,
    interval: Annotated[str | None, typer.Option(help="For rows that name none.")] = None,
    confirm: Confirm = False,
    minutes: Minutes = None,
    time_zone: TimeZone = None,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Settle a table of meter readings: resource, interval, and mw or mwh."""
    with connect(url, key_file) as iso:
        count = iso.upload_readings(
            file, interval, confirm=confirm, minutes=minutes, time_zone=time_zone
        )
    say(f"Readings that were new or corrected: {count}.")


@app.command()
def replay(
    interval: Interval,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Clear a past interval again from its stored inputs. Exits 1 if the result differs."""
    with connect(url, key_file) as iso, progress("Clearing again"):
        found = iso.replay(interval)
    show_replay(found, as_json)


def show_replay(found: "GridReplay", as_json: bool) -> None:
    gaps = (
        f"dispatch by up to {found.max_dispatch_gap_mw:.2g} MW, prices by up to "
        f"{found.max_price_gap:.2g} $/MWh, and {found.differing_entries} ledger entries"
    )
    if as_json:
        print_json(found.model_dump())
    elif found.matches:
        say("The replay matches the record.")
    if not found.matches:
        raise GridseamError(f"the replay differs from the record: {gaps}")
