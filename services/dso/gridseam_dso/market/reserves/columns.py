"""Reserves as columns, and the rows by which each resource bounds its own.

With `way` +1 for up and -1 for down, and `net` the resource's injection:

    reserve + way * net         <= way * (that end of its window)      headroom
    reserve + way * net * hours <= the MWh in its stock                an hour's energy, at the end
    reserve                     <= those MWh, and what it offers       and at the start
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats, Indices
from gridseam.optimisation.programme import Programme
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import ManagedStorage, Offer, Stock
from gridseam_dso.market.resources.windows import window_of

WAYS = {"up": 1, "down": -1}


@dataclass(frozen=True, eq=False)
class Reserves:
    """One column for each product that a resource offers."""

    offers: int
    offer: Indices
    block: Indices
    """The resource's first block of MW, whose connection a call follows."""
    way: Floats
    most: Floats
    price: Floats
    owner: Indices
    """The column that each row bounds: `reserves[owner] + on_blocks @ mw <= room`."""
    on_blocks: sparse.csr_array
    room: Floats

    @classmethod
    def of(cls, offers: Sequence[Offer], blocks: Blocks, *, alone: bool = False) -> Self:
        """In one interval `alone`, a managed battery is idle and holds what it starts with."""
        _, first = np.unique(blocks.offer, return_index=True)
        ends = {-1: blocks.totals(blocks.lower)[0], 1: blocks.totals(blocks.upper)[0]}
        columns: list[tuple[float, ...]] = []
        rows: list[tuple[float, ...]] = []
        for at in np.argsort(first).tolist():
            offer = offers[at]
            stock = stock_of(offer.managed) if alone and offer.managed else offer.stock
            for way, most, price, mwh in _products(offer, stock):
                end = way * ends[way][at]
                if alone and offer.managed:
                    end = way * window_of(offer).nearest(way * np.inf)
                rows.append((len(columns), way, end))
                if stock and stock.hours:
                    rows.append((len(columns), way * stock.hours, max(mwh, stock.hours * end)))
                columns.append((at, way, min(most, mwh), price))
        whose, way_of, most_of, price_of = np.array(columns, float).reshape(-1, 4).T
        owner, weight, room = np.array(rows, float).reshape(-1, 3).T
        whose, owner = whose.astype(np.intp), owner.astype(np.intp)
        count = len(blocks.offer)
        net = sparse.csr_array(
            (1.0 * ~blocks.is_mvar, (blocks.offer, np.arange(count))), shape=(len(offers), count)
        )
        on_blocks = sparse.csr_array(sparse.diags_array(weight) @ net[whose[owner]])
        of_columns = whose, first[whose], way_of, most_of, price_of
        return cls(len(offers), *of_columns, owner, on_blocks, room)

    def __len__(self) -> int:
        return len(self.most)

    @property
    def by_way(self) -> Floats:
        """(2, columns): times the columns, it gives all that is held up, and down."""
        return np.array([self.way > 0, self.way < 0], float)

    def by_offer(self, held: Floats) -> tuple[Floats, Floats]:
        """Each offer's MW up, and down."""
        up, down = (np.bincount(self.offer, held * way, self.offers) for way in self.by_way)
        return up.astype(float), down.astype(float)

    def after(self, blocks: Blocks) -> Blocks:
        """The blocks and then the reserves, each as an offer of its own that injects nothing."""
        none = np.zeros(len(self))
        connection = sparse.csr_array(blocks.connection, copy=True)
        connection.resize(len(blocks.ports), len(blocks.price) + len(self))
        return Blocks(
            np.append(blocks.price, self.price),
            np.append(blocks.lower, none),
            np.append(blocks.upper, self.most),
            np.append(blocks.offer, self.offers + np.arange(len(self))),
            np.append(blocks.is_mvar, none.astype(bool)),
            blocks.ports,
            connection,
        )

    def narrowed(self, blocks: Blocks, held: Floats) -> Blocks:
        """The blocks, without the MW that these reserves keep back."""
        at = self.block[self.owner]
        weight = self.on_blocks[np.arange(len(at)), at]
        ends = []
        for bound, way in (blocks.lower, -1), (blocks.upper, 1):
            short = (held[self.owner] + self.on_blocks @ bound - self.room) / abs(weight)
            cut = np.zeros_like(bound)
            np.maximum.at(cut, at, short * (weight * way > 0))
            is_cut = np.isin(blocks.offer, blocks.offer[cut > 0]) & ~blocks.is_mvar
            ends.append(np.where(is_cut, blocks.in_merit_order(bound - way * cut), bound))
        return replace(blocks, lower=np.minimum(*ends), upper=ends[1])

    def best_answer(self, blocks: Blocks, margins: Floats) -> Floats:
        """What each resource would choose with no feeder, at these margins on every column."""
        programme, count = Programme(), len(blocks.price)
        programme.add_columns("blocks", blocks.lower, blocks.upper, -margins[:count])
        programme.add_columns("reserves", 0.0, self.most, -margins[count:])
        own = sparse.eye_array(len(self), format="csr")[self.owner]
        programme.add_rows("headroom", {"blocks": self.on_blocks, "reserves": own}, upper=self.room)
        programme.solve()
        return np.append(programme.values("blocks"), programme.values("reserves"))


def stock_of(battery: ManagedStorage, hours: float = 0.0) -> Stock:
    """At its `initial_mwh`."""
    return Stock(
        max(battery.initial_mwh - battery.min_mwh, 0.0) * battery.discharge_efficiency,
        max(battery.capacity_mwh - battery.initial_mwh, 0.0) / battery.charge_efficiency,
        hours,
    )


def _products(offer: Offer, stock: Stock | None) -> Iterator[tuple[int, float, float, float]]:
    """(way, MW, price, the MWh behind it) of each that it offers."""
    for name, way in WAYS.items():
        if mw := getattr(offer, f"{name}_mw"):
            mwh = getattr(stock, f"{name}_mwh", np.inf)
            yield way, mw, getattr(offer, f"{name}_price"), mwh
