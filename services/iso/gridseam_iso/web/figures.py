"""The ISO console's figures, from what its API answers."""

import numpy as np
from plotly.graph_objects import Figure

from gridseam.client.transport import path_of
from gridseam.contracts.iso_inputs import GridLoad
from gridseam.contracts.iso_results import BusPrice, GridAward, GridInterval, Supply
from gridseam.curves import Curve
from gridseam.plots import lmp_by_bus_figure, lmp_over_time_figure, supply_stack_figure
from gridseam.web.load_profiles import load_profile_figure
from gridseam.web.views import View

_INTERVALS = 288
_QUADRATIC_STEPS = 8


def stack(view: View) -> Figure:
    curves: dict[str, dict[str, Curve]] = {"generator": {}, "feeder": {}}
    for one in view.api.items(Supply, path_of("intervals", view.interval, "supply")):
        name = f"{one.name} ({one.participant})" if one.participant else one.name
        curves[one.kind][name] = _curve(one)
    cleared_mw = None
    if view.query.get("state") == "cleared":
        awards = view.api.items(GridAward, path_of("intervals", view.interval, "awards"))
        cleared_mw = sum(award.mw for award in awards)
    return supply_stack_figure(curves["generator"], curves["feeder"], cleared_mw)


def buses(view: View) -> Figure:
    prices = view.api.items(BusPrice, path_of("intervals", view.interval, "prices"))
    awards = view.api.items(GridAward, path_of("intervals", view.interval, "awards"))
    fed = [award.bus for award in awards if award.kind == "feeder"]
    return lmp_by_bus_figure({price.bus: price.lmp for price in prices}, fed)


def history(view: View) -> Figure:
    listed = view.page(GridInterval, path_of("intervals"), limit=_INTERVALS).items
    series = {
        "Mean, by load": {one.start: one.mean_lmp for one in listed if one.mean_lmp is not None},
        "Highest": {one.start: one.max_lmp for one in listed if one.max_lmp is not None},
        "Lowest": {one.start: one.min_lmp for one in listed if one.min_lmp is not None},
    }
    if (bus := view.query.get("bus", "")).isdecimal():
        prices = view.page(BusPrice, path_of("prices"), bus=bus, limit=_INTERVALS).items
        name = f"Bus {bus}" if prices else f"Bus {bus} has no prices"
        series[name] = {price.interval: price.lmp for price in prices}
    return lmp_over_time_figure(series)


def load_profile(view: View) -> Figure:
    load = view.api.get(GridLoad, path_of("load", "standing"))
    return load_profile_figure(load.profile or [1], load.period_seconds)


def _curve(supply: Supply) -> Curve:
    """Over the range that it may clear in. A quadratic cost is drawn as a few steps."""
    if (cost := supply.polynomial) is not None:
        mw = np.linspace(supply.min_mw, supply.max_mw, _QUADRATIC_STEPS + 1)
        return Curve.below(mw, mw * (cost.linear + mw * cost.quadratic))
    offered, costs = np.array(supply.points).T
    mw = np.clip(offered, supply.min_mw, supply.max_mw)
    return Curve.below(mw, np.interp(mw, offered, costs))
