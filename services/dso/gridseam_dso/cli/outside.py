"""Trading with an ISO that does not run gridseam, through a running DSO's routes."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from gridseam.client.arguments import Interval
from gridseam.client.commands import CsvOption, KeyFileOption, UrlOption, save_csv
from gridseam.errors import InputError
from gridseam.intervals import stamp
from gridseam.terminal import JsonFlag, print_json, print_table, say, warn
from gridseam_dso.cli.connection import connect
from gridseam_dso.cli.terms import (
    MinBidMw,
    MinStepMw,
    PriceCap,
    PriceFloor,
    ResolutionMw,
    given,
    print_steps,
)

app = typer.Typer()


@app.command()
def set_outside_terms(
    max_segments: Annotated[int | None, typer.Option(help="The most steps. At first 10.")] = None,
    resolution_mw: ResolutionMw = None,
    min_bid_mw: MinBidMw = None,
    min_step_mw: MinStepMw = None,
    price_floor: PriceFloor = None,
    price_cap: PriceCap = None,
    confirm: Annotated[bool, typer.Option("--confirm", help="Leave a gridseam ISO.")] = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Trade with an ISO that does not run gridseam. Terms that you leave out stay as they are."""
    from gridseam.contracts.problems import NotFoundError

    changed = given(
        max_segments=max_segments,
        resolution_mw=resolution_mw,
        min_bid_mw=min_bid_mw,
        min_step_mw=min_step_mw,
        price_floor=price_floor,
        price_cap=price_cap,
    )
    kept: dict[str, Any] = {}
    with connect(url, key_file) as dso:
        with suppress(NotFoundError):
            kept = dso.outside_terms().model_dump()
        terms = dso.set_outside_terms(confirm=confirm, **kept | changed)
    rows = [(name, f"{value:g}") for name, value in terms if name != "warnings"]
    print_table("From the next gate", ["Term", "Value"], rows)
    for warning in terms.warnings:
        warn(warning)


@app.command()
def export_bids(
    interval: Interval,
    csv: CsvOption = None,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Show or export each feeder's bid as price and MW steps for the outside ISO."""
    if as_json and csv is not None:
        raise InputError.at("--csv, --json", "give one of them")
    with connect(url, key_file) as dso:
        found = dso.step_tables(interval)
        if csv is not None:
            save_csv(csv, dso.step_tables_csv(interval))
    if as_json:
        print_json(found.model_dump(mode="json"))
    elif csv is None:
        for table in found.tables:
            print_steps(f"{table.feeder}, at bus {table.bus}", table)
    for warning in found.warnings:
        warn(warning)


@app.command()
def enter_awards(
    file: Annotated[
        Path | None, typer.Argument(help="A table: lmp, and perhaps interval, feeder and mw.")
    ] = None,
    interval: Annotated[str | None, typer.Option(help="Its start, with an offset.")] = None,
    feeder: Annotated[str | None, typer.Option(help="By default all of them.")] = None,
    mw: Annotated[
        float | None, typer.Option(help="The whole export. By default what the price takes.")
    ] = None,
    lmp: Annotated[float | None, typer.Option(help="The price, in $/MWh.")] = None,
    confirm: Annotated[bool, typer.Option("--confirm", help="Take a seeming slip.")] = False,
    correct: Annotated[bool, typer.Option("--correct", help="Replace an earlier award.")] = False,
    as_json: JsonFlag = False,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Enter the outside ISO's award, or only its price: one by options, or many from a table."""
    if file is not None and (mw, lmp) != (None, None):
        raise InputError.at("--mw, --lmp", "give these or a table, not both")
    if file is None and None in (interval, lmp):
        raise InputError.at("--interval, --lmp", "both are needed, unless a table is given")
    with connect(url, key_file) as dso:
        if file is None:
            award = {"interval": interval, "feeder": feeder, "mw": mw, "lmp": lmp}
            entered = dso.enter_awards([award], confirm=confirm, correct=correct)
        else:
            entered = dso.upload_awards(file, interval, feeder, confirm=confirm, correct=correct)
    if as_json:
        print_json(entered.model_dump(mode="json"))
    else:
        rows = [(stamp(one.interval), one.feeder, one.mw, one.lmp) for one in entered.awards]
        print_table("Awards", ["Interval", "Feeder", "Export (MW)", "$/MWh"], rows, most=50)
        say(f"Awards that were new or corrected: {entered.count}.")
    for warning in entered.warnings:
        warn(warning)
