"""One resource's move from its day-ahead award to its real-time one, as `positions` prices it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from gridseam_dso.market.limits.curtailment import is_curtailed
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.market.resources.windows import window_of
from gridseam_dso.market.results import DispatchedResource
from gridseam_dso.market.settlement.deviations import SAME_MW

SAME_PRICE = 1e-4


@dataclass(frozen=True)
class Position:
    offer: Offer
    """As it was made a day ahead."""
    mw: float
    """Injection is positive."""
    price: float
    make_whole: float = 0.0
    """$/h."""
    reserves: Sequence[tuple[float, float]] = ((0.0, 0.0), (0.0, 0.0))
    """The MW and price of up, and of down."""

    @property
    def make_whole_rate(self) -> float:
        """$/h for each of its MW of energy and of reserve."""
        held_mw = abs(self.mw) + sum(mw for mw, _ in self.reserves)
        return self.make_whole and self.make_whole / held_mw


@dataclass(frozen=True)
class Move:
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
        left: dict[float, float] = defaultdict(float)
        if now is not None and (now.tan_phi, now.managed) == (then.tan_phi, then.managed):
            for price, mw in _blocks(now, self.way):
                left[price] += mw
        missing = 0.0
        for price, mw in _taken(then, self.position.mw):
            missing += max(mw - left[price], 0.0)
            left[price] = max(left[price] - mw, 0.0)
        mw = min(missing, self.given_back_mw)
        return -self.way * mw if mw > SAME_MW else 0.0

    @property
    def difference_mw(self) -> float:
        """Those that settle at the real-time price."""
        return round(self.award.injection_mw - self.position.mw - self.withdrawn_mw, 9)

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

    def reserve_given_back(
        self, nth: int, wholesale: float, has_a_hand: bool
    ) -> list[tuple[float, float]]:
        """(MW, price) at which it buys back its up reserve, or with `nth` at 1 its down."""
        (held_mw, paid), (mw, price) = self.position.reserves[nth], self.award.reserves[nth]
        _, asked = _reserve_offer(self.position.offer, nth)
        offered_mw, asks = _reserve_offer(self.offered, nth) if self.offered else (held_mw, None)
        given_back = max(held_mw - mw, 0.0)
        withdrawn = min(max(held_mw - offered_mw * (asks == asked), 0.0), given_back)
        if not any(self.award.reserve_wholesale):  # The dispatch did not price any reserve.
            price = wholesale
        least = min(paid, wholesale) if has_a_hand else price
        parts = (given_back - withdrawn, max(price, least)), (withdrawn, max(price, wholesale))
        return [part for part in parts if part[0] > SAME_MW]

    def _cost(self, offer: Offer, mw: float) -> float:
        """$/h of an injection. MW beyond the offer count at the LMP."""
        least, most = self.position.price - self.reach, self.position.price + self.reach
        taken = list(_taken(offer, mw))
        offered = sum(min(max(price, least), most) * part for price, part in taken)
        return math.copysign(1, mw) * (offered + (abs(mw) - sum(p for _, p in taken)) * self.lmp)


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


def _reserve_offer(offer: Offer, nth: int) -> tuple[float, float]:
    return (offer.down_mw, offer.down_price) if nth else (offer.up_mw, offer.up_price)


def _terms(offer: Offer) -> tuple[object, ...]:
    """All of an offer that can move a price. Of its window, that is what it forces."""
    unbounded = replace(offer, min_injection_mw=0, max_injection_mw=0, blocks=(), charge_blocks=())
    return (
        replace(unbounded, stock=None),
        _blocks(offer, 1),
        _blocks(offer, -1),
        window_of(offer).nearest(0.0),
    )
