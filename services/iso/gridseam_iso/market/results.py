"""What a clearing gives. Arrays follow the order of the grid's buses and branches."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridseam.arrays import Floats
from gridseam_iso.market.rules import Requirement
from gridseam_iso.network.grid import Grid
from gridseam_iso.network.offers import Offer


@dataclass(frozen=True, slots=True)
class ClearedOffer:
    """The MW and the reserve taken from an offer or a bid, and the prices at its bus."""

    name: str
    bus: int
    mw: float
    lmp: float
    up_mw: float = 0.0
    down_mw: float = 0.0
    up_price: float = 0.0
    down_price: float = 0.0


@dataclass(frozen=True, slots=True)
class ClearedRequirement:
    requirement: Requirement
    price: float
    """What one MW more of it would cost, in $/h."""
    shortage_mw: float


@dataclass(frozen=True, slots=True)
class BindingLimit:
    """A branch at or past its limit."""

    branch: str
    outage: str | None
    """The branch whose loss would cause this flow, or None on the intact grid."""
    flow_mw: float
    limit_mw: float
    """Signed like the flow."""
    shadow_price: float
    """What one MW more of the limit is worth, in $/h."""
    overload_mw: float
    """Zero, unless no dispatch meets every limit."""

    @property
    def name(self) -> str:
        return f"{self.branch} after losing {self.outage}" if self.outage else self.branch


@dataclass(frozen=True, eq=False)
class Clearing:
    grid: Grid
    offers: tuple[Offer, ...]
    """The grid's generators, each replaced by any offer of its name, and then the other offers."""
    bids: tuple[Offer, ...]
    mw: Floats
    """The dispatch of the offers, and then of the bids."""
    cost: float
    """$/h of the offers and bids, reserves and constant terms included and penalties not."""
    lmp: Floats
    energy: Floats
    """By bus: the load-weighted mean LMP of its island."""
    flows_mw: Floats
    dc_flows_mw: Floats
    """What each DC line takes at its first bus."""
    shortage_mw: Floats
    """By bus: load that is not served."""
    surplus_mw: Floats
    """By bus: injection that must run and that no load takes."""
    binding_limits: tuple[BindingLimit, ...]
    """The dearest first."""
    splitting_outages: tuple[str, ...]
    """Under N-1, the branches left out because losing one would split the grid."""
    notes: tuple[str, ...]
    """What the grid's file holds that this clearing did not model."""
    reserve_mw: Floats
    """Two rows like `mw`: up, and down."""
    reserve_prices: Floats
    """Two rows like `lmp`, in $/MW an hour."""
    requirements: tuple[ClearedRequirement, ...]

    @property
    def congestion(self) -> Floats:
        return self.lmp - self.energy

    @property
    def overloads(self) -> tuple[BindingLimit, ...]:
        return tuple(limit for limit in self.binding_limits if limit.overload_mw > 0)

    @cached_property
    def awards(self) -> tuple[ClearedOffer, ...]:
        """One for each of `offers`."""
        return self._awards(self.offers, slice(len(self.offers)))

    @cached_property
    def feeder_awards(self) -> tuple[ClearedOffer, ...]:
        """One for each of `bids`."""
        return self._awards(self.bids, slice(len(self.offers), None))

    def lmp_at(self, bus: int) -> float:
        return float(self.lmp[self.grid.positions([bus])[0]])

    def _awards(self, offers: tuple[Offer, ...], own: slice) -> tuple[ClearedOffer, ...]:
        at = self.grid.positions([offer.bus for offer in offers])
        rows = self.mw[own], self.lmp[at], self.reserve_mw[:, own], self.reserve_prices[:, at]
        return tuple(
            ClearedOffer(offer.name, offer.bus, *figures)
            for offer, figures in zip(offers, np.vstack(rows).T.tolist(), strict=True)
        )
