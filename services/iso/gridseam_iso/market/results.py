"""What a clearing gives. Arrays follow the order of the grid's buses and branches."""

from dataclasses import dataclass
from functools import cached_property

from gridseam.arrays import Floats
from gridseam_iso.network.grid import Grid
from gridseam_iso.network.offers import Offer


@dataclass(frozen=True, slots=True)
class ClearedOffer:
    """The MW taken from an offer or a bid, and the LMP at its bus."""

    name: str
    bus: int
    mw: float
    lmp: float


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
    """$/h of the offers and bids, constant terms included and penalties not."""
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

    @property
    def congestion(self) -> Floats:
        return self.lmp - self.energy

    @property
    def overloads(self) -> tuple[BindingLimit, ...]:
        return tuple(limit for limit in self.binding_limits if limit.overload_mw > 0)

    @cached_property
    def awards(self) -> tuple[ClearedOffer, ...]:
        """One for each of `offers`."""
        return self._awards(self.offers, self.mw[: len(self.offers)])

    @cached_property
    def feeder_awards(self) -> tuple[ClearedOffer, ...]:
        """One for each of `bids`."""
        return self._awards(self.bids, self.mw[len(self.offers) :])

    def lmp_at(self, bus: int) -> float:
        return float(self.lmp[self.grid.positions([bus])[0]])

    def _awards(self, offers: tuple[Offer, ...], mw: Floats) -> tuple[ClearedOffer, ...]:
        prices = self.lmp[self.grid.positions([offer.bus for offer in offers])]
        return tuple(
            ClearedOffer(offer.name, offer.bus, quantity, price)
            for offer, quantity, price in zip(offers, mw.tolist(), prices.tolist(), strict=True)
        )
