"""Regulators and capacitors as load changes, with few solves in OpenDSS.

One solve takes as long as a hundred intervals. So load is rounded to a hundredth of the file's,
and the loads at which a control moves are found by bisection: where two loads settle alike, so
do those between them.
"""

from dataclasses import replace

import numpy as np

from gridseam.arrays import Floats
from gridseam_dso.network.feeder import Feeder

LEVELS = 100


def settle(feeder: Feeder, scales: Floats) -> list[Feeder]:
    """For each scale on firm load, the feeder with its controls as they are there, but unscaled.

    Scales at which they are alike share one feeder, and so one factorisation.
    """
    if not feeder.script:
        return [feeder] * len(scales)
    levels, level_of = np.unique(np.rint(scales * LEVELS).clip(min=1), return_inverse=True)
    distinct = {_setting(feeder): feeder}

    def solved(at: int) -> Feeder:
        scale = float(levels[at]) / LEVELS
        found = at_scale(feeder.with_load(scale), 1 / scale)
        return distinct.setdefault(_setting(found), found)

    known = {at: solved(at) for at in sorted({0, len(levels) - 1})}
    spans = [(0, len(levels) - 1)]
    while spans:
        low, high = spans.pop()
        if known[low] is known[high]:
            known |= dict.fromkeys(range(low, high), known[low])
        elif (middle := (low + high) // 2) > low:
            known[middle] = solved(middle)
            spans += (low, middle), (middle, high)
    return [known[at] for at in level_of.tolist()]


def at_scale(feeder: Feeder, scale: float, factors: Floats | None = None) -> Feeder:
    """With its controls held. `factors`, one for each term of the load, may say how it scales."""
    if factors is None:
        if scale == 1:
            return feeder
        factors = np.where(feeder.loads.is_generator, 1, scale)
    loads = replace(feeder.loads, power=feeder.loads.power * factors)
    return replace(feeder, loads=loads, load_scale=feeder.load_scale * scale)


def _setting(feeder: Feeder) -> tuple[bytes, bytes]:
    generated = feeder.loads.power[feeder.loads.is_generator].round(6) + 0.0
    return feeder.network.packed, generated.tobytes()
