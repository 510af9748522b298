"""What every figure shares: colours, axes, and names that stay text."""

import html
from collections.abc import Sequence
from typing import Any

from plotly.graph_objects import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
INK, GREY, RULE = "#1c2733", "#8793a0", "#e6eaee"
SERIES = (
    (BLUE, "circle"),
    (ORANGE, "square"),
    (GREEN, "triangle-up"),
    (PURPLE, "diamond"),
    (INK, "cross"),
)
"""A colour never tells series apart alone: each has a marker too."""
HEAT = [[0, "#f7f7f4"], [0.35, "#f5c35b"], [0.7, VERMILION], [1, "#6b2000"]]
"""A colour scale from nothing to much."""

CONFIG = {
    "responsive": True,
    "displaylogo": False,
    "modeBarButtons": [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
}
"""For plotly.js. The buttons are listed so that none that talks to another host appears."""

Trace = dict[str, Any]


def label(text: object) -> str:
    """Plotly reads some HTML in labels, and notebooks read what stands between dollars as TeX."""
    return html.escape(str(text), quote=False).replace("$", "&#36;").replace("%", "&#37;")


def axis(title: str, **settings: Any) -> dict[str, Any]:
    look = {"gridcolor": RULE, "zerolinecolor": "#c5ccd4", "linecolor": GREY, "automargin": True}
    heading = {"text": title, "standoff": 8, "font": {"size": 12}}
    return {"title": heading, "exponentformat": "none", **look, **settings}


def price_axis(title: str, prices: Sequence[float], **settings: Any) -> dict[str, Any]:
    """Prices that agree to the cent lie flat, and their rounding errors do not fill the plot."""
    if len(prices) and max(prices) - min(prices) < 0.01:
        settings["range"] = [min(prices) - 1, max(prices) + 1]
    return axis(title, **settings)


def heading(title: str) -> dict[str, Any]:
    """For a figure that stands beside others under one heading of a page."""
    return {"text": label(title), "x": 0, "xref": "paper", "font": {"size": 13, "weight": 600}}


def colour_bar(title: str, **settings: Any) -> dict[str, Any]:
    look = {"thickness": 12, "outlinewidth": 0, "exponentformat": "none"}
    return {"title": {"text": title, "side": "right"}, **look, **settings}


def guide(
    name: str, x: Sequence[Any], y: Sequence[Any], colour: str = VERMILION, **settings: Any
) -> Trace:
    """A dashed line for a limit or a cleared value."""
    line = {"color": colour, "width": 1.5, "dash": "dash"}
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": line, **settings}


def figure(traces: Sequence[Trace], height: int = 340, **layout: Any) -> Figure:
    look = {
        "template": "none",
        "height": height,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 8, "r": 12, "t": 32, "b": 8},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "namelength": -1},
    }
    return Figure([{"type": "scatter", **trace} for trace in traces], look | layout)
