"""Plotly figures of a feeder, for notebooks. The bid's figure is in `gridseam.plots`."""

from collections.abc import Sequence

import numpy as np
from plotly.graph_objects import Figure

from gridseam.errors import InputError
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.market.results import Dispatch
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.ac_check import Moved
from gridseam_dso.network.physics.powerflow import PowerFlow
from gridseam_dso.network.readers.opendss.checks import flow_under
from gridseam_dso.plots.drawing import Drawing
from gridseam_dso.plots.figures import ByPhase, Colour, map_figure, profile_figure
from gridseam_dso.plots.report import save_report

__all__ = ["feeder_map", "save_report", "voltage_profile"]


def feeder_map(
    feeder: Feeder,
    offers: Sequence[Offer] = (),
    dispatch: Dispatch | None = None,
    colour: Colour = "price",
    phase: str = "",
) -> Figure:
    """By price, AC voltage or loading, on one phase or the worst. No dispatch means firm load."""
    values: ByPhase | None = None
    if colour == "voltage":
        values = _voltages(feeder, _flow(feeder, offers, dispatch))
    elif colour == "loading":
        loadings = _flow(feeder, offers, dispatch).loadings
        values = {
            (feeder.branches.names[branch], "abc"[column]): float(loadings[branch, column])
            for branch, column in np.argwhere(np.isfinite(loadings))
        }
    elif colour != "price":
        raise InputError.at("colour", f"{colour!r} is none of price, voltage and loading")
    elif dispatch is not None:
        places = zip(dispatch.prices.nodes, dispatch.prices.phases, strict=True)
        values = dict(zip(places, dispatch.prices.real.tolist(), strict=True))
    return map_figure(Drawing.of(feeder), colour, values, phase)


def voltage_profile(
    feeder: Feeder,
    offers: Sequence[Offer] = (),
    dispatch: Dispatch | None = None,
    rules: FeederRules | None = None,
) -> Figure:
    """AC voltages from the source down, against the limits of the rules or else of the file."""
    nodes, rules = feeder.nodes, rules or FeederRules()
    lowest = nodes.vmin if rules.vmin is None else np.full(len(nodes), rules.vmin)
    highest = nodes.vmax if rules.vmax is None else np.full(len(nodes), rules.vmax)
    limits = {nodes.names[i]: (lowest[i], highest[i]) for i in np.flatnonzero(nodes.limited)}
    return profile_figure(
        Drawing.of(feeder), _voltages(feeder, _flow(feeder, offers, dispatch)), limits
    )


def _flow(feeder: Feeder, offers: Sequence[Offer], dispatch: Dispatch | None) -> PowerFlow | Moved:
    ports: list[int] = []
    injections: list[complex] = []
    for offer, award in zip(offers, dispatch.awards, strict=True) if dispatch else ():
        sharing = feeder.connect(offer.node, offer.phases).tolist()
        ports += sharing
        power = award.injection_mw * complex(1, offer.tan_phi) + 1j * award.mvar
        injections += [power / len(sharing)] * len(sharing)
    controls = dispatch.ac_check.controls if dispatch else "held"
    return flow_under(controls, feeder, np.array(ports, np.intp), np.array(injections, complex))


def _voltages(feeder: Feeder, flow: PowerFlow | Moved) -> ByPhase:
    ports, voltages = feeder.ports, flow.voltages_pu.tolist()
    return {(ports.nodes[i], ports.phases[i]): voltages[i] for i in np.flatnonzero(ports.listed)}
