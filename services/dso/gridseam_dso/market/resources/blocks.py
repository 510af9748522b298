"""Offers as arrays: the costs (9a) and bounds (9d), (9e), one column for each block."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from gridseam.arrays import Complexes, Flags, Floats, Indices
from gridseam.errors import Fault, InputError
from gridseam_dso.market.resources.offers import Offer, check_offer
from gridseam_dso.network.feeder import Feeder


@dataclass(frozen=True, eq=False)
class Blocks:
    """A block's MW is an injection, so what demand takes is negative and costs `price * mw`.

    An offer of Mvar is two more blocks, one to make and one to take, whose `mw` are Mvar. They
    come after its blocks of MW, of which it has at least one.
    """

    price: Floats
    lower: Floats
    upper: Floats
    offer: Indices
    """Which offer each block belongs to."""
    is_mvar: Flags
    ports: Indices
    """The feeder's ports at which any block stands."""
    connection: sparse.csr_array
    """(ports, blocks): the MW + j Mvar that one MW of a block injects. H and tan(phi) in (9)."""

    @classmethod
    def of(cls, feeder: Feeder, offers: Sequence[Offer]) -> Self:
        """Columns go by resource name, so that nothing downstream depends on the input order."""
        connections = _connect(feeder, offers)
        by_name = sorted(range(len(offers)), key=lambda index: offers[index].resource)
        columns = [(index, *column) for index in by_name for column in _columns(offers[index])]
        owner, price, lower, upper, reactive = np.array(columns, float).reshape(-1, 5).T.copy()
        offer, is_mvar = owner.astype(np.intp), reactive.astype(bool)

        counts = np.array([len(ports) for ports in connections], dtype=np.intp)
        tan_phi = np.array([each.tan_phi for each in offers])
        shares = np.where(is_mvar, 1j, 1 + 1j * tan_phi[offer]) / counts[offer]
        ports, rows = np.unique(np.concatenate([counts[:0], *connections]), return_inverse=True)
        by_offer = sparse.csc_array(
            (np.ones(len(rows), complex), rows, np.append(0, counts.cumsum())),
            shape=(len(ports), len(offers)),
        )
        connection = by_offer[:, offer]
        connection.data *= shares.repeat(counts[offer])
        return cls(price, lower, upper, offer, is_mvar, ports, connection.tocsr())

    @property
    def idle(self) -> Floats:
        """Only what must run."""
        return np.zeros_like(self.price).clip(self.lower, self.upper)

    @property
    def middle_price(self) -> float:
        """A price from which to start."""
        return float(np.median(self.price[~self.is_mvar])) if len(self.price) else 0.0

    @property
    def product(self) -> Indices:
        """What each block sells: offer n has 2n for its MW, and 2n + 1 for its Mvar."""
        return 2 * self.offer + self.is_mvar

    def totals(self, by_block: Floats) -> Floats:
        """(2, offers): the sums over each offer's blocks of MW, and over those of Mvar."""
        sums = np.bincount(self.product, by_block, 2 * (self.offer.max(initial=-1) + 1))
        return np.asarray(sums, float).reshape(-1, 2).T

    def in_merit_order(self, mw: Floats) -> Floats:
        """The same net MW and Mvar from each offer, taken from its cheapest blocks first."""
        product = self.product
        order = np.lexsort((self.upper, self.price, product))
        sold, sizes = product[order], (self.upper - self.lower)[order]
        before = sizes.cumsum() - sizes
        before -= before[np.searchsorted(sold, sold)]
        filled = self.lower.copy()
        filled[order] += (np.bincount(product, mw - self.lower)[sold] - before).clip(0, sizes)
        return filled

    def injections(self, mw: Floats) -> Complexes:
        injections: Complexes = self.connection @ mw
        return injections

    def per_mw(self, at_ports: Complexes) -> Floats:
        """Rates per MW and per Mvar at `ports`, (rows, ports), as rates per MW of each block."""
        return np.ascontiguousarray((at_ports.conj() @ self.connection).real)


def _connect(feeder: Feeder, offers: Sequence[Offer]) -> list[Indices]:
    """The ports of each offer, or every fault of every offer."""
    names = Counter(offer.resource for offer in offers)
    faults = [Fault(name, "has more than one offer") for name, count in names.items() if count > 1]
    connections = []
    for offer in offers:
        found = check_offer(offer)
        try:
            connections.append(feeder.connect(offer.node, offer.phases))
        except InputError as error:
            found += error.faults
        faults += [Fault(f"{offer.resource}/{fault.place}", fault.cause) for fault in found]
    if faults:
        raise InputError(faults)
    return connections


def _columns(offer: Offer) -> Iterator[tuple[float, float, float, bool]]:
    """(price, lower, upper, is_mvar) of each block."""
    for column in list(_mw_columns(offer)) or [(0.0, 0.0, 0.0)]:
        yield *column, False
    if offer.max_mvar:
        yield offer.mvar_price, 0.0, offer.max_mvar, True
        yield -offer.mvar_price, -offer.max_mvar, 0.0, True


def _mw_columns(offer: Offer) -> Iterator[tuple[float, float, float]]:
    """The offer's window cuts into its blocks in merit order."""
    least, most = offer.min_injection_mw, offer.max_injection_mw
    makes, takes = offer.blocks, offer.charge_blocks
    if offer.kind == "demand":
        makes, takes = (), offer.blocks

    before = 0.0
    for price, mw in sorted((-math.inf if b.price is None else b.price, b.mw) for b in makes):
        lower, upper = _within(least - before, mw), _within(most - before, mw)
        yield (0.0, upper, upper) if price == -math.inf else (price, lower, upper)
        before += mw
    before = 0.0
    for price, mw in sorted(((b.price or 0.0, b.mw) for b in takes), reverse=True):
        yield price, -_within(-least - before, mw), -_within(-most - before, mw)
        before += mw


def _within(mw: float, size: float) -> float:
    return min(max(mw, 0.0), size)
