"""Every participant's cost c(p) and range S in (1), as a function of the MW that it injects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.plans import Plan
from gridseam_dso.market.resources.offers import Offer as FeederOffer
from gridseam_dso.market.resources.offers import Stock
from gridseam_iso.network.offers import Offer as GridOffer


@dataclass(frozen=True, eq=False)
class Resource:
    """Blocks in ascending price, laid end to end, plus `quadratic * mw**2`."""

    edges: Floats
    prices: Floats
    first_cost: float
    """The blocks' cost at the first edge."""
    least: float
    most: float
    quadratic: float = 0.0
    reserves: tuple[tuple[float, float], ...] = ((0, 0), (0, 0), (math.inf, math.inf))
    """Each for up and for down: the most MW, their price, and the MWh behind them."""
    hours: float = 0.0
    """For how long its dispatch draws on those MWh."""
    plans: tuple[Plan, ...] = ()
    """A bid with several has no blocks: its MW and its cost are those of a blend."""

    @classmethod
    def on_grid(cls, offer: GridOffer) -> Self:
        cost = offer.cost
        if isinstance(cost, Curve) and offer.plans:
            most = max(p.up_mw for p in offer.plans), max(p.down_mw for p in offer.plans)
            bid = cls(np.zeros(1), np.zeros(0), 0.0, *offer.range_mw)
            return replace(
                bid, reserves=(most, *bid.reserves[1:]), plans=(Plan(cost), *offer.plans)
            )
        if isinstance(cost, Curve):
            return cls(cost.mw, cost.slopes, float(cost.cost[0]), *offer.range_mw)._holding(offer)
        edges, first = np.array([cost.min_mw, cost.max_mw]), cost.linear * cost.min_mw
        prices = np.array([cost.linear])
        return cls(edges, prices, cost.constant + first, *offer.range_mw, cost.quadratic)._holding(
            offer
        )

    @classmethod
    def on_feeder(cls, offer: FeederOffer) -> Self:
        """Demand starts from taking everything, and "injects" by giving up its cheapest block."""
        taken = offer.blocks if offer.kind == "demand" else offer.charge_blocks
        made = () if offer.kind == "demand" else offer.blocks
        must_take = sum(block.mw for block in made if block.price is None)
        first = min(must_take, max(0.0, offer.max_injection_mw)) - sum(b.mw for b in taken)
        priced = sorted((b.price, b.mw) for b in (*taken, *made) if b.price is not None)
        prices, sizes = np.array(priced, dtype=float).reshape(-1, 2).T
        edges = first + np.append(0.0, sizes.cumsum())
        least, most = np.clip([offer.min_injection_mw, offer.max_injection_mw], first, edges[-1])
        return cls(
            edges, prices, -sum((b.price or 0.0) * b.mw for b in taken), least, most
        )._holding(offer, offer.stock)

    def _holding(self, offer: GridOffer | FeederOffer, stock: Stock | None = None) -> Self:
        stock = stock or Stock(math.inf, math.inf)
        asked = (offer.up_mw, offer.down_mw), (offer.up_price, offer.down_price)
        return replace(self, reserves=(*asked, (stock.up_mwh, stock.down_mwh)), hours=stock.hours)

    def cost(self, mw: float) -> float:
        filled = np.clip(mw - self.edges[:-1], 0.0, np.diff(self.edges))
        return float(self.first_cost + self.prices @ filled + self.quadratic * mw**2)

    def excess_mw(self, mw: float) -> float:
        return float(max(0.0, self.least - mw, mw - self.most))

    def price_gap(self, mw: float, price: float, near_mw: float) -> float:
        """How far `price` lies from those at which it would choose `mw`, give or take `near_mw`."""
        below, above = mw - near_mw, mw + near_mw
        floor = self._marginal(below) if below > self.least else -math.inf
        ceiling = self._marginal(above) if above < self.most else math.inf
        return max(0.0, floor - price, price - ceiling)

    def forgone(self, mw: float, price: float) -> float:
        """$/h by which its best choice at this price beats `mw`, for a cost in blocks."""
        best = np.clip(self.edges[np.searchsorted(self.prices, price)], self.least, self.most)
        return float(price * (best - mw) - self.cost(best) + self.cost(mw))

    def claims(self, mw: float, price: float) -> tuple[float, float, float]:
        """$/h: its blocks' profit, their loss beyond must-run, and capped profit forgone."""
        profit, loss, forgone = max(0.0, price * max(0.0, self.edges[0])), 0.0, 0.0
        idle = np.clip(0.0, self.least, self.most)
        for low, high, offered in zip(self.edges, self.edges[1:], self.prices, strict=False):
            margin = price - offered
            best = self.most if margin > 0 else self.least
            none, at_idle, awarded, wished = np.clip([0.0, idle, mw, best], low, high)
            profit += max(0.0, margin * (awarded - none))
            loss += (lost := max(0.0, margin * (at_idle - awarded)))
            forgone += abs(wished - (at_idle if lost else awarded)) * min(abs(margin), abs(price))
        return profit, loss, forgone

    def _marginal(self, mw: float) -> float:
        block = np.searchsorted(self.edges[1:-1], mw)
        return float(self.prices[block] + 2 * self.quadratic * mw) if len(self.prices) else 0.0


@dataclass(frozen=True)
class Product:
    """What an offer on a feeder sells. Its Mvar enter (1) as a participant of their own."""

    offer: FeederOffer
    is_mvar: bool

    @property
    def power(self) -> complex:
        """The MW + j Mvar that one unit injects."""
        return 1j if self.is_mvar else 1 + 1j * self.offer.tan_phi

    @property
    def resource(self) -> Resource:
        if not self.is_mvar:
            return Resource.on_feeder(self.offer)
        most, price = self.offer.max_mvar, self.offer.mvar_price
        edges, prices = np.array([-most, 0, most]), np.array([-price, price])
        return Resource(edges, prices, price * most, -most, most)


def products(offers: Sequence[FeederOffer]) -> list[Product]:
    """Every offer's MW, and then the Mvar of those that offer any."""
    reactive = [Product(offer, True) for offer in offers if offer.max_mvar]
    return [*(Product(offer, False) for offer in offers), *reactive]
