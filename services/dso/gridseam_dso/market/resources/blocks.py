"""Offers as arrays: the costs (9a) and bounds (9d), (9e), one column for each block."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from gridseam.arrays import Complexes, Floats, Indices
from gridseam.errors import Fault, InputError
from gridseam_dso.market.resources.offers import Offer, check_offer
from gridseam_dso.network.feeder import Feeder


@dataclass(frozen=True, eq=False)
class Blocks:
    """A block's MW is an injection, so what demand takes is negative and costs `price * mw`."""

    price: Floats
    lower: Floats
    upper: Floats
    offer: Indices
    """Which offer each block belongs to."""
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
        owner, price, lower, upper = np.array(columns, dtype=float).reshape(-1, 4).T.copy()
        offer = owner.astype(np.intp)

        counts = np.array([len(ports) for ports in connections], dtype=np.intp)
        shares = (1 + 1j * np.array([each.tan_phi for each in offers])) / counts
        ports, rows = np.unique(np.concatenate([counts[:0], *connections]), return_inverse=True)
        by_offer = sparse.csc_array(
            (shares.repeat(counts), rows, np.append(0, counts.cumsum())),
            shape=(len(ports), len(offers)),
        )
        return cls(price, lower, upper, offer, ports, by_offer[:, offer].tocsr())

    @property
    def idle(self) -> Floats:
        """Only what must run."""
        return np.zeros_like(self.price).clip(self.lower, self.upper)

    @property
    def middle_price(self) -> float:
        """A price from which to start."""
        return float(np.median(self.price)) if len(self.price) else 0.0

    def in_merit_order(self, mw: Floats) -> Floats:
        """The same net injection from each offer, taken from its cheapest blocks first."""
        order = np.lexsort((self.upper, self.price, self.offer))
        offer, sizes = self.offer[order], (self.upper - self.lower)[order]
        before = sizes.cumsum() - sizes
        before -= before[np.searchsorted(offer, offer)]
        filled = self.lower.copy()
        filled[order] += (np.bincount(self.offer, mw - self.lower)[offer] - before).clip(0, sizes)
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


def _columns(offer: Offer) -> Iterator[tuple[float, float, float]]:
    """(price, lower, upper) of each block. The offer's window cuts into them in merit order."""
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
