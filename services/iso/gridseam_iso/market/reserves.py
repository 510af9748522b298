"""Reserves, as further blocks and rows of equation (2).

    "requirements":  reserve held in the zone + shortage >= requirement
    "room":          a generator's  least + down <= dispatch <= most - up
                     a feeder's     reserve <= that of its blend of plans, whose weights sum to one

The room's dual is the energy profit that reserve gives up, so a requirement's dual includes it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridseam.arrays import Flags, Floats, Indices
from gridseam.curves import Curve
from gridseam.errors import InputError
from gridseam.plans import Plan
from gridseam_iso.market.blocks import Blocks
from gridseam_iso.market.rules import PRODUCTS, Requirement
from gridseam_iso.market.stack import Stack
from gridseam_iso.network.grid import Grid
from gridseam_iso.network.offers import Offer

WAYS = 1.0, -1.0
"""By product, which way a call moves injection."""


def zones(grid: Grid, requirements: Sequence[Requirement]) -> Flags:
    """By requirement, product and bus, whether reserve counts for it."""
    counts = np.zeros((len(requirements), len(PRODUCTS), len(grid.buses)), dtype=bool)
    for index, one in enumerate(requirements):
        buses = slice(None) if one.buses is None else grid.positions(sorted(one.buses))
        counts[index, PRODUCTS.index(one.product), buses] = True
    return counts


def wanted(grid: Grid, requirements: Sequence[Requirement]) -> Flags:
    """By product and bus, whether any is required."""
    return np.asarray(zones(grid, [one for one in requirements if one.mw]).any(axis=0))


@dataclass(frozen=True, eq=False)
class Reserves:
    """How to read reserves off a solution."""

    counts: Flags
    """As `zones` gives it."""
    owners: Indices
    """For each of the stack's last blocks, its offer, or -1."""
    held: Indices
    """By product and offer, the block of its reserve, or -1."""
    short: Indices
    """By requirement, the block of its shortage."""

    def added(self, stack: Stack, mw: Floats) -> tuple[Floats, float]:
        """By offer, the MW that its plans add to its first point; and the $/h of all reserve."""
        own = np.flatnonzero(self.owners >= 0)
        at = len(stack.blocks) - len(self.owners) + own
        shares = stack.shares[stack.sites.searchsorted(stack.blocks.site[at])]
        moved = np.bincount(self.owners[own], shares * mw[at], self.held.shape[1])
        return moved.astype(float), float(stack.blocks.price[at] @ mw[at])

    def held_mw(self, mw: Floats) -> Floats:
        return np.asarray(np.append(mw, 0.0)[self.held] + 0.0, float)

    def prices(self, by_requirement: Floats) -> Floats:
        """By product and bus, the sum over the requirements that it counts for."""
        return np.asarray(np.tensordot(by_requirement, self.counts, 1), float)


def with_reserves(
    stack: Stack, grid: Grid, offers: Sequence[Offer], requirements: Sequence[Requirement]
) -> tuple[Stack, Reserves]:
    """The stack with its rows, of which the requirements come first."""
    counts = zones(grid, requirements)
    held = np.full((len(PRODUCTS), len(offers)), -1)
    if not requirements:
        return stack, Reserves(counts, held[0, :0], held, held[0, :0])
    more, places = _Additions(stack), grid.positions([offer.bus for offer in offers])
    is_wanted = wanted(grid, requirements)
    for owner, (offer, bus) in enumerate(zip(offers, places.tolist(), strict=True)):
        for product, (mw, price) in enumerate(_offered(offer)):
            if mw and is_wanted[product, bus]:
                held[product, owner] = more.block(owner, bus, mw, price)
        if own := {p: block for p, block in enumerate(held[:, owner].tolist()) if block >= 0}:
            (_blend if offer.plans else _room)(more, offer, owner, bus, own)
    # A shortage that could exceed its requirement keeps the price from exceeding its own.
    short = [more.block(-1, 0, one.mw + 1, one.shortage_price) for one in requirements]
    required = []
    for one, zone, block in zip(requirements, counts, short, strict=True):
        blocks = [block, *held[zone[:, places] & (held >= 0)].tolist()]
        required.append((dict.fromkeys(blocks, -1.0), -one.mw))
    more.rows[:0] = required
    return more.stack(), Reserves(counts, np.array(more.owners), held, np.array(short))


def _offered(offer: Offer) -> list[tuple[float, float]]:
    """By product, the most MW and their price. A plan's curve includes the cost of its reserve."""
    terms = [(offer.up_mw, offer.up_price), (offer.down_mw, offer.down_price)]
    by_plan = [(plan.up_mw, plan.down_mw) for plan in offer.plans]
    if not all(0 <= value < math.inf for pair in terms + by_plan for value in pair):
        raise InputError.at(offer.name, "reserve's MW and prices must be finite, and not negative")
    if not offer.plans:
        return terms
    if offer.up_mw or offer.down_mw or not isinstance(offer.cost, Curve):
        raise InputError.at(offer.name, "with plans, give a curve, and reserve only in the plans")
    return [(max(mws), 0.0) for mws in zip(*by_plan, strict=True)]


def _room(more: "_Additions", offer: Offer, owner: int, bus: int, held: Mapping[int, int]) -> None:
    energy, (least, most) = more.set_apart(owner, bus), offer.range_mw
    for product, block in held.items():
        more.rows.append(({energy: WAYS[product], block: 1.0}, (most, -least)[product]))


def _blend(more: "_Additions", offer: Offer, owner: int, bus: int, held: Mapping[int, int]) -> None:
    """The feeder stands at its first point, and a block moves it towards each point of each plan.

    A block counts `size` for a weight of one, so that it is of the scale of a MW.
    """
    assert isinstance(offer.cost, Curve)
    first, points = offer.range_mw[0], []
    for plan in (Plan(offer.cost), *offer.plans):
        mw = np.unique(plan.curve.mw.clip(*replace(offer, cost=plan.curve).range_mw))
        cost = np.interp(mw, plan.curve.mw, plan.curve.cost) - offer.cost.at(first)
        points.append(np.broadcast_arrays(mw - first, plan.up_mw, plan.down_mw, cost))
    moves = np.hstack(points).T[1:]
    size = max(float(abs(moves[:, :3]).max()), 1e-3)
    moves /= size
    more.hold_at_least(owner)
    blocks = [more.block(owner, bus, 2 * size, cost, mw) for mw, _, _, cost in moves.tolist()]
    more.rows.append((dict.fromkeys(blocks, 1.0), size))
    for product, block in held.items():
        carried = dict(zip(blocks, (-moves[:, 1 + product]).tolist(), strict=True))
        more.rows.append((carried | {block: 1.0}, 0.0))


class _Additions:
    """Blocks that each have a site of their own, and rows on them, gathered for a stack."""

    def __init__(self, stack: Stack) -> None:
        self._stack = stack
        self._site, self._upper = stack.blocks.site.copy(), stack.blocks.upper.copy()
        self._sites: list[tuple[int, float]] = []
        self._blocks: list[tuple[int, float, float]] = []
        self.owners: list[int] = []
        self.rows: list[tuple[dict[int, float], float]] = []
        """Each is at most its bound. A block in it stands for all the blocks at its site."""

    def block(self, owner: int, bus: int, upper: float, price: float, injects: float = 0.0) -> int:
        self.owners.append(owner)
        self._blocks.append((self._new_site(bus, injects), upper, price))
        return len(self._site) + len(self._blocks) - 1

    def set_apart(self, owner: int, bus: int) -> int:
        """Give an offer's energy a site that it does not share. Returns one of its blocks."""
        own = np.flatnonzero(self._stack.owners == owner)
        self._site[own] = self._new_site(bus, 1.0)
        return int(own[0])

    def hold_at_least(self, owner: int) -> None:
        own = np.flatnonzero(self._stack.owners == owner)
        self._upper[own] = self._stack.blocks.lower[own]

    def stack(self) -> Stack:
        old, count = self._stack, self._stack.site_count + len(self._sites)
        site, upper, price = map(np.array, zip(*self._blocks, strict=True))
        new = Blocks(site, 0.0 * price, 1.0 * upper, 1.0 * price, 0.0 * price)
        blocks = Blocks.joined([replace(old.blocks, site=self._site, upper=self._upper), new])
        buses, shares = zip(*self._sites, strict=True)
        entries = [(i, *term) for i, (terms, _) in enumerate(self.rows) for term in terms.items()]
        row, block, value = map(np.array, zip(*entries, strict=True))
        return replace(
            old,
            blocks=blocks,
            site_count=count,
            sites=np.append(old.sites, np.arange(old.site_count, count)),
            buses=np.append(old.buses, buses),
            shares=np.append(old.shares, shares),
            rows=sparse.csc_array((value, (row, blocks.site[block])), (len(self.rows), count)),
            upper=np.array([bound for _, bound in self.rows], dtype=float),
        )

    def _new_site(self, bus: int, share: float) -> int:
        self._sites.append((bus, share))
        return self._stack.site_count + len(self._sites) - 1
