"""The steps of setting up a market and of trading an interval, told as they happen."""

from collections.abc import Callable

from gridseam_demo.books import audit_run
from gridseam_demo.ideal.audit import Audit
from gridseam_demo.market import Market
from gridseam_demo.published import Published

Tell = Callable[[str], None]


def set_up(market: Market, tell: Tell) -> None:
    tell("Each operator loads its own network, and shows it to nobody")
    grid = market.load_grid()
    generators = _count(grid.generators, "generator")
    tell(f"   ISO: {grid.buses} buses, {generators}, {grid.load_mw:,.1f} MW of load")
    market.enrol_dsos()
    market.set_up_reserves()
    for name, each in market.case.feeders.items():
        market.register_feeder(name)
        feeder = market.models.feeders[name]
        size = f"{len(feeder.nodes)} nodes, {feeder.firm_load.real.sum():.3f} MW of load"
        tell(f"   DSO {each.dso}: {name} at bus {each.bus}, {size}")


def trade_and_audit(market: Market, tell: Tell) -> tuple[Published, Audit]:
    start = market.next_interval()
    tell(f"Aggregators post their offers for {start:%F %R} UTC")
    market.post_offers(start)
    for name, offers in market.models.offers.items():
        tell(f"   {name}: {_count(len(offers), 'offer')}")

    tell("The gates close. Each DSO turns offers and limits into one convex bid, equation (3)")
    market.close_gates(start)
    for bid in market.iso.supply(start):
        if bid.kind == "feeder":
            points = _count(len(bid.points or ()), "point")
            tell(f"   {bid.name} -> ISO: {points}, from {bid.min_mw:.4f} to {bid.max_mw:.4f} MW")

    tell("The ISO clears, equation (2), and pushes each DSO its MW and its LMP")
    market.iso.clear(start)
    for award in market.iso.awards(start):
        if award.kind == "feeder":
            tell(f"   ISO -> {award.name}: {award.mw:.4f} MW at {award.lmp:.4f} $/MWh")

    tell("Each DSO dispatches by (3), prices every node and phase by (4), and settles")
    market.wait_until_settled(start)
    if market.case.call:
        tell("The ISO calls reserve. Each DSO passes the call on, with no new solve")
        made = market.call_reserve(start, market.case.call)
        tell(f"   ISO -> all: {made.share:g} of the {made.product} reserve, {made.mw:.4f} MW")
    published = Published.fetch(market, start)

    tell("The audit solves the ideal case, equation (1), and holds the run against it")
    return published, audit_run(published, market.models)


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'' if number == 1 else 's'}"
