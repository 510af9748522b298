"""`gridseam iso commit`: one day's unit commitment from files, with no service."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridseam.errors import InputError
from gridseam.terminal import JsonFlag, print_json, print_table, progress, say, warn
from gridseam_iso.market.rules import Rules

if TYPE_CHECKING:
    from gridseam_iso.market.day.inputs import Bidder, Day
    from gridseam_iso.market.day.schedule import Schedule

app = typer.Typer()

_MOST_ROWS = 50
_SECONDS_BETWEEN_LINES = 10
_BY_KEY = "on", "mw", "up_mw", "down_mw", "stored_mwh", "lmp", "up_price", "down_price"


@app.command()
def commit(
    case: Annotated[Path, typer.Argument(help="A PGLib-UC JSON file, or an RTS-GMLC folder.")],
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day of the folder: 2020-07-06.")
    ] = None,
    gap: Annotated[
        float, typer.Option(metavar="SHARE", help="Stop this close to the cheapest schedule.")
    ] = 0.01,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Then take the best schedule found.")
    ] = 1800,
    n_1: Annotated[
        bool, typer.Option("--n-1", help="Keep emergency ratings after any one branch outage.")
    ] = False,
    bid: Annotated[
        list[str] | None,
        typer.Option(metavar="BUS=FILE", help="A feeder's bid, from `dso bid-day --json`."),
    ] = None,
    awards: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write each bid's table for `dso dispatch-day` here."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Commit and dispatch the units for a day, and show its LMPs and make-whole payments."""
    import gridseam_iso

    if awards and not bid:
        raise InputError.at("--awards", "needs a --bid")
    with progress(f"Reading {case}") as step:
        inputs = gridseam_iso.read_day(case, _date(day))
        bids = [_read_bid(each) for each in bid or ()]
        inputs = replace(inputs, bidders=inputs.bidders + tuple(one for one, _ in bids))
        if awards:
            _write(awards, None)
        step(f"Solving the relaxation of {len(inputs.units):,} units over {inputs.hours} hours")
        schedule = gridseam_iso.commit(
            inputs, Rules(n_1=n_1), gap=gap, seconds=time_limit, progress=_reporter(step)
        )
    if day and not case.is_dir():
        warn("--day is not used: a PGLib-UC file is one horizon")
    if n_1 and not inputs.grid.branches.names:
        warn("--n-1 is not used: the case has no network")
    for line in _warnings(schedule):
        warn(line)
    for bidder, starts in bids if awards else ():
        rows = zip(starts, schedule.mw[bidder.name], schedule.lmp[bidder.bus], strict=True)
        _write(Path(awards or "", f"{bidder.name}.csv"), list(rows))
    if as_json:
        print_json(_document(schedule))
    else:
        _show(inputs, schedule)


def _date(text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError.at("--day", f"{text!r} is not a date such as 2020-07-06") from None


def _read_bid(option: str) -> tuple["Bidder", list[datetime]]:
    from gridseam_iso.market.day.reading import read_bid

    bus, _, file = option.partition("=")
    if not (bus.isdecimal() and file):
        raise InputError.at("--bid", f"{option!r} must be a bus number and a file: 101=north.json")
    return read_bid(Path(file), int(bus))


def _write(path: Path, award: list[Any] | None) -> None:
    """An award's table, or with None the folder for them."""
    from gridseam.files.export import csv_text

    try:
        if award is None:
            path.mkdir(parents=True, exist_ok=True)
        else:
            path.write_text(csv_text(["interval", "mw", "lmp"], award), "utf-8", newline="")
    except OSError as error:
        raise InputError.at("", f"cannot be written: {error.strerror}", str(path)) from None


def _reporter(step: Callable[[str], None]) -> Callable[[float, float], None]:
    """A terminal gets the bar, and a log a line now and then."""
    from gridseam_iso.market.day.schedule import relative_gap

    due = time.monotonic() + _SECONDS_BETWEEN_LINES

    def report(cost: float, bound: float) -> None:
        nonlocal due
        best = f"best {cost:,.0f} $, gap {relative_gap(cost, bound):.2%}"
        line = f"Bound {bound:,.0f} $, {best if cost < math.inf else 'no schedule yet'}"
        step(line)
        if time.monotonic() > due and not sys.stderr.isatty():
            print(line, file=sys.stderr, flush=True)
            due = time.monotonic() + _SECONDS_BETWEEN_LINES

    return report


def _warnings(schedule: "Schedule") -> list[str]:
    overloads = [limit.overload_mw for hour in schedule.binding_limits for limit in hour]
    unmet = {
        "of load are not served": sum(mw.sum() for mw in schedule.shortage_mw.values()),
        "must run, and no load takes them": sum(mw.sum() for mw in schedule.surplus_mw.values()),
        "of reserve are not held": sum(map(sum, schedule.reserve_shortage_mw)),
        "flow past the grid's limits": sum(overloads),
    }
    return [*schedule.notes, *(f"{x:,.6g} MWh {what}" for what, x in unmet.items() if x > 1e-6)]


def _document(schedule: "Schedule") -> dict[str, Any]:
    document = {"gap": schedule.gap, **vars(schedule)}
    for name in (*_BY_KEY, "shortage_mw", "surplus_mw"):
        document[name] = {key: (1 * hourly).tolist() for key, hourly in document[name].items()}
    return document | {"binding_limits": [[*map(asdict, x)] for x in schedule.binding_limits]}


def _show(inputs: "Day", schedule: "Schedule") -> None:
    import numpy as np

    say(f"Cost {schedule.cost:,.2f} $. Bound {schedule.bound:,.2f} $. Gap {schedule.gap:.2%}.\n")
    lmp, up = (np.array([*prices.values()]) for prices in (schedule.lmp, schedule.up_price))
    columns = {
        "Hour": range(1, inputs.hours + 1),
        "Load MW": inputs.load_mw.sum(axis=1),
        "Units on": [sum(bool(on[t]) for on in schedule.on.values()) for t in range(inputs.hours)],
        "Lowest LMP": lmp.min(axis=0),
        "Highest LMP": lmp.max(axis=0),
        "Highest up price": up.max(axis=0),
        "Binding limits": [", ".join(x.name for x in hour[:3]) for hour in schedule.binding_limits],
    }
    print_table("Hours", list(columns), zip(*columns.values(), strict=True))
    rows = [
        (
            name,
            "".join(".#"[int(x)] for x in on),
            schedule.mw[name].sum(),
            schedule.costs[name],
            paid,
        )
        for name, on in schedule.on.items()
        for paid in [schedule.make_whole.get(name)]
        if on.any()
    ]
    rows += [
        (x.name, "", schedule.mw[x.name].sum(), schedule.costs[x.name], None)
        for x in inputs.bidders
    ]
    headings = ["Name", "Hours on", "MWh", "Cost $", "Make-whole $"]
    print_table("Committed units, storage and feeders", headings, rows, _MOST_ROWS)
