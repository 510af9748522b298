"""Real time for resources that hold a day-ahead award, their *position*. Only the difference is
settled, at the real-time price, and two rules keep an aggregator from making that price for itself.

1. MW of a position that are no longer offered at the same price, and are given back, are a
   deviation. They are bought back at the highest of the price, the LMP, and the LMP plus the local
   premium that they were paid. MW that were bought a day ahead are sold back at the lowest.
2. An aggregator that has changed any offer on the feeder, or sets a price far from the day-ahead
   one, repays what its positions gain from local prices, as far as its differences earn more than
   both the LMP and its day-ahead offers ask.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from gridseam.money import Entry
from gridseam_dso.market.limits.curtailment import is_curtailed
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.market.resources.windows import window_of
from gridseam_dso.market.results import Dispatch, DispatchedResource, PriceParts
from gridseam_dso.market.settlement.deviations import SAME_MW
from gridseam_dso.market.settlement.entries import Books, Wholesale

SAME_PRICE = 1e-4
_WITHDRAWN = "These day-ahead MW are no longer offered at the same price."
_UNFOLLOWED = "Day-ahead make-whole is paid as far as the award is followed."
_REPAID = (
    "Your offers here changed after the day-ahead gate, or set the price, "
    "so your day-ahead awards gain nothing from the local price."
)


@dataclass(frozen=True)
class Position:
    offer: Offer
    """As it was made a day ahead."""
    mw: float
    """Injection is positive."""
    price: float
    make_whole: float = 0.0
    """$/h."""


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

    mw: float = 0.0
    """The position."""
    payment: float = 0.0
    """$/h for the difference."""
    held_mw: float = 0.0
    """The part of the position that the award still includes."""
    forfeit: float = 0.0
    """$/MWh that each of those costs, beside its price, if the meter does not show it."""
    has_band: bool = True


@dataclass(frozen=True)
class Differences:
    dispatch: Dispatch
    """With each MW less its position and less those withdrawn, but for the export."""
    entries: list[Entry]
    """The lines of the two rules, and make-whole that is repaid. They do not sum to zero."""
    netted: dict[str, Netted]


@dataclass(frozen=True)
class _Move:
    """One resource, from its position to its real-time award."""

    position: Position
    day_ahead_lmp: float
    offered: Offer | None
    """None if it has no real-time offer."""
    priced: Offer | None
    """With a managed battery at the worth of its charge. None if it is cut off, too."""
    award: DispatchedResource
    lmp: float

    @property
    def way(self) -> float:
        return math.copysign(1, self.position.mw)

    @property
    def given_back_mw(self) -> float:
        held = abs(self.position.mw)
        return min(max(held - self.way * self.award.injection_mw, 0.0), held)

    @property
    def wholesale_price(self) -> float:
        """The LMP, with any local premium that was in the position's favour a day ahead."""
        premium = self.position.price - self.day_ahead_lmp
        return self.lmp + self.way * max(self.way * premium, 0.0)

    @property
    def deviation_price(self) -> float:
        return self.way * max(self.way * self.award.price, self.way * self.wholesale_price)

    @property
    def withdrawn_mw(self) -> float:
        """As a change of injection."""
        then, now = self.position.offer, self.offered
        left: Counter[float] = Counter()
        if now is not None and (now.tan_phi, now.managed) == (then.tan_phi, then.managed):
            for price, mw in _blocks(now, self.way):
                left[price] += mw  # type: ignore[assignment]
        missing = 0.0
        for price, mw in _taken(then, self.position.mw):
            missing += max(mw - left[price], 0.0)
            left[price] = max(left[price] - mw, 0)  # type: ignore[assignment]
        mw = min(missing, self.given_back_mw)
        return -self.way * mw if mw > SAME_MW else 0.0

    @property
    def difference_mw(self) -> float:
        """Those that settle at the real-time price."""
        return round(self.award.injection_mw - self.position.mw - self.withdrawn_mw, 9) + 0.0

    @property
    def payment(self) -> float:
        """$/h for its MW."""
        return self.difference_mw * self.award.price + self.withdrawn_mw * self.deviation_price

    @property
    def has_changed(self) -> bool:
        return self.offered is None or _terms(self.offered) != _terms(self.position.offer)

    @property
    def sets_price(self) -> bool:
        if self.priced is None or abs(self.award.price - self.lmp) <= SAME_PRICE:
            return False
        prices = [price for way in (1, -1) for price, _ in _blocks(self.priced, way)]
        is_marginal = any(abs(price - self.award.price) <= SAME_PRICE for price in prices)
        return is_marginal or is_curtailed(self.priced, self.award.injection_mw)

    @property
    def reach(self) -> float:
        """How far from the day-ahead price an offer price counts: it is the aggregator's claim.

        What a managed battery's charge is worth is no claim.
        """
        worth = self.priced.charge_blocks if self.priced and self.position.offer.managed else ()
        return max(abs(price or 0.0) for price in (self.position.price, *(b.price for b in worth)))

    @property
    def position_gain(self) -> float:
        """$/h by which the position does better than one closed at `wholesale_price`."""
        with_none = self.award.injection_mw * self.award.price
        return self.payment - with_none + self.position.mw * self.wholesale_price

    @property
    def excess(self) -> float:
        """$/h that it is paid beyond both wholesale prices and what it asked a day ahead."""
        given_back = -self.way * self.given_back_mw
        new_mw = self.award.injection_mw - self.position.mw - given_back
        due = given_back * self.wholesale_price + new_mw * self.lmp
        own: Offer | None = self.position.offer
        if self.position.offer.managed:
            own = None if self.has_changed else self.priced
        if own is not None:
            due = max(
                due, self._cost(own, self.award.injection_mw) - self._cost(own, self.position.mw)
            )
        mvar_price = min(self.offered.mvar_price, self.reach) if self.offered else 0.0
        reactive = self.award.mvar * self.award.reactive_price - abs(self.award.mvar) * mvar_price
        return self.payment + reactive - due

    def _cost(self, offer: Offer, mw: float) -> float:
        """$/h of an injection. MW beyond the offer count at the LMP."""
        least, most = self.position.price - self.reach, self.position.price + self.reach
        taken = list(_taken(offer, mw))
        offered = sum(min(max(price, least), most) * part for price, part in taken)
        return math.copysign(1, mw) * (offered + (abs(mw) - sum(p for _, p in taken)) * self.lmp)


def differences(
    books: Books,
    schedule: Schedule,
    dispatch: Dispatch,
    offered: Sequence[Offer],
    priced: Sequence[Offer],
    make_whole: Mapping[str, float],
) -> Differences:
    """`offered` are the real-time offers as they were made, and `priced` those of the dispatch."""
    entries: list[Entry] = []
    netted, awards = {}, {award.resource: award for award in dispatch.awards}
    for aggregator, moves in _moves(schedule, dispatch, offered, priced).items():
        gain = sum(move.position_gain for move in moves) if _has_a_hand(moves) else 0.0
        excess = sum(move.excess + make_whole.get(move.award.resource, 0.0) for move in moves)
        if (repaid := books.amount(min(gain, excess))) > 0:
            entries.append(Entry(aggregator, "position", -repaid, books.feeder, note=_REPAID))
        for move in moves:
            entries += _lines(books, aggregator, move)
            if move.offered is not None:
                netted[move.award.resource] = _netted(move, has_band=books.amount(gain) <= 0)
            if move.priced is not None:
                awards[move.award.resource] = replace(move.award, injection_mw=move.difference_mw)
    load_mw = dispatch.firm_load_mw - schedule.firm_load_mw
    # Its day-ahead MW come off at its mean real-time price.
    has_load = dispatch.firm_load_mw > SAME_MW
    price = dispatch.firm_load_charge / dispatch.firm_load_mw if has_load else dispatch.lmp
    charge = dispatch.firm_load_charge - schedule.firm_load_mw * price
    rest = replace(
        dispatch, awards=tuple(awards.values()), firm_load_mw=load_mw, firm_load_charge=charge
    )
    return Differences(rest, entries, netted)


def closed_at_the_lmp(books: Books, positions: Sequence[Position], lmp: float) -> list[Entry]:
    """For a feeder that could not be dispatched. Its readings are then paid at the LMP."""
    return [
        Entry(p.offer.aggregator, "energy", books.amount(-p.mw * lmp), p.offer.resource, -p.mw, lmp)
        for p in positions
        if p.mw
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
) -> dict[str, list[_Move]]:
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
        moves[aggregator].append(_Move(position, schedule.lmp, now.get(key), own, award, lmp))
    return moves


def _has_a_hand(moves: Sequence[_Move]) -> bool:
    """Whether the aggregator may have made the real-time prices."""
    is_far = any(abs(move.award.price - move.position.price) > move.reach for move in moves)
    return any(move.has_changed or (is_far and move.sets_price) for move in moves)


def _lines(books: Books, aggregator: str, move: _Move) -> Iterator[Entry]:
    name, position = move.award.resource, move.position
    if mw := move.withdrawn_mw:
        price = move.deviation_price
        yield Entry(aggregator, "deviation", books.amount(mw * price), name, mw, price, _WITHDRAWN)
    if move.priced is None and (mw := move.difference_mw):
        yield Entry(aggregator, "energy", books.amount(mw * move.lmp), name, mw, move.lmp)
    if position.make_whole and move.given_back_mw > SAME_MW:
        repaid = books.amount(-position.make_whole * move.given_back_mw / abs(position.mw))
        yield Entry(aggregator, "make_whole", repaid, name, note=_UNFOLLOWED)


def _netted(move: _Move, has_band: bool) -> Netted:
    """A deviation is already priced at the worse of its price and the LMP. The forfeit takes that
    to `deviation_price`, and takes back make-whole."""
    position, way, award = move.position, move.way, move.award
    forfeit = way * move.deviation_price - max(way * award.price, way * move.lmp)
    forfeit += position.make_whole and position.make_whole / abs(position.mw)
    payment = move.payment + award.mvar * award.reactive_price
    return Netted(position.mw, payment, position.mw - way * move.given_back_mw, forfeit, has_band)


def _blocks(offer: Offer, way: float) -> list[tuple[float, float]]:
    """(price, MW) to inject, or with `way` below zero to take, in the order in which they clear."""
    makes, takes = offer.blocks, offer.charge_blocks
    if offer.kind == "demand":
        makes, takes = (), offer.blocks
    blocks = makes if way > 0 else takes
    pairs = [(-math.inf if block.price is None else block.price, block.mw) for block in blocks]
    return sorted(pairs, reverse=way < 0)


def _taken(offer: Offer, injection_mw: float) -> Iterator[tuple[float, float]]:
    """(price, MW) of the blocks that make up an injection."""
    left = abs(injection_mw)
    for price, mw in _blocks(offer, injection_mw):
        yield price, min(mw, left)
        left -= min(mw, left)


def _terms(offer: Offer) -> tuple[object, ...]:
    """All of an offer that can move a price. Of its window, that is what it forces."""
    unbounded = replace(offer, min_injection_mw=0, max_injection_mw=0, blocks=(), charge_blocks=())
    return unbounded, _blocks(offer, 1), _blocks(offer, -1), window_of(offer).nearest(0.0)
