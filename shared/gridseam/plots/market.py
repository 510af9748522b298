"""Figures of bids, the supply stack and wholesale prices."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

import numpy as np
from plotly.graph_objects import Figure

from gridseam.curves import Curve
from gridseam.plots import style
from gridseam.plots.style import Trace, axis, figure, guide, label, price_axis

_MOST_MARKERS = 60
_AWARD = {"color": style.VERMILION, "size": 12, "symbol": "diamond"}


def bid_figure(curve: Curve, award_mw: float | None = None, lmp: float | None = None) -> Figure:
    """A bid as total cost above and marginal cost below, with the award on both."""
    mw, slopes = curve.mw.tolist(), np.repeat(curve.slopes, 2).tolist()
    line = {"line": {"color": style.BLUE, "width": 2}, "name": "Bid"}
    total = {
        **line,
        "x": mw,
        "y": curve.cost.tolist(),
        "mode": "lines+markers" if len(mw) <= _MOST_MARKERS else "lines",
        "hovertemplate": "%{x:,.4f} MW<br>%{y:,.2f} $/h<extra></extra>",
    }
    at_price = "%{x:,.4f} MW<br>%{y:,.3f} $/MWh<extra></extra>"
    marginal = {
        **line,
        "x": np.repeat(mw, 2)[1:-1].tolist(),
        "y": slopes,
        "mode": "lines",
        "hovertemplate": at_price,
    }
    below = {"yaxis": "y2", "showlegend": False}
    traces: list[Trace] = [total, marginal | below]
    if award_mw is not None:
        name = f"Award: {award_mw:,.3f} MW" + ("" if lmp is None else f" at {lmp:,.2f} $/MWh")
        award = {"name": name, "x": [award_mw], "mode": "markers", "marker": _AWARD}
        traces.append({**award, "y": [curve.at(award_mw)], "hoverinfo": "name"})
        if lmp is not None:
            slopes = [*slopes, lmp]
            traces.append(guide("LMP", [mw[0], mw[-1]], [lmp, lmp], hoverinfo="y+name") | below)
            traces.append({**award, **below, "y": [lmp], "hovertemplate": at_price})
    if not slopes:  # A bid of one point has none, and plotly.js cannot draw an axis without data.
        traces.append({"x": mw, "y": [0], "opacity": 0, "hoverinfo": "skip"} | below)
    return figure(
        traces,
        height=440,
        showlegend=True,
        xaxis=axis("Export to the grid (MW)", anchor="y2"),
        yaxis=axis("Total cost ($/h)", domain=[0.54, 1]),
        yaxis2=price_axis("Marginal cost ($/MWh)", slopes, domain=[0, 0.46], anchor="x"),
    )


def supply_stack_figure(
    offers: Mapping[str, Curve], bids: Mapping[str, Curve], cleared_mw: float | None = None
) -> Figure:
    """Generators' offers and DSOs' bids in order of price, from the sum of their least MW."""
    steps = sorted(
        (slope, is_bid, name, width)
        for is_bid, curves in ((False, offers), (True, bids))
        for name, curve in curves.items()
        for slope, width in zip(curve.slopes.tolist(), np.diff(curve.mw).tolist(), strict=True)
    )
    least = sum(float(curve.mw[0]) for curves in (offers, bids) for curve in curves.values())
    edges = least + np.cumsum([0.0, *(width for *_, width in steps)])
    prices = [price for price, *_ in steps]
    notes = [f"{label(name)}<br>{mw:,.3f} MW at {price:,.2f} $/MWh" for price, _, name, mw in steps]
    marked = [index for index, (_, is_bid, *_) in enumerate(steps) if is_bid]
    traces: list[Trace] = [
        {
            "name": "Supply",
            "x": np.repeat(edges, 2)[1:-1].tolist(),
            "y": np.repeat(prices, 2).tolist(),
            "mode": "lines",
            "line": {"color": style.BLUE, "width": 2},
            "hovertext": [note for note in notes for _ in range(2)],
            "hoverinfo": "text",
        },
        {
            # A feeder's few MW are too narrow to see on a grid's scale, so each step is a marker.
            "name": "DSO bids",
            "x": [float(edges[index] + edges[index + 1]) / 2 for index in marked],
            "y": [prices[index] for index in marked],
            "mode": "markers",
            "marker": {"color": style.ORANGE, "size": 8, "line": {"color": style.INK, "width": 1}},
            "hovertext": [notes[index] for index in marked],
            "hoverinfo": "text",
        },
    ]
    if cleared_mw is not None and prices:
        span = [min(0.0, prices[0]), prices[-1]]
        name = f"Cleared: {cleared_mw:,.1f} MW"
        traces.append(guide(name, [cleared_mw] * 2, span, hoverinfo="name"))
    return figure(traces, showlegend=True, xaxis=axis("Supply (MW)"), yaxis=axis("Price ($/MWh)"))


def lmp_by_bus_figure(
    lmps: Mapping[str, float] | Mapping[int, float], feeder_buses: Sequence[str | int] = ()
) -> Figure:
    """Each bus's price, with the buses where feeders connect marked."""
    price = {str(bus): lmp for bus, lmp in lmps.items()}
    numbered = all(bus.isdecimal() for bus in price)

    def dots(name: str, buses: Sequence[str], **marker: object) -> Trace:
        return {
            "name": name,
            "x": [int(bus) if numbered else label(bus) for bus in buses],
            "y": [price[bus] for bus in buses],
            "mode": "markers",
            "marker": marker,
            "hovertemplate": "bus %{x}<br>%{y:,.3f} $/MWh<extra></extra>",
        }

    fed = [bus for bus in dict.fromkeys(map(str, feeder_buses)) if bus in price]
    traces = [
        dots("Bus", list(price), color=style.BLUE, size=6 if len(price) < 500 else 3),
        dots("Bus with a feeder", fed, color=style.ORANGE, size=11, symbol="diamond"),
    ]
    scale = "linear" if numbered and len(price) > 12 else "category"
    return figure(
        traces,
        xaxis=axis("Bus", type=scale, zeroline=False),
        yaxis=price_axis("LMP ($/MWh)", list(price.values())),
    )


def lmp_over_time_figure(series: Mapping[str, Mapping[datetime, float]]) -> Figure:
    """One line for each named series of prices by interval start."""
    traces = []
    for index, (name, prices) in enumerate(series.items()):
        colour, symbol = style.SERIES[index % len(style.SERIES)]
        times = sorted(prices)
        traces.append(
            {
                "name": label(name),
                "x": [_on_axis(time) for time in times],
                "y": [prices[time] for time in times],
                "mode": "lines+markers",
                "line": {"color": colour, "width": 1.5, "shape": "hv"},
                "marker": {"symbol": symbol, "size": 6, "maxdisplayed": _MOST_MARKERS},
                "hovertemplate": "%{x}<br>%{y:,.3f} $/MWh",
                "zorder": len(series) - index,
            }
        )
    starts = {_on_axis(time) for prices in series.values() for time in prices}
    # Around a single time, a date axis would count milliseconds.
    alone = {"tickvals": list(starts), "tickformat": "%b %d, %H:%M"} if len(starts) == 1 else {}
    every_price = [price for prices in series.values() for price in prices.values()]
    return figure(
        traces,
        showlegend=True,
        xaxis=axis("Interval start (UTC)", type="date", **alone),
        yaxis=price_axis("LMP ($/MWh)", every_price),
    )


def _on_axis(time: datetime) -> str:
    return time.astimezone(UTC).replace(tzinfo=None).isoformat()
