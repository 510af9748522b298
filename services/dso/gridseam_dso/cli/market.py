"""`gridseam dso bid` and `gridseam dso dispatch`: one feeder's market, from files."""

from collections.abc import Sequence
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gridseam_dso
from gridseam.errors import InputError
from gridseam.terminal import JsonFlag, print_json, print_table, progress, say, warn
from gridseam_dso.cli import terms as outside
from gridseam_dso.cli.prices import Location, OptionalPriceFiles, TimeZone, read_and_warn

if TYPE_CHECKING:
    from gridseam_dso.market.resources.offers import FeederRules, Offer
    from gridseam_dso.market.results import Bid, Dispatch, RelaxedLimit
    from gridseam_dso.network.feeder import Feeder

app = typer.Typer()
MOST_ROWS = 40


class Model(StrEnum):
    lossless = "lossless"
    ac = "ac"


class Controls(StrEnum):
    held = "held"
    live = "live"


FeederFile = Annotated[
    Path,
    typer.Argument(help="An OpenDSS master, folder or zip; a MATPOWER case; or pandapower JSON."),
]
SourceName = Annotated[
    str | None, typer.Option(metavar="NAME", help="The substation, if the model has several.")
]
OffersFile = Annotated[Path, typer.Option("--offers", help="CSV or xlsx, one row for each block.")]
Vmin = Annotated[float | None, typer.Option(help="Per unit. By default the file's, else 0.95.")]
Vmax = Annotated[float | None, typer.Option(help="Per unit. By default the file's, else 1.05.")]
Balanced = Annotated[
    bool, typer.Option("--balanced", help="Each phase carries a third of the exchange.")
]
SubstationMw = Annotated[float | None, typer.Option(help="The most to import or export.")]
OverloadPrice = Annotated[
    float | None, typer.Option(help="$/MWh for relieving an overload that the offers cannot end.")
]
ReservePrice = Annotated[float | None, typer.Option(help="Its price, in $/MW an hour.")]
ModelOption = Annotated[Model, typer.Option(help="The paper's linear model, or AC physics.")]
WithEnvelopes = Annotated[
    bool, typer.Option("--envelopes", help="Give each award the range in which it may move.")
]
ControlsOption = Annotated[
    Controls,
    typer.Option(help="Regulators and capacitors stay as at firm load, or follow the dispatch."),
]


@app.command()
def bid(
    feeder: FeederFile,
    offers: OffersFile,
    source: SourceName = None,
    vmin: Vmin = None,
    vmax: Vmax = None,
    balanced: Balanced = False,
    substation_mw: SubstationMw = None,
    model: ModelOption = Model.lossless,
    controls: ControlsOption = Controls.held,
    overload_price: OverloadPrice = None,
    max_segments: Annotated[
        int | None,
        typer.Option(min=1, help="Shorten it, to lose least at any --prices."),
    ] = None,
    prices: OptionalPriceFiles = None,
    location: Location = None,
    time_zone: TimeZone = None,
    reserve_prices: Annotated[
        Path | None, typer.Option(help="A table of recent lmp, up_price and down_price.")
    ] = None,
    plans: Annotated[
        int | None, typer.Option(min=1, max=64, help="The most plans of reserves. By default 8.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the bid into this HTML file.")] = None,
    steps: outside.StepsFile = None,
    resolution_mw: outside.ResolutionMw = None,
    min_bid_mw: outside.MinBidMw = None,
    min_step_mw: outside.MinStepMw = None,
    price_floor: outside.PriceFloor = None,
    price_cap: outside.PriceCap = None,
    as_json: JsonFlag = False,
) -> None:
    """Fold a feeder's offers and limits into one convex bid."""
    sizes = {"resolution_mw": resolution_mw, "min_bid_mw": min_bid_mw, "min_step_mw": min_step_mw}
    terms = outside.terms_for(
        steps, max_segments, price_floor=price_floor, price_cap=price_cap, **sizes
    )
    rules = gridseam_dso.FeederRules(
        vmin,
        vmax,
        balanced,
        substation_mw,
        model=model.value,
        controls=controls.value,
        max_segments=None if terms else max_segments,
        overload_price=overload_price,
    )
    if plot is not None:
        from gridseam.plots.page import check_page_path

        check_page_path(plot)
    if (location or time_zone) and not prices:
        raise InputError.at("--location and --time-zone", "need --prices")
    if prices and max_segments is None and not terms:
        warn("without --max-segments the bid is not shortened, so --prices changes nothing")
    expected = read_and_warn(prices, location, time_zone) if prices else None
    if terms and (reserve_prices or plans):
        raise InputError.at("--steps", "a table of steps carries no reserves")
    recent = gridseam_dso.read_reserve_prices(reserve_prices) if reserve_prices else []
    with progress("Reading the feeder") as step:
        network, offered = read_inputs(feeder, source, offers)
        step("Computing the bid")
        made = gridseam_dso.bid(
            network,
            offered,
            rules,
            prices=expected,
            reserve_prices=recent,
            plans=1 if terms else plans or 8,
            progress=step,
        )
    if reserve_prices and not recent:
        warn(f"{reserve_prices} has no rows, so the offers' own prices stand in")
    if reserve_prices and not any(offer.up_mw or offer.down_mw for offer in offered):
        warn(f"{offers} offers no up_mw or down_mw, so --reserve-prices changes nothing")
    warn_of_notes(feeder, network, rules)
    if plot is not None:
        from gridseam.plots import bid_figure, save_page

        save_page(
            plot, f"Bid of {feeder.name}", {"Total and marginal cost": bid_figure(made.curve)}
        )
    table = terms and gridseam_dso.step_table(made, terms, prices=expected)
    if steps and table:
        outside.save_steps(steps, table)
    if as_json:
        relaxed = [asdict(limit) for limit in made.relaxed_limits]
        document = {"points": made.curve.points, "error_bound": made.error_bound}
        document |= {"expected_loss": made.expected_loss} if prices else {}
        document |= {"table": table.model_dump()} if table else {}
        if reserve_prices or plans or len(made.plans) > 1:
            document["plans"] = [
                {"up_mw": plan.up_mw, "down_mw": plan.down_mw, "points": plan.curve.points}
                for plan in made.plans
            ]
        print_json(document | {"relaxed_limits": relaxed, "method": made.method})
        return
    if table:
        print_relaxed(made.relaxed_limits)
        outside.print_steps(f"Steps, written to {steps}", table)
        return
    _print_bid(made)


@app.command()
def dispatch(
    feeder: FeederFile,
    offers: OffersFile,
    mw: Annotated[float, typer.Option(help="The ISO's award. Export is positive.")],
    lmp: Annotated[float, typer.Option(help="The wholesale price, in $/MWh.")],
    source: SourceName = None,
    vmin: Vmin = None,
    vmax: Vmax = None,
    balanced: Balanced = False,
    substation_mw: SubstationMw = None,
    model: ModelOption = Model.lossless,
    controls: ControlsOption = Controls.held,
    overload_price: OverloadPrice = None,
    up_mw: Annotated[float, typer.Option(help="The award of up reserve.")] = 0.0,
    up_price: ReservePrice = None,
    down_mw: Annotated[float, typer.Option(help="The award of down reserve.")] = 0.0,
    down_price: ReservePrice = None,
    envelopes: WithEnvelopes = False,
    as_json: JsonFlag = False,
) -> None:
    """Meet an award at least cost, and price every node and phase."""
    for name, held, price in ("up", up_mw, up_price), ("down", down_mw, down_price):
        if held and price is None:
            raise InputError.at(f"--{name}-mw", f"needs --{name}-price")
    reserves = {"up_mw": up_mw, "up_price": up_price or 0.0}
    reserves |= {"down_mw": down_mw, "down_price": down_price or 0.0}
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
    with progress("Reading the feeder") as step:
        network, offered = read_inputs(feeder, source, offers)
        step("Dispatching and pricing")
        result = gridseam_dso.dispatch(network, offered, mw, lmp, rules, **reserves)
    warn_of_notes(feeder, network, rules)
    if not result.ac_check.passed:
        advice = "; --model ac respects losses and true voltages" if model == Model.lossless else ""
        warn(f"this dispatch fails the AC check{advice}")
    elif result.ac_check.live and result.ac_check.live.passed is False:
        warn("this dispatch fails once the controls move; use --model ac --controls live")
    if as_json:
        print_json(document_of(result))
    else:
        _print_dispatch(network, result)


def _print_bid(made: "Bid") -> None:
    rows = [tuple(row.values()) for row in made.table()]
    print_table("Bid", ["Export (MW)", "Cost ($/h)", "Slope up to here ($/MWh)"], rows, MOST_ROWS)
    if len(made.plans) > 1:
        spans = [(p.up_mw, p.down_mw, *p.curve.mw[[0, -1]].tolist()) for p in made.plans]
        print_table("Plans", ["Up (MW)", "Down (MW)", "Export from (MW)", "to (MW)"], spans)
    print_relaxed(made.relaxed_limits)
    exact = made.method != "ac" and made.error_bound == 0
    say("The bid is exact." if exact else f"Error bound: {made.error_bound:.4g} $/h.")
    if made.expected_loss is not None:
        say(f"Mean loss at these prices: {made.expected_loss:.4g} $/h.")


def read_inputs(
    feeder: Path, source: str | None, offers: Path
) -> tuple["Feeder", tuple["Offer", ...]]:
    network = gridseam_dso.read_feeder(feeder, source)
    return network, gridseam_dso.read_offers(offers, network)


def warn_of_notes(path: Path, feeder: "Feeder", rules: "FeederRules") -> None:
    from gridseam_dso.network.readers.opendss.checks import notes_under

    for note in notes_under(feeder, rules.model, rules.controls):
        warn(f"{path}: {note}")


def document_of(result: "Dispatch") -> dict[str, Any]:
    prices: dict[str, dict[str, float]] = {}
    reactive: dict[str, dict[str, float]] = {}
    parts: dict[str, dict[str, dict[str, float]]] = {}
    for row in result.prices.table():
        node, phase = row.pop("node"), row.pop("phase")
        prices.setdefault(node, {})[phase] = row.pop("price")
        reactive.setdefault(node, {})[phase] = row.pop("reactive_price")
        parts.setdefault(node, {})[phase] = row
    return {
        "export_mw": result.export_mw,
        "cost": result.cost,
        "awards": result.table(),
        "prices": prices,
        "reactive_prices": reactive,
        "price_parts": parts,
        "binding_limits": [asdict(limit) for limit in result.binding_limits],
        "relaxed_limits": [asdict(limit) for limit in result.relaxed_limits],
        "ac_check": asdict(result.ac_check),
    }


def _print_dispatch(feeder: "Feeder", result: "Dispatch") -> None:
    say(f"Export {result.export_mw:.4f} MW at {result.lmp:g} $/MWh.\n")
    columns = ["Resource", "Kind", "Injection (MW)", "Price ($/MWh)", "Payment ($/h)"]
    rows = [(a.resource, a.kind, a.injection_mw, a.price, a.payment) for a in result.awards]
    print_table("Awards", columns, rows, MOST_ROWS)
    if any(award.min_injection_mw is not None for award in result.awards):
        ranges = [(a.resource, a.min_injection_mw, a.max_injection_mw) for a in result.awards]
        print_table("Envelopes", ["Resource", "Injection from (MW)", "to (MW)"], ranges, MOST_ROWS)
    if reactive := [(a.resource, a.mvar, a.reactive_price) for a in result.awards if a.mvar]:
        headings = ["Resource", "Injection (Mvar)", "Price ($/Mvarh)"]
        print_table("Reactive awards, paid within the above", headings, reactive, MOST_ROWS)
    held = [(a.resource, a.up_mw, a.up_price, a.down_mw, a.down_price) for a in result.awards]
    if held := [row for row in held if row[1] or row[3]]:
        headings = ["Resource", "Up (MW)", "Price ($/MW/h)", "Down (MW)", "Price ($/MW/h)"]
        print_table("Reserves, paid within the above", headings, held, MOST_ROWS)
    if owed := [(a.resource, a.make_whole) for a in result.awards if a.make_whole >= 5e-5]:
        title = "Make-whole payments, since the LMP does not support this dispatch"
        print_table(title, ["Resource", "$/h"], owed, MOST_ROWS)

    by_phase: dict[str, list[tuple[float, str]]] = {}
    for row in result.prices.table():
        phase = feeder.primary_phases.get(row["node"]) or row["phase"]
        by_phase.setdefault(phase, []).append((round(row["price"], 6), row["node"]))
    spans = [(phase, *min(prices), *max(prices)) for phase, prices in sorted(by_phase.items())]
    print_table("D-LMPs ($/MWh)", ["Phase", "Lowest", "at", "Highest", "at"], spans)
    if result.binding_limits:
        binding = [(b.name, b.limit, b.unit, b.worth) for b in result.binding_limits]
        print_table("Binding limits", ["Limit", "At", "Unit", "$/h a unit"], binding, MOST_ROWS)
    print_relaxed(result.relaxed_limits)
    say(str(result.ac_check))


def print_relaxed(limits: Sequence["RelaxedLimit"]) -> None:
    if limits:
        worst = sorted(limits, key=lambda limit: -abs(limit.held_at - limit.limit))
        rows = [(limit.name, limit.limit, limit.held_at, limit.unit) for limit in worst]
        print_table("Relaxed limits", ["Limit", "Stated", "Held at", "Unit"], rows, MOST_ROWS // 4)
