"""Limits as an engineer states them, where the model keeps them in another form."""

import math

from gridseam_dso.network.physics.linearisation import LimitKind, Limits


def as_stated(limits: Limits, index: int, value: float) -> tuple[float, str]:
    """A quantity's value and unit, with a voltage no longer squared."""
    if limits.kinds.item(index) == LimitKind.VOLTAGE:
        return math.sqrt(max(value, 0.0)), "pu"
    word = limits.names[index].partition(" ")[0]
    return float(value), {"reactive": "Mvar", "current": "MVA"}.get(word, "MW")
