"""`gridseam dso bid-day` and `gridseam dso dispatch-day`: one feeder's day ahead, from files."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from datetime import UTC, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gridseam_dso
from gridseam.errors import InputError
from gridseam.terminal import JsonFlag, print_json, print_table, progress, say, warn
from gridseam_dso.cli import market
from gridseam_dso.cli.prices import Location, OptionalPriceFiles, TimeZone, read_and_warn
from gridseam_dso.cli.study import SeriesFile

if TYPE_CHECKING:
    from gridseam.plans import Plan
    from gridseam_dso.market.day.bidding import FeederDayBid
    from gridseam_dso.market.day.dispatching import DayDispatch
    from gridseam_dso.market.day.hours import Hour
    from gridseam_dso.market.results import RelaxedLimit

app = typer.Typer()


@app.command()
def bid_day(
    feeder: market.FeederFile,
    offers: market.OffersFile,
    day: Annotated[str, typer.Option(metavar="DATE", help="The local day: 2030-01-31.")],
    prices: OptionalPriceFiles = None,
    location: Location = None,
    time_zone: TimeZone = None,
    series: SeriesFile = None,
    plans: Annotated[int, typer.Option(help="The most in each hour.")] = 16,
    reserve_prices: Annotated[
        Path | None, typer.Option(help="A table of recent lmp, up_price and down_price.")
    ] = None,
    source: market.SourceName = None,
    vmin: market.Vmin = None,
    vmax: market.Vmax = None,
    balanced: market.Balanced = False,
    substation_mw: market.SubstationMw = None,
    model: market.ModelOption = market.Model.lossless,
    controls: market.ControlsOption = market.Controls.held,
    overload_price: market.OverloadPrice = None,
    as_json: JsonFlag = False,
) -> None:
    """Fold a feeder's day, with its batteries and daily limits, into one bid of plans.

    The plans are chosen from the prices before that day.
    """
    from gridseam_dso.market.day.scenarios import earlier_days
    from gridseam_dso.studies.series import named_zone

    limits = vmin, vmax, balanced, substation_mw
    rules = gridseam_dso.FeederRules(
        *limits, model=model.value, controls=controls.value, overload_price=overload_price
    )
    if location and not prices:
        raise InputError.at("--location", "needs --prices")
    past = read_and_warn(prices, location, time_zone) if prices else None
    zone = past.zone if past else named_zone(time_zone) if time_zone else UTC
    recent = gridseam_dso.read_reserve_prices(reserve_prices) if reserve_prices else []
    with progress("Reading the feeder") as step:
        network, offered = market.read_inputs(feeder, source, offers)
        changes = gridseam_dso.read_series(series, offered, time_zone) if series else None
        hours = gridseam_dso.day_hours(network, offered, day, zone, changes, rules)
        step("Computing the bid")
        made = gridseam_dso.bid_day(hours, past, plans, reserve_prices=recent, progress=step)
    _warn_of_notes(feeder, hours)
    if made.stores and not len(earlier_days(hours, past)):
        warn(f"with no whole day of prices before {day}, plans come from the offers' own prices")
    if as_json:
        print_json(_bid_document(hours, made))
    else:
        _print_bid(hours, made, zone)


@app.command()
def dispatch_day(
    feeder: market.FeederFile,
    offers: market.OffersFile,
    award: Annotated[Path, typer.Option(help="The ISO's award: a table of interval, mw and lmp.")],
    time_zone: TimeZone = None,
    series: SeriesFile = None,
    source: market.SourceName = None,
    vmin: market.Vmin = None,
    vmax: market.Vmax = None,
    balanced: market.Balanced = False,
    substation_mw: market.SubstationMw = None,
    model: market.ModelOption = market.Model.lossless,
    controls: market.ControlsOption = market.Controls.held,
    overload_price: market.OverloadPrice = None,
    as_json: JsonFlag = False,
) -> None:
    """Meet a day's award at least cost, schedule the batteries, and price every hour."""
    from gridseam_dso.studies.hours import hours_at
    from gridseam_dso.studies.timed import read_award

    limits = vmin, vmax, balanced, substation_mw
    rules = gridseam_dso.FeederRules(
        *limits, model=model.value, controls=controls.value, overload_price=overload_price
    )
    prices, reserves = read_award(award, time_zone)
    mw = reserves.pop("mw")
    with progress("Reading the feeder") as step:
        network, offered = market.read_inputs(feeder, source, offers)
        changes = gridseam_dso.read_series(series, offered, time_zone) if series else None
        hours = hours_at(network, offered, prices, changes, rules)
        step("Dispatching and pricing")
        try:
            result = gridseam_dso.dispatch_day(hours, mw, prices.lmp, **reserves)
        except InputError as error:
            is_of_award = not error.faults[0].place.endswith("/daily_mwh")
            raise error.within(str(award if is_of_award else offers)) from None
    _warn_of_notes(feeder, hours)
    if failed := sum(not each.ac_check.passed for each in result.intervals):
        advice = "; --model ac respects losses and true voltages" if model == "lossless" else ""
        warn(f"the dispatch fails the AC check in {failed} of {len(hours)} intervals{advice}")
    lives = (each.ac_check.live for each in result.intervals if each.ac_check.passed)
    if moved := sum(live.passed is False for live in lives if live):
        warn(f"the dispatch fails once the controls move in {moved} of {len(hours)} intervals")
    if (miss := abs(mw - [each.export_mw for each in result.intervals]).max()) > 1e-4:
        warn(f"the nearest dispatch misses the award, by {miss:.6f} MW at the most")
    if as_json:
        intervals = [
            {"start": hour.start.isoformat(), "lmp": each.lmp}
            | market.document_of(each)
            | {"awards": result.awards(at)}
            for at, (hour, each) in enumerate(zip(hours, result.intervals, strict=True))
        ]
        print_json({"cost": result.cost, "intervals": intervals})
    else:
        _print_dispatch(result, prices.zone)


def _warn_of_notes(path: Path, hours: Sequence["Hour"]) -> None:
    first = hours[0]
    market.warn_of_notes(path, first.feeder, first.rules)
    is_tied = any(offer.managed or offer.daily_mwh is not None for offer in first.offers)
    if is_tied and first.rules.controls == "live":
        warn("batteries and daily limits are planned with the controls held; live only checks")


def _bid_document(hours: Sequence["Hour"], made: "FeederDayBid") -> dict[str, Any]:
    has_reserves = any(offer.up_mw or offer.down_mw for offer in hours[0].offers)
    none = (0.0,) * len(made.stores)

    def document(plan: "Plan") -> dict[str, Any]:
        held = {"up_mw": plan.up_mw, "down_mw": plan.down_mw}
        needs = {"up_mwh": plan.up_mwh or none, "down_mwh": plan.down_mwh or none}
        energy = {"stored_mwh": plan.stored_mwh, "points": plan.curve.points}
        return energy | held | needs if has_reserves else energy

    intervals = [
        {
            "start": hour.start.isoformat(),
            "plans": list(map(document, plans)),
            "relaxed_limits": [asdict(limit) for limit in relaxed],
        }
        for hour, plans, relaxed in zip(hours, made.plans, made.relaxed_limits, strict=True)
    ]
    return {"stores": [asdict(store) for store in made.stores], "intervals": intervals}


def _print_bid(hours: Sequence["Hour"], made: "FeederDayBid", zone: tzinfo) -> None:
    if stores := [(n, *asdict(store).values()) for n, store in enumerate(made.stores, start=1)]:
        columns = ["Store", "Least", "Most", "Least at the end"]
        print_table("Stores (MWh since the start of the day)", columns, stores)
    rows = [
        (
            f"{hour.start.astimezone(zone):%H:%M %Z}",
            len(plans),
            min(float(plan.curve.mw[0]) for plan in plans),
            max(float(plan.curve.mw[-1]) for plan in plans),
        )
        for hour, plans in zip(hours, made.plans, strict=True)
    ]
    title = f"Bid for {hours[0].start.astimezone(zone):%Y-%m-%d}"
    print_table(title, ["Hour", "Plans", "Least export (MW)", "Most export (MW)"], rows)
    _print_worst(made.relaxed_limits)
    say("--json gives each plan with its curve.")


def _print_dispatch(result: "DayDispatch", zone: tzinfo) -> None:
    rows, totals = [], dict[str, list[float]]()
    for at, (hour, each) in enumerate(zip(result.hours, result.intervals, strict=True)):
        held = sum(float(states[at]) for states in result.state_of_charge_mwh.values())
        spread = float(each.prices.real.min()), float(each.prices.real.max())
        rows += [
            (f"{hour.start.astimezone(zone):%H:%M %Z}", each.export_mw, each.lmp, *spread, held)
        ]
        for award in each.awards:
            rates = award.injection_mw, award.payment, award.make_whole
            before = totals.get(award.resource, [0.0] * 3)
            totals[award.resource] = [
                a + hour.hours * b for a, b in zip(before, rates, strict=True)
            ]
    columns = ["Start", "Export (MW)", "LMP", "Lowest D-LMP", "Highest D-LMP", "Stored (MWh)"]
    print_table("Intervals", columns, rows)
    columns = ["Resource", "Injected (MWh)", "Payment ($)", "Make-whole ($)"]
    print_table("Resources", columns, [(k, *v) for k, v in totals.items()], market.MOST_ROWS)
    _print_worst(each.relaxed_limits for each in result.intervals)
    say(f"The day costs {result.cost:,.2f} $ at offer prices.")


def _print_worst(by_hour: Iterable[Sequence["RelaxedLimit"]]) -> None:
    every = sorted((x for own in by_hour for x in own), key=lambda x: abs(x.held_at - x.limit))
    market.print_relaxed(list({limit.name: limit for limit in every}.values()))
