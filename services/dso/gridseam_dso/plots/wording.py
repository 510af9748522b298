"""Amounts and limits in the words of a report, for a reader who is not an engineer."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from gridseam.plots.page import Amount

_THOUSANDTHS = {"MW": "1 kW", "Mvar": "1 kvar", "MVA": "1 kVA", "pu": "0.1%"}
_PER_PHASE = {
    "voltage at ": "Voltage at node {}",
    "real flow on ": "Rating of {}",
    "current on ": "Rating of {}",
    "reactive flow on ": "Reactive rating of {}",
}


class Place(NamedTuple):
    """Where a limit is."""

    title: str
    element: str
    """The node or branch, if it has one."""
    phase: str


def place_of(limit: str) -> Place:
    """From a name such as "real flow on Line.650632.a"."""
    for start, title in _PER_PHASE.items():
        if limit.startswith(start):
            element, _, phase = limit.removeprefix(start).rpartition(".")
            return Place(title.format(element), element, phase)
    element = limit.removeprefix("total flow on ") if limit.startswith("total flow on ") else ""
    return Place(limit[:1].upper() + limit[1:], element, "")


def limit_title(limits: Iterable[str]) -> str:
    """Of one limit, or of the same one on several phases."""
    places = [place_of(limit) for limit in limits]
    phases = sorted(place.phase for place in places if place.phase)
    on = f", phase{'s' * (len(phases) > 1)} {', '.join(phases)}" if phases else ""
    return places[0].title + on


def thousandth(unit: str) -> Amount:
    return Amount(_THOUSANDTHS[unit])


def quantity(value: float, unit: str) -> Amount:
    """A voltage is a share of the nominal one. A flow's sign says only which way it runs."""
    if unit == "pu":
        return Amount(f"{number(100 * value, 4)}%")
    return Amount(f"{number(abs(value))} {unit}")


def number(value: float, digits: int = 3) -> Amount:
    """With every digit before the point, and after it enough to make `digits` in all."""
    value = round(value, 6)
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
    text = f"{value:z,.{min(decimals, 6)}f}"
    return Amount(text.rstrip("0").rstrip(".") if "." in text else text)


def money(value: float) -> Amount:
    size = f"${abs(value):,.{2 if 0.005 <= abs(value) < 99.995 else 0}f}"
    return Amount(f"-{size}" if value <= -0.005 else size)


def percent(part: float, whole: float) -> Amount:
    share = 100 * part / whole if whole > 1e-9 else 0.0
    return Amount("<0.1%" if 1e-6 < share < 0.05 else f"{share:z.{int(0.05 <= share < 9.95)}f}%")


def counted(count: float, thing: str) -> str:
    return f"{number(count)} {thing}{'' if count == 1 else 's'}"
