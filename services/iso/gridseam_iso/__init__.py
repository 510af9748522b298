"""The wholesale operator. These names are its public library; the rest may change."""

from typing import TYPE_CHECKING

from gridseam.lazy import on_first_use

if TYPE_CHECKING:
    from gridseam_iso.market.clearing import clear
    from gridseam_iso.market.day.committing import commit
    from gridseam_iso.market.day.inputs import Bidder
    from gridseam_iso.market.day.reading import read_day
    from gridseam_iso.market.rules import Requirement, Rules
    from gridseam_iso.network.offers import Offer, Quadratic
    from gridseam_iso.network.reading import read_grid

__all__ = [
    "Bidder",
    "Offer",
    "Quadratic",
    "Requirement",
    "Rules",
    "clear",
    "commit",
    "read_day",
    "read_grid",
]

__getattr__ = on_first_use(
    __name__,
    {
        "market.clearing": ["clear"],
        "market.day.committing": ["commit"],
        "market.day.inputs": ["Bidder"],
        "market.day.reading": ["read_day"],
        "network.offers": ["Offer", "Quadratic"],
        "market.rules": ["Requirement", "Rules"],
        "network.reading": ["read_grid"],
    },
)
