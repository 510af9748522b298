"""Plotly figures of the market, for notebooks, reports and the consoles."""

from gridseam.plots.market import (
    bid_figure,
    lmp_by_bus_figure,
    lmp_over_time_figure,
    supply_stack_figure,
)
from gridseam.plots.page import save_page

__all__ = [
    "bid_figure",
    "lmp_by_bus_figure",
    "lmp_over_time_figure",
    "save_page",
    "supply_stack_figure",
]
