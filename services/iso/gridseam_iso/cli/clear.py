"""`gridseam iso clear`: one clearing of a grid file, with no service."""

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridseam.errors import InputError
from gridseam.files.grids import GRID_FORMATS
from gridseam.terminal import JsonFlag, print_json, print_table, progress, say, warn
from gridseam_iso.market.rules import PRODUCTS, Rules

if TYPE_CHECKING:
    from gridseam.arrays import Floats
    from gridseam_iso.market.results import Clearing

app = typer.Typer()

_MOST_ROWS = 30


@app.command()
def clear(
    grid: Annotated[Path, typer.Argument(help=f"The grid: {GRID_FORMATS}.")],
    offers: Annotated[
        Path | None,
        typer.Option(help="A table (generator, mw, price) in place of those generators' costs."),
    ] = None,
    requirements: Annotated[
        Path | None,
        typer.Option(help="Reserve to hold: a table (product, mw, buses, shortage_price)."),
    ] = None,
    n_1: Annotated[
        bool, typer.Option("--n-1", help="Keep emergency ratings after any one branch outage.")
    ] = False,
    angle_limits: Annotated[
        bool, typer.Option("--angle-limits", help="Enforce the file's angle-difference limits.")
    ] = False,
    branch_outage: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Take a branch out, such as 4-5.")
    ] = None,
    generator_outage: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Take a generator out, such as gen2.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Clear a grid at its file's load and costs, and show the dispatch, flows and LMPs."""
    import gridseam_iso

    rules = Rules(
        n_1=n_1,
        angle_limits=angle_limits,
        branch_outages=frozenset(branch_outage or ()),
        generator_outages=frozenset(generator_outage or ()),
    )
    with progress(f"Reading {grid}") as step:
        network = gridseam_iso.read_grid(grid)
        if not (offers or network.has_costs):
            cause = "give --offers, a table with the columns generator, mw and price"
            raise InputError.at("", f"{network.notes[0]}; {cause}", str(grid))
        offered = []
        if offers:
            from gridseam_iso.api.uploads import read_offers_on
            from gridseam_iso.market.costs import offer_of

            buses = {unit.name: unit.bus for unit in network.generators}
            offered = [offer_of(x, buses[x.generator]) for x in read_offers_on(network, offers)]
        if requirements:
            from gridseam_iso.api.uploads import read_requirements_on

            rules = replace(rules, requirements=read_requirements_on(network, requirements))
        step(f"Clearing {len(network.buses):,} buses")
        try:
            clearing = gridseam_iso.clear(network, offered, rules=rules)
        except InputError as error:
            raise error.within(str(grid)) from None
    for line in _warnings(clearing):
        warn(line)
    if as_json:
        print_json(_document(clearing))
    else:
        _show(clearing)


def _warnings(clearing: "Clearing") -> list[str]:
    lines = list(clearing.notes)
    if shortage := clearing.shortage_mw.sum():
        lines.append(f"the offers leave {shortage:,.6g} MW of load unserved")
    if surplus := clearing.surplus_mw.sum():
        lines.append(f"no load takes {surplus:,.6g} MW that must run")
    lines += [
        f"{name} is short of {mw:,.6g} MW of {product} reserve"
        for name, product, _, mw, _ in _met(clearing)
        if mw
    ]
    if overloads := clearing.overloads:
        worst = max(overloads, key=lambda limit: limit.overload_mw)
        lines.append(
            f"no dispatch meets every limit; overloads: {len(overloads):,}, "
            f"the worst {worst.overload_mw:,.6g} MW on {worst.name}"
        )
    return lines


def _document(clearing: "Clearing") -> dict[str, Any]:
    grid, branches = clearing.grid, clearing.grid.branches
    buses = grid.buses.tolist()

    def by_bus(values: "Floats") -> dict[str, float]:
        return dict(zip(map(str, buses), values.tolist(), strict=True))

    flows = zip(
        branches.names,
        grid.buses[branches.start].tolist(),
        grid.buses[branches.end].tolist(),
        clearing.flows_mw.tolist(),
        [rating if math.isfinite(rating) else None for rating in branches.rating_mw.tolist()],
        strict=True,
    )
    flow_keys = "branch", "from_bus", "to_bus", "mw", "rating_mw"
    document: dict[str, Any] = {
        "cost": clearing.cost,
        "lmp": by_bus(clearing.lmp),
        "energy": by_bus(clearing.energy),
        "congestion": by_bus(clearing.congestion),
        "dispatch": [
            {"generator": award.name, "bus": award.bus, "mw": award.mw, "lmp": award.lmp}
            for award in clearing.awards
        ],
        "flows": [dict(zip(flow_keys, flow, strict=True)) for flow in flows],
        "dc_flows": [
            {"line": line.name, "from_bus": buses[line.start], "to_bus": buses[line.end], "mw": mw}
            for line, mw in zip(grid.dc_lines, clearing.dc_flows_mw.tolist(), strict=True)
        ],
        "binding_limits": [asdict(limit) for limit in clearing.binding_limits],
        "overloads": [limit.name for limit in clearing.overloads],
        "shortage_mw": {bus: mw for bus, mw in by_bus(clearing.shortage_mw).items() if mw},
        "surplus_mw": {bus: mw for bus, mw in by_bus(clearing.surplus_mw).items() if mw},
        "splitting_outages": list(clearing.splitting_outages),
        "notes": list(clearing.notes),
    }
    if clearing.requirements:
        for line, award in zip(document["dispatch"], clearing.awards, strict=True):
            line |= {"up_mw": award.up_mw, "down_mw": award.down_mw}
        for product, prices in zip(PRODUCTS, clearing.reserve_prices, strict=True):
            document[f"{product}_price"] = by_bus(prices)
        keys = "name", "product", "mw", "shortage_mw", "price"
        document["requirements"] = [dict(zip(keys, row, strict=True)) for row in _met(clearing)]
    return document


def _met(clearing: "Clearing") -> list[tuple[Any, ...]]:
    return [
        (asked.name, asked.product, asked.mw, one.shortage_mw, one.price)
        for one in clearing.requirements
        for asked in [one.requirement]
    ]


def _show(clearing: "Clearing") -> None:
    buses = clearing.grid.buses.tolist()
    lmp, unmet = clearing.lmp, (clearing.shortage_mw - clearing.surplus_mw).tolist()
    say(f"Cost {clearing.cost:,.2f} $/h. LMPs from {lmp.min():,.4f} to {lmp.max():,.4f} $/MWh.\n")
    lines = zip(clearing.grid.dc_lines, clearing.dc_flows_mw.tolist(), strict=True)
    tables: dict[tuple[str, ...], list[tuple[Any, ...]]] = {
        ("Dispatch", "Generator", "Bus", "MW", "LMP $/MWh"): [
            (award.name, award.bus, award.mw, award.lmp) for award in clearing.awards
        ],
        ("Prices in $/MWh", "Bus", "LMP", "Energy", "Congestion"): list(
            zip(buses, lmp, clearing.energy, clearing.congestion, strict=True)
        ),
        ("Requirements", "Name", "Product", "MW", "Short MW", "$/MW an hour"): _met(clearing),
        ("Reserve", "Generator", "Up MW", "Up $/MW", "Down MW", "Down $/MW"): [
            (award.name, award.up_mw, award.up_price, award.down_mw, award.down_price)
            for award in clearing.awards
            if award.up_mw or award.down_mw
        ],
        ("Binding limits", "Branch", "Flow MW", "Limit MW", "Overload MW", "$/h per MW"): [
            (limit.name, limit.flow_mw, limit.limit_mw, limit.overload_mw, limit.shadow_price)
            for limit in clearing.binding_limits
        ],
        ("DC lines", "Line", "MW"): [(line.name, mw) for line, mw in lines],
        ("Shortage, and surplus as negative", "Bus", "MW"): [
            (bus, mw) for bus, mw in zip(buses, unmet, strict=True) if mw
        ],
        ("Outages left out because they split the grid", "Branch"): [
            (name,) for name in clearing.splitting_outages
        ],
    }
    for (title, *columns), rows in tables.items():
        if rows:
            print_table(title, columns, rows, _MOST_ROWS)
