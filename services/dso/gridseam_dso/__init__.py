"""The distribution operator. These names are its public library; the rest may change."""

from typing import TYPE_CHECKING

from gridseam.lazy import on_first_use

if TYPE_CHECKING:
    from gridseam.contracts.outside import OutsideTerms
    from gridseam.files.prices import read_prices
    from gridseam_dso.files.offers import read_offers, read_reserve_prices
    from gridseam_dso.market.bidding import bid
    from gridseam_dso.market.day.bidding import bid_day
    from gridseam_dso.market.day.dispatching import dispatch_day
    from gridseam_dso.market.day.hours import Hour
    from gridseam_dso.market.dispatching import dispatch
    from gridseam_dso.market.envelopes import envelopes
    from gridseam_dso.market.explanation import explain
    from gridseam_dso.market.resources.offers import Block, FeederRules, ManagedStorage, Offer
    from gridseam_dso.market.steps import step_table
    from gridseam_dso.network.loads import NodeLoad
    from gridseam_dso.network.readers.formats import read_feeder
    from gridseam_dso.network.readers.opendss.shapes import read_load_shapes
    from gridseam_dso.studies.envelopes import envelopes_over
    from gridseam_dso.studies.hours import day_hours
    from gridseam_dso.studies.running import study
    from gridseam_dso.studies.series import Series, read_series

__all__ = [
    "Block",
    "FeederRules",
    "Hour",
    "ManagedStorage",
    "NodeLoad",
    "Offer",
    "OutsideTerms",
    "Series",
    "bid",
    "bid_day",
    "day_hours",
    "dispatch",
    "dispatch_day",
    "envelopes",
    "envelopes_over",
    "explain",
    "read_feeder",
    "read_load_shapes",
    "read_offers",
    "read_prices",
    "read_reserve_prices",
    "read_series",
    "step_table",
    "study",
]

__getattr__ = on_first_use(
    __name__,
    {
        "files.offers": ["read_offers", "read_reserve_prices"],
        "gridseam.contracts.outside": ["OutsideTerms"],
        "gridseam.files.prices": ["read_prices"],
        "market.bidding": ["bid"],
        "market.day.bidding": ["bid_day"],
        "market.day.dispatching": ["dispatch_day"],
        "market.day.hours": ["Hour"],
        "market.dispatching": ["dispatch"],
        "market.envelopes": ["envelopes"],
        "market.explanation": ["explain"],
        "market.resources.offers": ["Block", "FeederRules", "ManagedStorage", "Offer"],
        "market.steps": ["step_table"],
        "network.loads": ["NodeLoad"],
        "network.readers.formats": ["read_feeder"],
        "network.readers.opendss.shapes": ["read_load_shapes"],
        "studies.hours": ["day_hours"],
        "studies.envelopes": ["envelopes_over"],
        "studies.running": ["study"],
        "studies.series": ["Series", "read_series"],
    },
)
