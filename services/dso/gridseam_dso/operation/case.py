"""Frozen inputs as the mathematics takes them. This runs in the workers."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridseam.contracts.dso_inputs import FrozenInputs
from gridseam.contracts.dso_results import FeederBid
from gridseam.errors import InputError
from gridseam_dso.market.bidding import bid
from gridseam_dso.market.dispatching import dispatch
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.market.resources.worth import at_its_worth
from gridseam_dso.market.results import Dispatch
from gridseam_dso.market.steps import step_table
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.loads import NodeLoad
from gridseam_dso.network.readers.opendss.models import ControlledFeeder
from gridseam_dso.store.packing import unpack_inputs
from gridseam_dso.store.translation import connection_faults, market_offer

MOST_KEPT_NODES = 100_000
PLANS = {"lossless": 8, "ac": 4}
"""Under `ac` a plan can take longer than the ordinary bid."""

_kept: dict[str, Feeder] = {}
"""This process's feeders with their factorisations, by network id. The last used comes last."""


@dataclass(frozen=True)
class Case:
    inputs: FrozenInputs
    feeder: Feeder
    rules: FeederRules
    offers: tuple[Offer, ...]
    """Without those that an outage cuts off. In real time, a managed battery is at its worth."""

    @classmethod
    def of(cls, packed_inputs: bytes, network: bytes) -> Self:
        """An interval in real time."""
        case = cls.of_inputs(inputs := unpack_inputs(packed_inputs), network)
        return replace(case, offers=tuple(_priced(inputs, offer) for offer in case.offers))

    @classmethod
    def of_inputs(cls, inputs: FrozenInputs, network: bytes) -> Self:
        settings, load = inputs.settings, inputs.load
        feeder = _feeder(settings.network, network)
        feeder = feeder.with_load(load.scale, [NodeLoad(**dict(each)) for each in load.loads])
        offers = inputs.offers
        if out := [branch for branch, mw in inputs.branch_mw.items() if mw == 0]:
            feeder = feeder.without(out)
            offers = [
                each for each in offers if not connection_faults(feeder, each.node, each.phases)
            ]
        rules = FeederRules(
            **settings.model_dump(exclude={"network", "bus", "recent_price_days"}),
            branch_mw={branch: mw for branch, mw in inputs.branch_mw.items() if mw > 0},
            curtailment_prices=inputs.curtailment_prices,
            moves_false_limits=inputs.moves_false_limits,
            first_release_ac=inputs.first_release_ac,
            envelopes=inputs.band is not None,
        )
        return cls(inputs, feeder, rules, tuple(map(market_offer, offers)))

    def bid(self, *, with_plans: bool = True) -> FeederBid:
        inputs, prices = self.inputs, self.inputs.recent_lmps or None
        recent = inputs.reserve_prices
        count = PLANS[self.rules.model] if with_plans and recent is not None else 1
        found = bid(
            self.feeder,
            self.offers,
            self.rules,
            prices=prices,
            reserve_prices=recent or (),
            plans=count,
        )
        plans = [
            {"points": plan.curve.points, "up_mw": plan.up_mw, "down_mw": plan.down_mw}
            for plan in found.plans[1:]
        ]
        fields = vars(found) | {"points": found.curve.points, "plans": plans}
        if inputs.outside_terms is not None:
            table = step_table(found, inputs.outside_terms, prices=prices)
            fields["table"] = dict(table, bus=inputs.settings.bus)
        return FeederBid.model_validate(fields, extra="ignore", from_attributes=True)

    def dispatch(
        self, own_bid: FeederBid, award_mw: float | None, lmp: float, **reserves: float
    ) -> Dispatch:
        """At the nearest export to the award that the bid allows; with None, the safe dispatch.

        That is the day-ahead award if there is one, and otherwise only what must run.
        """
        if award_mw is None and self.inputs.day_ahead is not None:
            award_mw = self.inputs.day_ahead.export_mw
        least, most = own_bid.points[0][0], own_bid.points[-1][0]
        export_mw = own_bid.idle_mw if award_mw is None else float(np.clip(award_mw, least, most))
        if own_bid.plans and reserves:
            # The ISO pays for its award in any case, so the energy is dispatched if nothing else.
            with suppress(InputError):
                return dispatch(self.feeder, self.offers, export_mw, lmp, self.rules, **reserves)
        return dispatch(self.feeder, self.offers, export_mw, lmp, self.rules)


def _priced(inputs: FrozenInputs, offer: Offer) -> Offer:
    """With nothing that ties it to other intervals. The gate has applied its daily limit."""
    if (outlook := inputs.outlooks.get(offer.resource)) is not None:
        return at_its_worth(offer, outlook.state_of_charge_mwh, outlook.prices, outlook.hours)
    return offer if offer.daily_mwh is None else replace(offer, daily_mwh=None)


def _feeder(network_id: str, content: bytes) -> Feeder:
    feeder = _kept.pop(network_id, None)
    if feeder is None:
        feeder = ControlledFeeder.from_bytes(content)
        room = MOST_KEPT_NODES - len(feeder.nodes) - sum(len(each.nodes) for each in _kept.values())
        while room < 0 and _kept:
            room += len(_kept.pop(next(iter(_kept))).nodes)
    _kept[network_id] = feeder
    return feeder
