"""After the ISO clears: the dispatch from (3) at the award, and the prices from (4) at the LMP."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridseam.arrays import Complexes, Floats
from gridseam.errors import Fault, InputError
from gridseam_dso.market.bidding import DEFAULT_RULES
from gridseam_dso.market.envelopes import with_envelopes
from gridseam_dso.market.limits.relaxation import relaxed_limits
from gridseam_dso.market.live.market import LiveMarket
from gridseam_dso.market.opening import Posed, open_market
from gridseam_dso.market.pivotal import pivotal_aggregators
from gridseam_dso.market.pricing import PART_OF, PortPrices, price
from gridseam_dso.market.reserves.awards import hold, price_reserves, with_reserves
from gridseam_dso.market.reserves.columns import Reserves
from gridseam_dso.market.reserves.plans import NOT_LIVE
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.market.results import Dispatch, DispatchedResource, PriceParts, Prices
from gridseam_dso.market.solvers.highs import HighsSolver
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.linearisation import EXPORT, LimitKind
from gridseam_dso.network.readers.opendss.checks import check_with_controls

ROUNDED_MW = 5.1e-5
"""An end of the bid that was rounded to four decimals is still that end."""
LARGEST = 1e12


def dispatch(
    feeder: Feeder,
    offers: Sequence[Offer],
    export_mw: float,
    lmp: float,
    rules: FeederRules = DEFAULT_RULES,
    *,
    up_mw: float = 0.0,
    up_price: float = 0.0,
    down_mw: float = 0.0,
    down_price: float = 0.0,
) -> Dispatch:
    """Meet an award within the bid's range at least cost, and price every node and phase.

    The award's reserves are in MW, and their prices in $/MW an hour.
    """
    reserve = {"up_mw": up_mw, "up_price": up_price, "down_mw": down_mw, "down_price": down_price}
    given = {"mw": export_mw, "lmp": lmp} | reserve
    if bad := [name for name, value in given.items() if not abs(value) <= LARGEST]:
        raise InputError(Fault(name, f"must be finite and within ±{LARGEST:g}") for name in bad)
    if bad := [name for name, value in reserve.items() if value < 0]:
        raise InputError(Fault(name, "must not be negative") for name in bad)
    opened = open_market(feeder, offers, rules)
    if (is_live := isinstance(opened.market, LiveMarket)) and (up_mw or down_mw):
        raise InputError.at("controls", NOT_LIVE)
    mw, solver = opened.market.meet(export_mw)
    met_mw = float(solver.problem.quantities(mw)[EXPORT])
    if abs(met_mw - export_mw) > ROUNDED_MW:
        end = "most" if export_mw > met_mw else "least"
        cause = f"{export_mw:g} MW is outside the bid's range: the {end} export is {met_mw:.6f} MW"
        raise InputError.at("mw", cause)
    if abs(met_mw - export_mw) > 1e-6:
        export_mw = met_mw
    if is_live or not offers or not any(reserve.values()):
        if up_mw or down_mw:
            raise InputError.at("up_mw" if up_mw else "down_mw", "no reserve is offered")
        energy = with_prices(feeder, offers, rules, opened, mw, solver, export_mw, lmp)
        return with_envelopes(energy, feeder, rules, solver.problem, mw)
    reserves = Reserves.of(offers, opened.blocks, alone=True)
    problem, columns = hold(opened, reserves, mw, (export_mw, up_mw, down_mw))
    priced, prices = price_reserves(problem, lmp, up_price, down_price)
    mw, held = problem.split(columns)
    solver = HighsSolver(problem.feeder)
    energy = with_prices(feeder, offers, rules, opened, mw, solver, export_mw, lmp, priced)
    wholesale = up_price, down_price
    awards = with_reserves(energy.awards, opened.blocks, reserves, columns, prices, wholesale)
    both = replace(energy, cost=energy.cost + float(reserves.price @ held), awards=tuple(awards))
    return with_envelopes(both, feeder, rules, solver.problem, mw)


def with_prices(
    feeder: Feeder,
    offers: Sequence[Offer],
    rules: FeederRules,
    posed: Posed,
    mw: Floats,
    solver: HighsSolver,
    export_mw: float,
    lmp: float,
    priced: PortPrices | None = None,
) -> Dispatch:
    """The blocks' `mw` as awards, at these prices or else those of the solver's problem."""
    blocks, priced = posed.blocks, priced or price(solver, lmp)
    if posed.relief is not None:
        priced.parts[PART_OF[LimitKind.FLOW]] += posed.relief.at_ports
    premiums = blocks.per_mw(priced.parts[:, blocks.ports]).sum(axis=0)
    margins = lmp * ~blocks.is_mvar + premiums - blocks.price
    relaxed = relaxed_limits(posed.problem)
    held = {limit.name: limit.held_at for limit in relaxed}
    at_ports = lmp + priced.parts.sum(axis=0)
    return Dispatch(
        export_mw=export_mw,
        lmp=lmp,
        cost=float(blocks.price @ mw),
        awards=_awards(offers, blocks, mw, lmp, priced.parts),
        prices=_listed_prices(feeder, lmp, priced.parts),
        firm_load_mw=float(feeder.firm_load.real.sum()),
        firm_load_charge=float(np.vdot(at_ports, feeder.firm_load).real),
        binding_limits=priced.binding_limits,
        relaxed_limits=relaxed,
        ac_check=check_with_controls(
            feeder, rules, rules.controls, blocks.ports, blocks.injections(mw), export_mw, held
        ),
        pivotal=pivotal_aggregators(solver.problem, offers, mw, premiums, margins, lmp),
    )


def _awards(
    offers: Sequence[Offer], blocks: Blocks, mw: Floats, lmp: float, port_parts: Complexes
) -> tuple[DispatchedResource, ...]:
    parts = blocks.per_mw(port_parts[:, blocks.ports])
    prices = lmp * ~blocks.is_mvar + parts.sum(axis=0)
    margins = prices - blocks.price
    forgone = np.maximum(margins * blocks.lower, margins * blocks.upper) - margins * mw
    forgone[abs(margins) <= 1e-6] = 0.0  # A price on the offer, up to the solver's rounding.
    injections, mvars = blocks.totals(mw).round(12) + 0.0
    costs, make_wholes = (
        blocks.totals(by_block).sum(axis=0).round(12) + 0.0
        for by_block in (blocks.price * mw, forgone)
    )
    # Every offer has a reactive price, since its meter may show Mvar that it did not offer.
    reactive = port_parts[:, blocks.ports].imag.sum(axis=0) @ blocks.connection.real + 0.0
    _, first_blocks = np.unique(blocks.offer, return_index=True)
    return tuple(
        DispatchedResource(
            resource=offer.resource,
            kind=offer.kind,
            injection_mw=float(injections[index]),
            price=float(prices[block]),
            parts=PriceParts(lmp, *parts[:, block].tolist()),
            offer_cost=float(costs[index]),
            make_whole=float(make_wholes[index]),
            mvar=float(mvars[index]),
            reactive_price=float(reactive[block]),
        )
        for index, (offer, block) in enumerate(zip(offers, first_blocks, strict=True))
    )


def _listed_prices(feeder: Feeder, lmp: float, port_parts: Complexes) -> Prices:
    ports = feeder.ports
    listed = np.flatnonzero(ports.listed)
    parts = port_parts[:, listed]
    losses, congestion, voltage, balance = parts.real
    return Prices(
        nodes=tuple(ports.nodes[port] for port in listed.tolist()),
        phases=tuple(ports.phases[port] for port in listed.tolist()),
        real=lmp + parts.real.sum(axis=0),
        reactive=parts.imag.sum(axis=0),
        wholesale=lmp,
        losses=losses,
        congestion=congestion,
        voltage=voltage,
        balance=balance,
    )
