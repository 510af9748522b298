"""`gridseam dso study`: a feeder's market over a series of prices."""

from collections.abc import Iterable
from dataclasses import asdict, fields
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gridseam_dso
from gridseam.errors import InputError
from gridseam.terminal import JsonFlag, print_json, print_table, progress, say
from gridseam_dso.cli import market
from gridseam_dso.cli.prices import Location, PriceFiles, TimeZone, read_and_warn

if TYPE_CHECKING:
    from gridseam_dso.studies.results import Study

app = typer.Typer()
MOST_ROWS = 20
SeriesFile = Annotated[
    Path | None, typer.Option(help="Load and availability over time: CSV or xlsx.")
]


@app.command()
def study(
    feeder: market.FeederFile,
    offers: market.OffersFile,
    prices: PriceFiles,
    location: Location = None,
    time_zone: TimeZone = None,
    series: SeriesFile = None,
    reserve_prices: Annotated[
        Path | None, typer.Option(help="A table of interval, up_price and down_price.")
    ] = None,
    load_shapes: Annotated[
        bool, typer.Option("--load-shapes", help="Follow the OpenDSS model's own load shapes.")
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(help="Write an HTML report, which also compares with today's practice."),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write the results there as CSV files.")
    ] = None,
    source: market.SourceName = None,
    vmin: market.Vmin = None,
    vmax: market.Vmax = None,
    balanced: market.Balanced = False,
    substation_mw: market.SubstationMw = None,
    model: market.ModelOption = market.Model.lossless,
    controls: market.ControlsOption = market.Controls.held,
    overload_price: market.OverloadPrice = None,
    envelopes: market.WithEnvelopes = False,
    workers: Annotated[
        int | None, typer.Option(min=0, help="Worker processes. By default one for each core.")
    ] = None,
    dask_scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask cluster.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a feeder's market over a series of prices, taking each price as given.

    Managed batteries and daily limits are optimised a day at a time, knowing that day's prices.
    """
    rules = gridseam_dso.FeederRules(
        vmin,
        vmax,
        balanced,
        substation_mw,
        model=model.value,
        controls=controls.value,
        overload_price=overload_price,
        envelopes=envelopes,
    )
    if envelopes and csv is None:
        raise InputError.at("--envelopes", "needs --csv, since they go into awards.csv")
    if report is not None:
        from gridseam.plots.page import check_page_path

        check_page_path(report)
    if csv is not None:
        _make_folder(csv)
    lmps, paid = read_and_warn(prices, location, time_zone), None
    if reserve_prices is not None:
        from gridseam_dso.studies.timed import read_reserve_series

        paid = read_reserve_series(reserve_prices, lmps, time_zone)
    with progress("Reading the feeder") as step:
        network = gridseam_dso.read_feeder(feeder, source)
        offered = gridseam_dso.read_offers(offers, network)
        changes = gridseam_dso.read_series(series, offered, time_zone) if series else None
        shapes = gridseam_dso.read_load_shapes(feeder) if load_shapes else None
        step(f"Solving {len(lmps):,} intervals")
        result = gridseam_dso.study(
            network,
            offered,
            lmps,
            changes,
            rules,
            shapes=shapes,
            reserve_prices=paid,
            workers=workers,
            dask_scheduler=dask_scheduler,
            progress=step,
        )
        if csv is not None:
            step("Writing the tables")
            _write_tables(csv, result)
        compared = {}
        if report is not None:
            from gridseam_dso.plots import save_report

            step("Comparing with today's practice")
            compared["comparison"] = save_report(result, report, progress=step)
    market.warn_of_notes(feeder, network, rules)
    if as_json:
        print_json(_document(result) | compared | {"warnings": [*lmps.notes, *result.notes]})
    else:
        _print(result)
        if report is not None:
            say(f"The report is in {report}.")


def _document(result: "Study") -> dict[str, Any]:
    return {
        "intervals": [row | {"start": row["start"].isoformat()} for row in result.table()],
        "surplus": result.surplus,
        "resources": result.resource_table(),
        "limits": [asdict(limit) for limit in result.limits],
        "relaxed_limits": [asdict(limit) for limit in result.relaxed_limits],
    }


def _print(result: "Study") -> None:
    first, last = (result.starts[at].astimezone(result.zone) for at in (0, -1))
    say(f"{result.hours.sum():,.6g} hours, from {first:%Y-%m-%d} to {last:%Y-%m-%d}.")
    say(f"Surplus: {result.surplus:,.2f} $, after firm load's energy is paid for.")
    say(f"Net export: {result.hours @ result.export_mw:,.2f} MWh.\n")
    rows = [tuple(row.values()) for row in result.resource_table()]
    columns = ["Resource", "Injected (MWh)", "Payment ($)", "Offer cost ($)", "Profit ($)"]
    columns += ["Paid for reserves ($)"] * (result.reserve_prices is not None)
    print_table("Resources", columns, rows, MOST_ROWS)
    if binding := [(each.name, each.hours, each.worth, each.unit) for each in result.limits]:
        print_table("Binding limits", ["Limit", "Hours", "$ a unit", "Unit"], binding, MOST_ROWS)
    if relaxed := [tuple(asdict(limit).values()) for limit in result.relaxed_limits]:
        columns = ["Limit", "Hours", "Stated", "Held at worst", "Unit"]
        print_table("Relaxed limits", columns, relaxed, MOST_ROWS)
    for note in result.notes:
        say(f"Note: {note}.")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError.at("", f"cannot be made a folder: {error.strerror}", str(folder)) from None


def _write_tables(folder: Path, result: "Study") -> None:
    from gridseam_dso.studies.results import StudiedLimit, StudiedRelaxation

    _write(folder / "intervals.csv", result.table())
    _write(folder / "resources.csv", result.resource_table())
    _write(folder / "awards.csv", result.awards())
    for name, kind in ("limits", StudiedLimit), ("relaxed_limits", StudiedRelaxation):
        header = [part.name for part in fields(kind)]
        _write(folder / f"{name}.csv", map(asdict, getattr(result, name)), header)


def _write(path: Path, rows: Iterable[dict[str, Any]], header: Iterable[str] = ()) -> None:
    """A few thousand rows at a time."""
    from gridseam.files.export import csv_text

    rows = iter(rows)
    batch = list(islice(rows, 5000))
    heading = csv_text(names := list(batch[0] if batch else header), [])
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write(heading)
            while batch:
                text = csv_text(names, (list(row.values()) for row in batch))
                file.write(text.removeprefix(heading))
                batch = list(islice(rows, 5000))
    except OSError as error:
        raise InputError.at("", f"cannot be written: {error.strerror}", str(path)) from None
