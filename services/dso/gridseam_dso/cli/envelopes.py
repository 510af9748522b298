"""`gridseam dso envelopes`: a safe range for each resource, with no market and no prices."""

import sys
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gridseam_dso
from gridseam.errors import InputError
from gridseam.terminal import JsonFlag, print_json, print_table, progress, warn
from gridseam_dso.cli import market
from gridseam_dso.cli.prices import TimeZone

if TYPE_CHECKING:
    from gridseam_dso.market.envelopes import Envelopes

app = typer.Typer()


@app.command()
def envelopes(
    feeder: market.FeederFile,
    offers: market.OffersFile,
    series: Annotated[
        Path | None,
        typer.Option(help="Load and availability over time. Gives envelopes for each row, as CSV."),
    ] = None,
    time_zone: TimeZone = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write them to this CSV file.")
    ] = None,
    source: market.SourceName = None,
    vmin: market.Vmin = None,
    vmax: market.Vmax = None,
    balanced: market.Balanced = False,
    substation_mw: market.SubstationMw = None,
    model: market.ModelOption = market.Model.lossless,
    controls: market.ControlsOption = market.Controls.held,
    overload_price: Annotated[float | None, typer.Option(hidden=True)] = None,
    as_json: JsonFlag = False,
) -> None:
    """Give each resource a range of injection in which it may do as it likes.

    Every limit holds wherever each is within its own range. The offers need no prices.
    """
    from gridseam.files.times import zone_of

    if time_zone and not series:
        raise InputError.at("--time-zone", "needs --series")
    if overload_price is not None:
        warn("envelopes use no prices, so --overload-price changes nothing")
    limits = vmin, vmax, balanced, substation_mw
    rules = gridseam_dso.FeederRules(*limits, model=model.value, controls=controls.value)
    with progress("Reading the feeder") as step:
        network = gridseam_dso.read_feeder(feeder, source)
        offered = gridseam_dso.read_offers(offers, network, priced=False)
        step("Sharing the feeder's room")
        found: dict[str | None, Envelopes]
        if series:
            changes = gridseam_dso.read_series(series, offered, time_zone)
            each = gridseam_dso.envelopes_over(network, offered, changes, rules, progress=step)
            zone = zone_of(time_zone or "UTC")
            found = {start.astimezone(zone).isoformat(): made for start, made in each.items()}
        else:
            found = {None: gridseam_dso.envelopes(network, offered, rules)}
    market.warn_of_notes(feeder, network, rules)

    def listed(part: str) -> list[dict[str, Any]]:
        return [
            ({"interval": start} if start else {}) | asdict(row)
            for start, made in found.items()
            for row in getattr(made, part)
        ]

    rows, relaxed = listed("envelopes"), listed("relaxed_limits")
    if broken := list(dict.fromkeys(limit["name"] for limit in relaxed)):
        from gridseam_dso.network.feeder import some_of

        warn(f"firm load alone breaks {some_of(broken)}; no resource may make that worse")
    if csv or (series and not as_json):
        _write(csv, rows, bool(series))
    if as_json:
        print_json({"envelopes": rows, "relaxed_limits": relaxed})
    elif not series:
        columns = ["Resource", "Injection from (MW)", "to (MW)", "Least set by", "Most set by"]
        print_table("Envelopes", columns, (tuple(row.values()) for row in rows), market.MOST_ROWS)
        market.print_relaxed(found[None].relaxed_limits)


def _write(path: Path | None, rows: list[dict[str, Any]], is_timed: bool) -> None:
    """To standard output, if there is no path."""
    from gridseam.files.export import csv_text
    from gridseam_dso.market.envelopes import Envelope

    header = ["interval"] * is_timed + [part.name for part in fields(Envelope)]
    text = csv_text(header, (list(row.values()) for row in rows))
    if path is None:
        sys.stdout.write(text.replace("\r\n", "\n"))
        return
    try:
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError.at("", f"cannot be written: {error.strerror}", str(path)) from None
