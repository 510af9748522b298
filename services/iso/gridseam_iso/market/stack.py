"""The supply stack, as blocks: offers and bids, DC lines, and any shortage or surplus."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Self

import numpy as np
from scipy import sparse

from gridseam.arrays import Flags, Floats, Indices
from gridseam.curves import Curve
from gridseam_iso.market.blocks import Blocks
from gridseam_iso.network.grid import Grid
from gridseam_iso.network.offers import Offer, Quadratic


@dataclass(frozen=True, eq=False)
class Stack:
    """Blocks at sites. A site is one bus, or several buses that each take a share of its MW."""

    blocks: Blocks
    """Those of the offers, one for each DC leg, any for shortage and surplus, and reserves'."""
    owners: Indices
    """For each of the offers' blocks, its offer."""
    fixed_cost: float
    load_mw: Floats
    """By bus, all that no block moves."""
    site_count: int
    sites: Indices
    """Ascending. With `buses` and `shares`, the MW at a bus for each MW of a site."""
    buses: Indices
    shares: Floats
    rows: sparse.csc_array | None = None
    """The rows of reserves, if there is a requirement: `rows @ (MW by site) <= upper`."""
    upper: Floats = field(default_factory=lambda: np.zeros(0))

    def injections(self, mw: Floats) -> Floats:
        """By bus, what these MW of the blocks put in."""
        by_site = np.bincount(self.blocks.site, mw[: len(self.blocks)], self.site_count)
        injected = np.bincount(self.buses, self.shares * by_site[self.sites], len(self.load_mw))
        return injected.astype(float, copy=False)

    def by_site(self, rows: Floats) -> Floats:
        """From rows with a column for each of `buses` to rows with one for each site."""
        if len(self.sites) == self.site_count and self.rows is None:
            return rows
        firsts = np.flatnonzero(np.diff(self.sites, prepend=-1))
        return np.add.reduceat(rows * self.shares, firsts, axis=1)

    def offer_cost(self, mw: Floats) -> float:
        """Equation (2a)."""
        count = len(self.owners)
        return self.fixed_cost + float(self.blocks.marginal_cost(mw / 2)[:count] @ mw[:count])

    def with_spread(
        self, buses: Indices, shares: Floats, lower: float, upper: float, price: float = 0.0
    ) -> Self:
        """One more block, at a new site that these buses share."""
        site = np.array([self.site_count])
        block = Blocks.linear(site, lower, upper, price)
        return replace(
            self,
            blocks=Blocks.joined([self.blocks, block]),
            site_count=self.site_count + 1,
            sites=np.concatenate([self.sites, site.repeat(len(buses))]),
            buses=np.concatenate([self.buses, buses]),
            shares=np.concatenate([self.shares, shares]),
        )


def gather(grid: Grid, offers: Sequence[Offer]) -> Stack:
    """The offers, the grid's load and its DC lines."""
    places = grid.positions([offer.bus for offer in offers])
    used = np.zeros(len(grid.buses), dtype=bool)
    used[places] = True
    site = (np.cumsum(used) - 1)[places]

    curved: Flags = np.array([type(offer.cost) is Curve for offer in offers], dtype=bool)
    parts = [_polynomial_blocks(offers, np.flatnonzero(~curved))]
    parts += [_curve_blocks(offers[owner], owner) for owner in np.flatnonzero(curved).tolist()]
    by_owner = Blocks.joined([blocks for blocks, _ in parts])

    load, buses = grid.load_mw + grid.shunt_mw, np.flatnonzero(used)
    for line in grid.dc_lines:
        load[line.end] += line.loss_mw
    stack = Stack(
        blocks=replace(by_owner, site=site[by_owner.site]),
        owners=by_owner.site,
        fixed_cost=sum(cost for _, cost in parts),
        load_mw=load,
        site_count=len(buses),
        sites=np.arange(len(buses)),
        buses=buses,
        shares=np.ones(len(buses)),
    )
    for line in grid.dc_legs:
        ends, shares = np.array([line.start, line.end]), np.array([-1.0, 1 - line.loss_share])
        stack = stack.with_spread(ends, shares, line.min_mw, line.max_mw)
    return stack


def _polynomial_blocks(offers: Sequence[Offer], owners: Indices) -> tuple[Blocks, float]:
    """One block for each offer, at the site of its owner, and the sum of their constant terms."""
    picked = offers if len(owners) == len(offers) else [offers[i] for i in owners.tolist()]
    costs = [offer.cost for offer in picked]

    def column(things: Sequence[Offer | Curve | Quadratic], name: str) -> Floats:
        return np.fromiter(map(attrgetter(name), things), float, len(things))

    lower, upper = column(costs, "min_mw"), column(costs, "max_mw")
    narrowed = (column(picked, "min_mw") > lower) | (column(picked, "max_mw") < upper)
    for index in np.flatnonzero(narrowed).tolist():
        lower[index], upper[index] = picked[index].range_mw
    blocks = Blocks(owners, lower, upper, column(costs, "linear"), 2 * column(costs, "quadratic"))
    return blocks, sum(map(attrgetter("constant"), costs))


def _curve_blocks(offer: Offer, owner: int) -> tuple[Blocks, float]:
    """A block for each segment in the offer's range. The first carries the offer's minimum."""
    curve, (least, most) = offer.cost, offer.range_mw
    assert isinstance(curve, Curve)
    ends = curve.mw.clip(least, most)
    widths = np.diff(ends)
    upper, prices = widths[widths > 0], curve.slopes[widths > 0]
    if not len(upper):
        upper, prices = np.zeros(1), np.zeros(1)
    lower = np.zeros(len(upper))
    lower[0], upper[0] = least, least + upper[0]
    blocks = Blocks(np.full(len(upper), owner), lower, upper, prices, np.zeros(len(upper)))
    return blocks, curve.at(least) - float(prices[0]) * least
