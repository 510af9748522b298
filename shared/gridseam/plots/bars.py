"""A few named amounts as bars, each with its figure written at its end."""

from collections.abc import Sequence

from plotly.graph_objects import Figure

from gridseam.plots import style
from gridseam.plots.style import axis, figure, label

_LONGEST_NAME = 44


def bar_figure(
    title: str, bars: Sequence[tuple[str, float, str]], colours: str | Sequence[str] = style.BLUE
) -> Figure:
    """Each bar is a name, an amount, and that amount in words. The first is at the top."""
    names, amounts, texts = zip(*bars, strict=True)
    places = list(range(len(bars)))  # As categories, names that look alike would share a bar.
    low, high = min(0, *amounts), max(0, *amounts)
    room = (0.06 + 0.013 * max(map(len, texts))) * (high - low) or 1
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": amounts,
        "y": places,
        "text": list(map(label, texts)),
        "textposition": "outside",
        "cliponaxis": False,
        "marker": {"color": colours},
        "hovertext": list(map(label, names)),
        "hoverinfo": "text",
    }
    ticks = {"tickvals": places, "ticktext": [label(_short(name)) for name in names]}
    return figure(
        [trace],
        height=50 + 30 * len(bars),
        title=style.heading(title),
        xaxis={"visible": False, "range": [low - room * (low < 0), high + room]},
        yaxis=axis("", autorange="reversed", showgrid=False, zeroline=False, **ticks)
        | {"ticklabelstandoff": 8},
    )


def _short(name: str) -> str:
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
