"""Make-whole payments: what an aggregator is owed where a price does not support its dispatch.

Offer prices are the aggregator's own claim. So profit forgone counts for at most the size of the
resource's price on each MWh, and a loss is first netted against the aggregator's profit.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from gridseam.arrays import Floats
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.network.feeder import Feeder


def payable(
    feeder: Feeder,
    offers: Sequence[Offer],
    owners: Mapping[str, str],
    awards: Mapping[str, tuple[float, float]],
    metered: Mapping[str, float],
) -> dict[str, float]:
    """$/h by resource, from each award's (MW, price). A resource not yet metered followed it."""
    names = [offer.resource for offer in offers]
    awarded_mw, price = np.array([awards[name] for name in names]).T
    metered_mw = np.array([metered.get(name, awards[name][0]) for name in names])
    blocks = Blocks.of(feeder, offers)
    profit, *claimed = _claims(blocks, price, awarded_mw)
    loss, forgone = np.minimum(claimed, _claims(blocks, price, metered_mw)[1:])
    # A resource that fell short of its award does not show that it could have done more.
    delivered = np.divide(metered_mw, awarded_mw, out=np.ones(len(names)), where=awarded_mw != 0)
    forgone *= delivered.clip(0, 1)

    _, owner = np.unique([owners[name] for name in names], return_inverse=True)
    losses, profits = np.bincount(owner, loss)[owner], np.bincount(owner, profit)[owner]
    covered = np.divide(profits, losses, out=np.ones(len(names)), where=losses > profits)
    return dict(zip(names, (forgone + loss * (1 - covered)).tolist(), strict=True))


def _claims(blocks: Blocks, prices: Floats, injections: Floats) -> list[Floats]:
    """Each offer's profit, loss and capped profit forgone at this injection, all in $/h.

    What a resource must run is its own choice, so a loss counts only on the MW beyond that.
    """
    mw = blocks.in_merit_order((injections / np.bincount(blocks.offer))[blocks.offer])
    price = prices[blocks.offer]
    margin = price - blocks.price
    loss = -margin * (mw - blocks.idle)
    best = np.where(margin > 0, blocks.upper, blocks.lower)
    withheld_mw = abs(best - np.where(loss > 0, blocks.idle, mw))
    forgone = withheld_mw * np.minimum(abs(margin), abs(price))
    parts = margin * mw, loss, forgone
    return [np.bincount(blocks.offer, each.clip(min=0)).astype(float) for each in parts]
