"""Equation (2): the cheapest dispatch of offers and bids that the grid can carry."""

from collections.abc import Sequence

from gridseam_iso.market.offers import Offer
from gridseam_iso.market.results import Clearing
from gridseam_iso.market.rules import Rules
from gridseam_iso.network.grid import Grid


def clear(
    grid: Grid, offers: Sequence[Offer] = (), bids: Sequence[Offer] = (), rules: Rules | None = None
) -> Clearing:
    """Clear the grid's generators, other generators' `offers` and the DSOs' `bids`.

    An offer that bears the name of one of the grid's generators takes its place.
    """
    raise NotImplementedError
