"""Make-whole payments: what an aggregator is owed where a price does not support its dispatch.

Offer prices are the aggregator's own claim. So profit forgone counts for at most the size of the
resource's price on each MWh, and a loss is first netted against the aggregator's profit.
"""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence

import numpy as np

from gridseam.arrays import Floats
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import Block, Offer
from gridseam_dso.market.results import Dispatch, DispatchedResource
from gridseam_dso.network.feeder import Feeder


def payable(
    feeder: Feeder,
    offers: Sequence[Offer],
    owners: Mapping[str, str],
    awards: Mapping[str, tuple[complex, complex]],
    metered: Mapping[str, complex],
    reserves: Mapping[str, Sequence[Sequence[float]]] | None = None,
    failed: Container[str] = (),
) -> dict[str, float]:
    """$/h by resource, from each award's (MW + j Mvar, $/MWh + j $/Mvarh).

    A resource not yet metered followed its award. `reserves` has the MW and price of up and of
    down, each of which counts as one more offer. Those that `failed` a call held none.
    """
    offers, owners, awards, metered = [*offers], {**owners}, {**awards}, {**metered}
    whose = {offer.resource: offer.resource for offer in offers}
    for offer in [offer for offer in offers if offer.up_mw or offer.down_mw]:
        asked = Block(offer.up_mw, offer.up_price), Block(offer.down_mw, offer.down_price)
        held = (reserves or {}).get(offer.resource, ())
        for nth, (block, (mw, paid)) in enumerate(zip(asked, held, strict=False)):
            whose[name := f"{offer.resource}\0{nth}"] = offer.resource
            offers.append(Offer(name, "generator", offer.node, (block,), offer.phases))
            owners[name], awards[name] = owners[offer.resource], (mw, paid)
            metered[name] = mw * (offer.resource not in failed)
    names = [offer.resource for offer in offers]
    awarded = _by_product([awards[name][0] for name in names])
    price = _by_product([awards[name][1] for name in names])
    read = _by_product([metered.get(name, awards[name][0]) for name in names])
    blocks = Blocks.of(feeder, offers)
    profit, *claimed = _claims(blocks, price, awarded)
    loss, forgone = np.minimum(claimed, _claims(blocks, price, read)[1:])
    # A resource that fell short of its award does not show that it could have done more.
    forgone *= np.divide(read, awarded, out=np.ones(len(read)), where=awarded != 0).clip(0, 1)

    owner = np.unique([owners[name] for name in names], return_inverse=True)[1].repeat(2)
    losses, profits = np.bincount(owner, loss)[owner], np.bincount(owner, profit)[owner]
    covered = np.divide(profits, losses, out=np.ones(len(owner)), where=losses > profits)
    due = (forgone + loss * (1 - covered)).reshape(-1, 2).sum(axis=1)
    sums = dict.fromkeys(whose.values(), 0.0)
    for name, per_hour in zip(names, due.tolist(), strict=True):
        sums[whose[name]] += per_hour
    return sums


def over_a_day(hours: Sequence[Dispatch], owners: Mapping[str, str]) -> list[dict[str, float]]:
    """$ by hour and resource: each resource's loss over the day, spread over its MWh and reserve.

    Profit forgone counts for nothing, since MW that were held back can still sell in real time.
    """
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros(3))
    for award in (award for hour in hours for award in hour.awards):
        sums[award.resource] += award.payment - award.offer_cost, award.make_whole, _held(award)
    # A loss on what must run is the resource's own choice, and is not among what it gives up.
    loss = {name: max(min(-profit, given_up), 0.0) for name, (profit, given_up, _) in sums.items()}
    losses: dict[str, float] = defaultdict(float)
    profits: dict[str, float] = defaultdict(float)
    for name, (profit, *_) in sums.items():
        losses[owners[name]] += loss[name]
        profits[owners[name]] += max(profit, 0.0)
    rates = {
        name: float(loss[name] * (1 - profits[owners[name]] / losses[owners[name]]) / mwh)
        for name, (*_, mwh) in sums.items()
        if mwh and losses[owners[name]] > profits[owners[name]]
    }
    return [
        {a.resource: _held(a) * rates.get(a.resource, 0.0) for a in hour.awards} for hour in hours
    ]


def _held(award: DispatchedResource) -> float:
    return award.mw + award.up_mw + award.down_mw


def _by_product(values: Sequence[complex]) -> Floats:
    """Each real part and then its imaginary one, as `Blocks.product` counts them."""
    return np.array(values, complex).view(float)


def _claims(blocks: Blocks, prices: Floats, injections: Floats) -> list[Floats]:
    """Each product's profit, loss and capped profit forgone at this injection, all in $/h.

    What a resource must run is its own choice, so a loss counts only on the MW beyond that.
    """
    product = blocks.product
    mw = blocks.in_merit_order(injections[product] / np.bincount(product)[product])
    price = prices[product]
    margin = price - blocks.price
    loss = -margin * (mw - blocks.idle)
    best = np.where(margin > 0, blocks.upper, blocks.lower)
    withheld_mw = abs(best - np.where(loss > 0, blocks.idle, mw))
    forgone = withheld_mw * np.minimum(abs(margin), abs(price))
    claims = margin * mw, loss, forgone
    return [np.bincount(product, each.clip(min=0), len(prices)).astype(float) for each in claims]
