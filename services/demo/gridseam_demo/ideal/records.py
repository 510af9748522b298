"""What an audit is given: everyone's inputs to an interval, and what the market published."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

from gridseam.contracts.iso_inputs import reserve_terms
from gridseam.contracts.iso_results import GridAward
from gridseam.curves import Curve
from gridseam.plans import Plan
from gridseam_demo.ideal.resources import products
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.market.results import RelaxedLimit
from gridseam_dso.network.feeder import Feeder
from gridseam_iso.market.results import ClearedOffer, ClearedRequirement
from gridseam_iso.network.grid import Grid


@dataclass(frozen=True)
class Paid:
    injection_mw: float
    price: float
    payment: float
    """$/h, positive when the resource receives it."""
    make_whole: float = 0.0
    mvar: float = 0.0
    reactive_price: float = 0.0
    up_mw: float = 0.0
    down_mw: float = 0.0
    up_price: float = 0.0
    down_price: float = 0.0
    min_injection_mw: float | None = None
    """With `max_injection_mw`, its envelope."""
    max_injection_mw: float | None = None

    @classmethod
    def of(cls, award: object) -> Self:
        """From a resource's award, whose attributes have these names."""
        return cls(
            **{f.name: getattr(award, f.name) for f in fields(cls) if hasattr(award, f.name)}
        )

    @classmethod
    def on_grid(cls, award: ClearedOffer | GridAward) -> Self:
        paid = cls(award.mw, award.lmp, 0.0, **reserve_terms(award))
        energy = award.payment if isinstance(award, GridAward) else award.mw * award.lmp
        return replace(paid, payment=energy + paid.for_reserves)

    @property
    def for_reserves(self) -> float:
        return self.up_mw * self.up_price + self.down_mw * self.down_price


@dataclass(frozen=True)
class FeederRecord:
    bus: int
    feeder: Feeder
    """At the interval's firm load."""
    offers: Sequence[Offer]
    """As frozen at the gate, each with its window."""
    rules: FeederRules

    bid: Curve
    error_bound: float
    relaxed_limits: Sequence[RelaxedLimit]
    award: Paid
    """The ISO's, to the whole feeder."""
    awards: Mapping[str, Paid]
    prices: Mapping[tuple[str, str], complex]
    """$/MWh + j $/Mvarh, by node and phase."""
    ac_passed: bool
    ac_export_mw: float | None
    """The export under AC physics. None if the power flow has no solution."""
    owners: Mapping[str, str] | None = None
    """Each resource's aggregator, where a service has settled and so has bounded make-whole."""
    plans: tuple[Plan, ...] = ()
    """The bid's further plans."""

    @property
    def sold(self) -> list[Paid]:
        """The award of each of `products(offers)`, with Mvar in the place of MW."""
        return [
            Paid(a.mvar, a.reactive_price, a.mvar * a.reactive_price) if each.is_mvar else a
            for each in products(self.offers)
            for a in [self.awards[each.offer.resource]]
        ]


@dataclass(frozen=True)
class Record:
    grid: Grid
    """At the interval's load, with its generators' offers."""
    awards: Mapping[str, Paid]
    lmp: Mapping[int, float]
    feeders: Mapping[str, FeederRecord]
    requirements: Sequence[ClearedRequirement] = ()
