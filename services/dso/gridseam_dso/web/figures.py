"""The DSO console's figures, from what its API answers."""

import numpy as np
from plotly.graph_objects import Figure

from gridseam.client.transport import path_of
from gridseam.contracts.dso_inputs import ActiveProfile
from gridseam.contracts.dso_registry import FeederMap
from gridseam.contracts.dso_results import FeederInterval, NodePrice, PowerFlow
from gridseam.contracts.problems import NotFoundError
from gridseam.curves import Curve
from gridseam.plots import bid_figure
from gridseam.service.http.paging import MAX_PAGE
from gridseam.web.load_profiles import load_profile_figure
from gridseam.web.views import View
from gridseam_dso.plots.drawing import Drawing, Edge
from gridseam_dso.plots.figures import map_figure, profile_figure


def bid(view: View) -> Figure:
    outcome = view.api.get(FeederInterval, _path(view))
    if outcome.bid is None:
        raise NotFoundError("the feeder has no bid")
    return bid_figure(Curve(*np.array(outcome.bid.points).T), outcome.award_mw, outcome.lmp)


def feeder_map(view: View) -> Figure:
    """Without an interval, the bare network."""
    drawing, phase = _drawing(view), view.query.get("phase", "")
    if "interval" not in view.query:
        return map_figure(drawing)
    if view.query.get("colour") == "voltage":
        voltages = {(at.node, at.phase): at.pu for at in _flow(view).voltages}
        return map_figure(drawing, "voltage", voltages, phase)
    if view.query.get("colour") == "loading":
        loadings = {(on.branch, on.phase): on.loading for on in _flow(view).loadings}
        return map_figure(drawing, "loading", loadings, phase)
    prices = view.api.items(NodePrice, _path(view, "prices"), limit=MAX_PAGE)
    return map_figure(drawing, "price", {(at.node, at.phase): at.real for at in prices}, phase)


def profile(view: View) -> Figure:
    voltages = _flow(view).voltages
    limits = {
        at.node: (at.vmin, at.vmax)
        for at in voltages
        if at.vmin is not None and at.vmax is not None
    }
    return profile_figure(_drawing(view), {(at.node, at.phase): at.pu for at in voltages}, limits)


def load_profile(view: View) -> Figure:
    path = path_of("feeders", view.query.get("feeder", ""), "load-profile")
    active = view.api.get(ActiveProfile, path)
    return load_profile_figure(active.scales, active.period_seconds)


def _path(view: View, *more: str) -> str:
    return path_of("intervals", view.interval, "feeders", view.query.get("feeder", ""), *more)


def _flow(view: View) -> PowerFlow:
    return view.api.get(PowerFlow, _path(view, "power-flow"))


def _drawing(view: View) -> Drawing:
    network = view.api.get(FeederMap, path_of("feeders", view.query.get("feeder", ""), "map"))
    return Drawing(
        source=network.source,
        coordinates={
            node.name: None if node.x is None or node.y is None else (node.x, node.y)
            for node in network.nodes
        },
        edges=[Edge(one.name, one.start, one.end, one.in_service) for one in network.branches],
        primary_phases={at.name: at.primary_phase for at in network.nodes if at.primary_phase},
    )
