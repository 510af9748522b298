"""The feeder map and the voltage profile, from plain data."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal

from plotly.graph_objects import Figure

from gridseam.plots import style
from gridseam.plots.style import Trace, axis, figure, guide, label
from gridseam_dso.plots.drawing import Drawing, Edge

Colour = Literal["price", "voltage", "loading"]
ByPhase = Mapping[tuple[str, str], float]
"""By the name of a node or branch, and a phase such as "a" or "a-b"."""

_UNITS = {"price": "$/MWh", "voltage": "pu", "loading": "%"}
_LOADINGS = (
    (50, "under 50%", "#56B4E9", 2),
    (80, "50 to 80%", style.BLUE, 3),
    (100.1, "80 to 100%", style.ORANGE, 4.5),
    (math.inf, "over 100%", "#8c2d04", 6),
)
_MOST_NAMED = 40
_MOST_DOTTED = 600


def map_figure(
    drawing: Drawing, colour: Colour = "price", values: ByPhase | None = None, phase: str = ""
) -> Figure:
    """Without a phase, each place shows its highest price or loading, or its worst voltage."""
    scale = 100 if colour == "loading" else 1
    places: dict[str, dict[str, float]] = {}
    measured_at = {edge.name: edge.start for edge in drawing.edges} if colour == "loading" else {}
    for (name, its_phase), value in (values or {}).items():
        group = drawing.primary_phases.get(measured_at.get(name, name), its_phase)
        if group.startswith(phase) and (colour == "loading" or name in drawing.points):
            places.setdefault(name, {})[its_phase] = value * scale
    closed = [edge for edge in drawing.edges if edge.in_service]
    opened = [edge for edge in drawing.edges if not edge.in_service]
    unrated = colour == "loading" and values is not None
    traces = [
        _lines(drawing, closed, "no rating", color="#aab3bd", width=1) | {"showlegend": unrated},
        _lines(drawing, opened, "open", color=style.GREY, width=1, dash="dot"),
    ]
    if colour == "loading" or not places:
        traces += [_nodes(drawing), *_loadings(drawing, places)]
    else:
        traces += [_coloured_nodes(drawing, places, colour)]
    branches = [_branches(drawing)] if values is None else []
    return _map(drawing, [*traces, *_names(drawing), _source(drawing), *branches])


def curtailment_figure(
    drawing: Drawing, mwh: Mapping[str, tuple[float, float]], binding: Collection[str]
) -> Figure:
    """`mwh` is by node: what its resources wanted to run, and how much of that was curtailed.

    `binding` names the branches and nodes at which a limit binds.
    """
    shares = {node: 100 * cut / wanted if wanted else 0.0 for node, (wanted, cut) in mwh.items()}
    nodes = sorted(shares, key=shares.__getitem__)  # The worst are drawn on top.
    largest = max(wanted for wanted, _ in mwh.values()) or 1.0
    widest = min(30, max(10, 160 / math.sqrt(len(nodes))))
    sizes = [widest * (0.4 + 0.6 * math.sqrt(mwh[node][0] / largest)) for node in nodes]
    notes = [
        f"{label(node)}<br>{mwh[node][1]:,.2f} of {mwh[node][0]:,.2f} MWh curtailed"
        for node in nodes
    ]
    resources = _dots(
        [drawing.points[node] for node in nodes],
        notes,
        color=[shares[node] for node in nodes],
        size=sizes,
        opacity=1,
        line={"color": style.INK, "width": 0.7},
        colorscale=style.HEAT,
        cmin=0,
        cmax=max(1.0, *shares.values()),
        colorbar=style.colour_bar("Energy curtailed", ticksuffix="%"),
    )
    closed = [edge for edge in drawing.edges if edge.in_service]
    full = [edge for edge in closed if edge.name in binding]
    # A transformer has no length on a map, so it needs a mark.
    short = [edge for edge in full if drawing.points[edge.start] == drawing.points[edge.end]]
    at_limit = [node for node in drawing.points if node in binding]
    marks = (
        ("rating binds here", "diamond-open", _middles(drawing, short), [e.name for e in short]),
        ("voltage binds here", "circle-open", [drawing.points[n] for n in at_limit], at_limit),
    )
    look = {"color": style.BLUE, "size": widest + 8, "line": {"width": 2}}
    traces = [
        _lines(drawing, closed, "line", color="#aab3bd", width=1.5) | {"showlegend": False},
        _lines(drawing, full, "rating binds", color=style.BLUE, width=5),
        _nodes(drawing),
        _source(drawing) | {"name": "substation"},
        *(
            _dots(points, list(map(label, names)), symbol=symbol, **look)
            | {"name": name, "showlegend": True}
            for name, symbol, points, names in marks
        ),
        resources,
        *_names(drawing, widest),
    ]
    return _map(drawing, traces)


def profile_figure(
    drawing: Drawing, voltages: ByPhase, limits: Mapping[str, tuple[float, float]]
) -> Figure:
    """Each phase's voltage down the feeder, between the tightest limits at each distance."""
    phases: dict[str, dict[str, float]] = {}
    grouped = (
        (drawing.primary_phases.get(node, phase), node, round(pu, 5))
        for (node, phase), pu in voltages.items()
        if node in drawing.parents
    )
    for phase, node, pu in sorted(grouped, key=lambda point: _plain_first(point[0])):
        at = phases.setdefault(f"Phase {phase}", {})
        at[node] = max(pu, at.get(node, 1), key=lambda each: abs(each - 1))  # The worse leg.
    first = next(iter(phases.values()), {})
    if len(phases) > 1 and all(other == first for other in phases.values()):
        phases = {"All phases": first}
    traces = []
    for index, (name, at) in enumerate(phases.items()):
        colour, symbol = style.SERIES[index % 3]
        path = _path(drawing, at)
        traces.append(
            {
                "name": name,
                "x": [None if node is None else drawing.depths[node] for node in path],
                "y": [None if node is None else at[node] for node in path],
                "text": [label(node or "") for node in path],
                "hovertemplate": "%{text}: %{y:.4f} pu",
                "mode": "lines+markers" if len(voltages) <= _MOST_DOTTED else "lines",
                "line": {"color": colour, "width": 1.3},
                "marker": {"symbol": symbol, "size": 5},
            }
        )
    bands: dict[int, tuple[float, float]] = {}
    for node, (low, high) in limits.items():
        if (depth := drawing.depths.get(node)) is not None:
            before = bands.get(depth, (low, high))
            bands[depth] = max(low, before[0]), min(high, before[1])
    steps = [(depth + side, bands[depth]) for depth in sorted(bands) for side in (-0.5, 0.5)]
    for side in 0, 1:
        x, y = [x for x, _ in steps], [band[side] for _, band in steps]
        shown = {"showlegend": side == 0, "legendgroup": "limits", "hoverinfo": "y+name"}
        traces.append(guide("Limits", x, y, style.INK, **shown))
    whole = {"dtick": 1} if max(drawing.depths.values()) < 8 else {}
    return figure(
        traces,
        showlegend=True,
        xaxis=axis("Distance from the source (branches)", zeroline=False, **whole),
        yaxis=axis("Voltage (pu)"),
    )


def _map(drawing: Drawing, traces: Sequence[Trace]) -> Figure:
    to_scale = {"scaleanchor": "x"} if drawing.is_geographic else {}
    hidden = {"visible": False}
    return figure(traces, height=440, showlegend=True, xaxis=hidden, yaxis=hidden | to_scale)


def _source(drawing: Drawing) -> Trace:
    x, y = drawing.points[drawing.source]
    ring = {"symbol": "square-open", "size": 16, "color": style.INK, "line": {"width": 2}}
    look = {"name": "source", "mode": "markers", "marker": ring, "hoverinfo": "skip"}
    return {**look, "x": [x], "y": [y]}


def _plain_first(phase: str) -> tuple[int, str]:
    return len(phase), phase


def _path(drawing: Drawing, nodes: Mapping[str, float]) -> list[str | None]:
    """A pen's way over the branches between these nodes. None lifts the pen."""
    children: dict[str | None, list[str]] = {}
    for node in nodes:
        parent = drawing.parents[node]
        children.setdefault(parent if parent in nodes else None, []).append(node)
    path: list[str | None] = []
    waiting = list(children[None])
    while waiting:
        node = waiting.pop()
        parent = drawing.parents[node]
        if parent not in nodes:
            path.append(None)
        elif path[-1] != parent:
            path += None, parent
        path.append(node)
        waiting += children.get(node, ())
    return path


def _lines(drawing: Drawing, edges: Iterable[Edge], name: str, **line: object) -> Trace:
    """One trace with gaps, since thousands of traces would stall the browser."""
    x: list[float | None] = []
    y: list[float | None] = []
    for edge in edges:
        (x0, y0), (x1, y1) = sorted((drawing.points[edge.start], drawing.points[edge.end]))
        if not drawing.is_geographic and edge.in_service and y0 != y1:
            x += x0, x0, x1, None
            y += y0, y1, y1, None
        elif (x0, y0) != (x1, y1):
            x += x0, x1, None
            y += y0, y1, None
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": line, "hoverinfo": "skip"}


def _dots(points: Sequence[tuple[float, float]], notes: Sequence[str], **marker: object) -> Trace:
    return {
        "x": [x for x, _ in points],
        "y": [y for _, y in points],
        "mode": "markers",
        "marker": marker,
        "hovertext": notes,
        "hoverinfo": "text",
        "showlegend": False,
    }


def _dot_size(drawing: Drawing) -> float:
    return min(12, max(3.5, 100 / math.sqrt(len(drawing.points))))


def _nodes(drawing: Drawing) -> Trace:
    names, size = list(map(label, drawing.points)), _dot_size(drawing) / 2
    return _dots(list(drawing.points.values()), names, color=style.GREY, size=size)


def _middles(drawing: Drawing, edges: Iterable[Edge]) -> list[tuple[float, float]]:
    ends = [(drawing.points[edge.start], drawing.points[edge.end]) for edge in edges]
    return [
        ((x0 + x1) / 2, (y0 + y1) / 2 if drawing.is_geographic else y1)
        for (x0, y0), (x1, y1) in ends
    ]


def _branches(drawing: Drawing) -> Trace:
    """A mark on each branch, which names it. In a console, a click on it picks the branch."""
    names = [edge.name for edge in drawing.edges]
    look = {"color": style.BLUE, "symbol": "diamond", "size": _dot_size(drawing) * 0.7}
    dots = _dots(_middles(drawing, drawing.edges), list(map(label, names)), **look)
    return dots | {"name": "branch", "showlegend": True, "meta": "branch", "customdata": names}


def _names(drawing: Drawing, clear: float = 8) -> list[Trace]:
    if len(drawing.points) > _MOST_NAMED:
        return []
    named = {point: node for node, point in drawing.points.items()}
    text = {"text": list(map(label, named.values())), "textposition": "top center"}
    # Clear markers keep the names off the dots.
    dots = _dots(list(named), [], size=clear, opacity=0) | {
        "hoverinfo": "skip",
        "cliponaxis": False,
    }
    return [dots | text | {"mode": "markers+text", "textfont": {"size": 10}}]


def _note(name: str, phases: Mapping[str, float], colour: Colour) -> str:
    decimals, unit = {"price": 3, "voltage": 4, "loading": 1}[colour], _UNITS[colour]
    lines = (f"{phase}: {value:z,.{decimals}f} {unit}" for phase, value in phases.items())
    return "<br>".join(map(label, [name, *lines]))


def _coloured_nodes(drawing: Drawing, places: dict[str, dict[str, float]], colour: Colour) -> Trace:
    def severity(value: float) -> float:
        return value if colour == "price" else abs(value - 1)

    worst = {node: max(phases.values(), key=severity) for node, phases in places.items()}
    nodes = sorted(worst, key=lambda node: severity(worst[node]))  # The worst are drawn on top.
    low, high = min(worst.values()), max(worst.values())
    if colour == "price":
        pad = 1 if high - low < 0.01 else 0
        scale = {"colorscale": "Viridis", "cmin": low - pad, "cmax": high + pad}
    else:
        swing = max(0.05, 1 - low, high - 1)
        diverging = [[0, "#a63603"], [0.25, style.ORANGE], [0.5, "#d5d9de"], [1, "#053b70"]]
        scale = {"colorscale": diverging, "cmin": 1 - swing, "cmax": 1 + swing}
    return _dots(
        [drawing.points[node] for node in nodes],
        [_note(node, places[node], colour) for node in nodes],
        color=[worst[node] for node in nodes],
        size=_dot_size(drawing),
        line={"color": style.INK, "width": 0.5 if len(nodes) <= _MOST_DOTTED else 0},
        colorbar=style.colour_bar(f"{colour.capitalize()} ({_UNITS[colour]})"),
        **scale,
    )


def _loadings(drawing: Drawing, places: dict[str, dict[str, float]]) -> list[Trace]:
    rated = [edge for edge in drawing.edges if edge.name in places]
    traces, floor = [], -math.inf
    for ceiling, name, colour, width in _LOADINGS:
        band = [edge for edge in rated if floor <= max(places[edge.name].values()) < ceiling]
        traces.append(_lines(drawing, band, name, color=colour, width=width))
        floor = ceiling
        # A transformer has no length on a map, so only its dot shows its loading.
        notes = [_note(edge.name, places[edge.name], "loading") for edge in band]
        traces.append(_dots(_middles(drawing, band), notes, color=colour, size=1.5 * width))
    return traces
