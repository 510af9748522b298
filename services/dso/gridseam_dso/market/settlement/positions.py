"""Real time for resources that hold a day-ahead award, their *position*. Only the difference is
settled, at the real-time price, and two rules keep an aggregator from making that price for itself.

1. MW of a position that are no longer offered at the same price, and are given back, are a
   deviation. They are bought back at the highest of the price, the LMP, and the LMP plus the local
   premium that they were paid. MW that were bought a day ahead are sold back at the lowest.
2. An aggregator that has changed any offer on the feeder, or sets a price far from the day-ahead
   one, repays what its positions gain from local prices, as far as its differences earn more than
   both the LMP and its day-ahead offers ask.

Reserve that is given back is priced alike: under the first rule at no less than the ISO's price,
and under the second at no less than that or than it was paid, whichever is lower.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from gridseam.money import Entry
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.market.results import Dispatch, DispatchedResource, PriceParts
from gridseam_dso.market.settlement.deviations import SAME_MW
from gridseam_dso.market.settlement.entries import RESERVE, Books, Wholesale
from gridseam_dso.market.settlement.moves import Move, Position

_WAYS = "up", "down"
_Bought = Sequence[tuple[str, float, float]]
"""Reserve that is bought back: its way, its MW and their price."""
_WITHDRAWN = "These day-ahead MW are no longer offered at the same price."
_UNFOLLOWED = "Day-ahead make-whole is paid as far as the award is followed."
_REPAID = (
    "Your offers here changed after the day-ahead gate, or set the price, "
    "so your day-ahead awards gain nothing from the local price."
)


@dataclass(frozen=True)
class Schedule:
    """A feeder's hour, as it was settled a day ahead."""

    export_mw: float
    lmp: float
    firm_load_mw: float
    positions: Sequence[Position]
    """One for each offer, taken or not."""


@dataclass(frozen=True)
class Netted:
    """What a position changes for one resource's real-time award and meter reading."""

    mw: float
    """The position."""
    payment: float
    """$/h for the difference."""
    held_mw: float
    """The part of the position that the award still includes."""
    forfeit: float
    """$/MWh that each of those costs, beside its price, if the meter does not show it."""
    has_band: bool


@dataclass(frozen=True)
class Differences:
    dispatch: Dispatch
    """With each MW less its position and less those withdrawn, but for the export."""
    entries: list[Entry]
    """The lines of the two rules, and make-whole that is repaid. They do not sum to zero."""
    netted: dict[str, Netted]


def differences(
    books: Books,
    schedule: Schedule,
    dispatch: Dispatch,
    offered: Sequence[Offer],
    priced: Sequence[Offer],
    make_whole: Mapping[str, float],
    reserve_prices: Sequence[float],
) -> Differences:
    """`offered` are the real-time offers as they were made, and `priced` those of the dispatch.

    `reserve_prices` are the ISO's, for up and for down.
    """
    entries: list[Entry] = []
    netted, awards = {}, {award.resource: award for award in dispatch.awards}
    for aggregator, moves in _moves(schedule, dispatch, offered, priced).items():
        has_a_hand = _has_a_hand(moves)
        gain = sum(move.position_gain for move in moves) if has_a_hand else 0.0
        excess = sum(move.excess + make_whole.get(move.award.resource, 0.0) for move in moves)
        if (repaid := books.amount(min(gain, excess))) > 0:
            entries.append(Entry(aggregator, "position", -repaid, books.feeder, note=_REPAID))
        for move in moves:
            bought = [
                (way, *part)
                for nth, (way, price) in enumerate(zip(_WAYS, reserve_prices, strict=True))
                for part in move.reserve_given_back(nth, price, has_a_hand)
            ]
            entries += _lines(books, aggregator, move, bought)
            rest = _rest(move)
            if move.offered is not None:
                netted[move.award.resource] = _netted(move, rest, bought, books.amount(gain) <= 0)
            if move.priced is not None:
                awards[move.award.resource] = rest
    load_mw = dispatch.firm_load_mw - schedule.firm_load_mw
    # Its day-ahead MW come off at its mean real-time price.
    has_load = dispatch.firm_load_mw > SAME_MW
    price = dispatch.firm_load_charge / dispatch.firm_load_mw if has_load else dispatch.lmp
    charge = dispatch.firm_load_charge - schedule.firm_load_mw * price
    less = replace(
        dispatch, awards=tuple(awards.values()), firm_load_mw=load_mw, firm_load_charge=charge
    )
    return Differences(less, entries, netted)


def closed_at_wholesale(
    books: Books, positions: Sequence[Position], award: Wholesale
) -> list[Entry]:
    """For a feeder that could not be dispatched. Its readings are then paid at the LMP."""
    lines = [
        ("energy", "", award.lmp),
        *zip([RESERVE] * 2, _WAYS, award.reserve_prices, strict=True),
    ]
    return [
        Entry(
            p.offer.aggregator, kind, books.amount(-mw * price), p.offer.resource, -mw, price, way
        )
        for p in positions
        for (kind, way, price), (mw, _) in zip(lines, [(p.mw, p.price), *p.reserves], strict=True)
        if mw
    ]


def unscheduled(books: Books, award: Wholesale) -> list[Entry]:
    """For an hour whose day-ahead award no resource holds. The named account was paid for it."""
    mw, lmp = -award.day_ahead_mw, award.lmp
    line = Entry(books.surplus_account, "imbalance", books.amount(mw * lmp), books.feeder, mw, lmp)
    return [line] if mw else []


def no_award(resource: str, lmp: float) -> DispatchedResource:
    """For a resource that had no part in the dispatch."""
    return DispatchedResource(
        resource, "generator", 0.0, lmp, PriceParts(lmp, 0, 0, 0, 0), 0.0, 0.0
    )


def _moves(
    schedule: Schedule, dispatch: Dispatch, offered: Sequence[Offer], priced: Sequence[Offer]
) -> dict[str, list[Move]]:
    """By aggregator. A resource with no award, such as a removed one, has 0 MW at the LMP."""
    lmp = dispatch.lmp
    now = {(offer.aggregator, offer.resource): offer for offer in offered}
    awards = {
        (o.aggregator, o.resource): (o, a) for o, a in zip(priced, dispatch.awards, strict=True)
    }
    positions = {(p.offer.aggregator, p.offer.resource): p for p in schedule.positions}
    moves = defaultdict(list)
    for key in sorted(now.keys() | positions.keys()):
        aggregator, name = key
        unoffered = Position(Offer(name, "generator", "", ()), 0.0, schedule.lmp)
        own, award = awards.get(key, (None, no_award(name, lmp)))
        position = positions.get(key, unoffered)
        moves[aggregator].append(Move(position, schedule.lmp, now.get(key), own, award, lmp))
    return moves


def _has_a_hand(moves: Sequence[Move]) -> bool:
    """Whether the aggregator may have made the real-time prices."""
    is_far = any(abs(move.award.price - move.position.price) > move.reach for move in moves)
    return any(move.has_changed or (is_far and move.sets_price) for move in moves)


def _rest(move: Move) -> DispatchedResource:
    """What is left of an award to be paid at its own prices."""
    pairs = zip(move.award.reserves, move.position.reserves, strict=True)
    up_mw, down_mw = (max(round(mw - held_mw, 9), 0.0) for (mw, _), (held_mw, _) in pairs)
    return replace(move.award, injection_mw=move.difference_mw, up_mw=up_mw, down_mw=down_mw)


def _lines(books: Books, aggregator: str, move: Move, bought: _Bought) -> Iterator[Entry]:
    name, position = move.award.resource, move.position
    if mw := move.withdrawn_mw:
        price = move.deviation_price
        yield Entry(aggregator, "deviation", books.amount(mw * price), name, mw, price, _WITHDRAWN)
    if move.priced is None and (mw := move.difference_mw):
        yield Entry(aggregator, "energy", books.amount(mw * move.lmp), name, mw, move.lmp)
    for way, mw, price in bought:
        yield Entry(aggregator, RESERVE, books.amount(-mw * price), name, -mw, price, way)
    given_back_mw = move.given_back_mw + sum(mw for _, mw, _ in bought)
    if repaid := books.amount(-position.make_whole_rate * given_back_mw):
        yield Entry(aggregator, "make_whole", repaid, name, note=_UNFOLLOWED)


def _netted(move: Move, rest: DispatchedResource, bought: _Bought, has_band: bool) -> Netted:
    """A deviation is already priced at the worse of its price and the LMP. The forfeit takes that
    to `deviation_price`, and takes back make-whole."""
    position, way, award = move.position, move.way, move.award
    forfeit = way * move.deviation_price - max(way * award.price, way * move.lmp)
    forfeit += position.make_whole_rate
    payment = rest.payment + move.withdrawn_mw * move.deviation_price
    payment -= sum(mw * price for _, mw, price in bought)
    return Netted(position.mw, payment, position.mw - way * move.given_back_mw, forfeit, has_band)
