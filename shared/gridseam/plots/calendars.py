"""A calendar heat map: local days across, and the hours of the clock down."""

import math
from datetime import date, timedelta

import numpy as np
from plotly.graph_objects import Figure

from gridseam.arrays import Floats
from gridseam.files.prices import Prices
from gridseam.plots import style
from gridseam.plots.style import axis, colour_bar, figure, label

_SIGNED = [[0, "#053b70"], [0.2, style.BLUE], [0.5, "#f7f7f4"], [0.8, style.ORANGE], [1, "#8c2d04"]]
_SCALED_PERCENTILE = 98
"""The colours end here, so that one spike does not wash out the rest."""


class Calendar:
    """Puts the intervals of some prices into cells. An hour that comes twice shows its mean."""

    def __init__(self, prices: Prices) -> None:
        pieces = []
        for at, (start, hours) in enumerate(zip(prices.starts, prices.hours.tolist(), strict=True)):
            count = max(1, math.ceil(hours - 1e-9))
            for nth in range(count):
                local = (start + timedelta(hours=nth)).astimezone(prices.zone)
                pieces.append((at, local.toordinal(), local.hour))
        self._interval, day, hour = np.array(pieces).T
        self._weight = prices.hours.clip(max=1)[self._interval]
        self._days = [date.fromordinal(n).isoformat() for n in range(day.min(), day.max() + 1)]
        self._cell = hour * len(self._days) + day - day.min()
        self._zone = str(prices.zone)

    def cells(self, values: Floats) -> Floats:
        """(24, days), with NaN where there is no interval."""
        sums, weights = (
            np.bincount(self._cell, self._weight * each, 24 * len(self._days)).reshape(24, -1)
            for each in (values[self._interval], 1.0)
        )
        return np.divide(sums, weights, out=np.full_like(sums, np.nan), where=weights > 0)

    def figure(self, values: Floats, title: str, unit: str) -> Figure:
        """Zero is white. What lies below it is blue."""
        cells = self.cells(values)
        sizes = abs(cells[abs(cells) > 1e-6])
        end = float(np.percentile(sizes, _SCALED_PERCENTILE, method="lower")) if len(sizes) else 1.0
        is_signed = bool((cells < -1e-6).any())
        heat = {
            "type": "heatmap",
            "x": self._days,
            "y": list(range(24)),
            "z": cells.astype(np.float32),
            "zmin": -end if is_signed else 0,
            "zmax": end,
            "colorscale": _SIGNED if is_signed else style.HEAT,
            "colorbar": colour_bar(label(unit)),
            "hoverongaps": False,
            "hovertemplate": f"%{{x|%a %-d %b %Y}}, %{{y}}:00<br>%{{z:,.3f}} {label(unit)}"
            "<extra></extra>",
        }
        marked = range(0, 24, 6)
        hours = {"tickvals": [*marked], "ticktext": [f"{hour}:00" for hour in marked]}
        # Over a few days a date axis would count hours, and over one, milliseconds.
        days = {"tickvals": self._days, "tickformat": "%a %-d %b"} if len(self._days) < 10 else {}
        bare = {"showgrid": False, "zeroline": False, "ticks": "outside"}
        return figure(
            [heat],
            height=270,
            title=style.heading(title),
            margin={"l": 70, "r": 110, "t": 32, "b": 40},  # So that calendars line up.
            plot_bgcolor="#c5ccd4",
            xaxis=axis("", type="date", **days, **bare),
            yaxis=axis(f"Hour ({label(self._zone)})", autorange="reversed", **hours, **bare),
        )
