"""A load profile as both consoles draw it."""

from collections.abc import Sequence

from plotly.graph_objects import Figure

from gridseam.intervals import DAY
from gridseam.plots.style import BLUE, axis, figure


def load_profile_figure(scales: Sequence[float], period_seconds: int = DAY) -> Figure:
    unit, seconds = ("Hours", 3600) if period_seconds <= 2 * DAY else ("Days", DAY)
    steps = {
        "y": [*scales, scales[-1]],
        "dx": period_seconds / seconds / len(scales),
        "mode": "lines",
        "line": {"color": BLUE, "shape": "hv"},
        "hoverinfo": "x+y",
    }
    return figure(
        [steps],
        xaxis=axis(f"{unit} from its start"),
        yaxis=axis("Times the standing load", rangemode="tozero"),
    )
