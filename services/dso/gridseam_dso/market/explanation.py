"""Why an offer was or was not taken, from the aggregator's own offer and award alone."""

import math
from dataclasses import asdict, dataclass
from typing import Literal

from gridseam_dso.market.limits.curtailment import is_curtailed
from gridseam_dso.market.reserves.columns import WAYS, stock_of
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.market.resources.windows import window_of
from gridseam_dso.market.results import DispatchedResource, PriceParts

Outcome = Literal["taken", "partly taken", "not taken"]
SAME_MW = 5e-7
SAME_PRICE = 1e-6
LEAST_SHOWN = 5e-5
PART_NAMES = {"congestion": "feeder congestion", "balance": "phase balance"}


@dataclass(frozen=True)
class Explanation:
    outcome: Outcome
    price: float
    parts: PriceParts
    clearing_offer_price: float
    """$/MWh. At these prices, an offer to make clears below it and an offer to take above it."""
    text: str


def explain(offer: Offer, award: DispatchedResource) -> Explanation:
    """The outcome is that of its MW, unless it offers only Mvar."""
    sentences: list[str]
    if offer.max_mvar and not any(block.mw for block in (*offer.blocks, *offer.charge_blocks)):
        outcome, sentences = _outcome(abs(award.mvar), offer.max_mvar), []
    else:
        outcome, sentences = _of_mw(offer, award)
    if offer.max_mvar:
        sentences += _of_mvar(offer, award)
    for name, wholesale in zip(("up", "down"), award.reserve_wholesale, strict=True):
        if getattr(offer, f"{name}_mw"):
            sentences += _of_reserve(offer, award, name, wholesale)
    if award.make_whole >= LEAST_SHOWN:
        sentences.append(
            "The price does not support this dispatch, so a make-whole payment of "
            f"{award.make_whole:.4f} $/h covers what it gives up by following it."
        )
    return Explanation(outcome, award.price, award.parts, award.price, " ".join(sentences))


def _outcome(awarded: float, offered: float) -> Outcome:
    if awarded <= SAME_MW:
        return "not taken"
    return "partly taken" if awarded < offered - SAME_MW else "taken"


def _of_mw(offer: Offer, award: DispatchedResource) -> tuple[Outcome, list[str]]:
    takes = offer.kind == "demand" or award.injection_mw < -SAME_MW
    blocks = offer.charge_blocks if takes and offer.kind == "storage" else offer.blocks
    offered = sum(block.mw for block in blocks)
    outcome = _outcome(award.mw, offered)
    way = "" if offer.kind != "storage" else " of charge" if takes else " of discharge"
    sentences = [
        f"{outcome.capitalize()}: {round(award.mw, 6):g} of {offered:.6g} MW{way}.",
        f"Its price is {award.price:.2f} $/MWh{_parts(award.parts)}.",
        _what_clears(offer, award.price),
    ]
    if any(b.price is not None and abs(b.price - award.price) <= SAME_PRICE for b in blocks):
        sentences.append("A block at exactly that price is marginal, and ties share pro rata.")
    if is_curtailed(offer, award.injection_mw):
        sentences[2:] = [
            "Its must-take output, minimum or ramp would break a limit of the feeder, so it is "
            "curtailed like an offer at the price floor, or for consumption at the cap."
        ]
    elif _window_binds(offer, award):
        sentences.append(
            "Its own limits set this quantity: must-run, ramp, state of charge or an override."
        )
    return outcome, sentences


def _of_mvar(offer: Offer, award: DispatchedResource) -> list[str]:
    size, worth = abs(award.mvar), abs(award.reactive_price)
    done = f"It is to {'inject' if award.mvar > 0 else 'absorb'} {round(size, 6):g} of"
    first = f"{done if size > SAME_MW else 'It is awarded none of'} its {offer.max_mvar:.6g} Mvar."
    if worth < 0.005:
        return [first, "More Mvar there are worth nothing to the feeder."]
    way = "injected" if award.reactive_price > 0 else "absorbed"
    asked = offer.mvar_price
    against = "less than" if worth < asked else "more than"
    if abs(worth - asked) < 0.005:
        against = "just"
    return [first, f"Mvar {way} there earn {worth:.2f} $/Mvarh, {against} the {asked:g} it asks."]


def _of_reserve(offer: Offer, award: DispatchedResource, name: str, wholesale: float) -> list[str]:
    (offered, asked), (held, price) = (
        (getattr(each, f"{name}_mw"), getattr(each, f"{name}_price")) for each in (offer, award)
    )
    first = f"It holds {round(held, 6):g} of its {offered:.6g} MW of {name} reserve"
    first += f", at {price:z.2f} $/MW an hour"
    if is_limited := wholesale - price >= 0.005:
        first += f": {wholesale:.2f} wholesale, {price - wholesale:.2f} for the feeder's limits"
    way, window = WAYS[name], window_of(offer)
    room = way * (window.nearest(way * math.inf) - award.injection_mw)
    if SAME_MW < held >= room - SAME_MW:
        first += ", and its award of energy leaves just the room for that"
    if stock := offer.stock or (offer.managed and stock_of(offer.managed)):
        room = min(
            room, getattr(stock, f"{name}_mwh") - stock.hours * max(way * award.injection_mw, 0)
        )
    if held >= offered - SAME_MW:
        return [f"{first}."]
    if wholesale < asked - SAME_PRICE or not wholesale:
        why = f"The wholesale price left the rest untaken: it asks {asked:g}."
    elif held >= room - SAME_MW and price > asked + SAME_PRICE:
        why = "Its award of energy, its own limits or its stored energy leave it no room for more."
    elif is_limited:
        why = (
            "The network, not the wholesale price, left the rest untaken: "
            "a call on it could break a limit of the feeder."
        )
    else:
        why = "The ISO bought no more from this feeder."
    return [f"{first}.", why]


def _parts(parts: PriceParts) -> str:
    local = [
        f"{value:+.2f} for {PART_NAMES.get(name, name)}"
        for name, value in asdict(parts).items()
        if name != "wholesale" and abs(value) >= 0.005
    ]
    if not local:
        return ", the wholesale price"
    return f": {parts.wholesale:.2f} wholesale, {', '.join(local)}"


def _what_clears(offer: Offer, price: float) -> str:
    if offer.kind == "storage":
        return f"Discharge offered below {price:.2f} clears, as does charge offered above it."
    if all(block.price is None for block in offer.blocks):
        return "Must-take output clears at any price."
    return f"Blocks offered {'above' if offer.kind == 'demand' else 'below'} {price:.2f} clear."


def _window_binds(offer: Offer, award: DispatchedResource) -> bool:
    """Whether the award stands on an edge of the window that cuts into the blocks."""
    total = sum(block.mw for block in offer.blocks)
    least, most = -sum(block.mw for block in offer.charge_blocks), total
    if offer.kind == "demand":
        least, most = -total, 0.0
    at_floor = least < offer.min_injection_mw >= award.injection_mw - SAME_MW
    at_ceiling = most > offer.max_injection_mw <= award.injection_mw + SAME_MW
    return at_floor or at_ceiling
