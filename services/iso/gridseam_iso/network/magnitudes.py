"""Refuses numbers that no grid has, and that would drown the clearing's tolerances in rounding."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from gridseam.curves import Curve
from gridseam.errors import Fault, InputError
from gridseam.files.matpower.case import MOST_FAULTS
from gridseam_iso.network.grid import UNLIMITED_MW, Grid
from gridseam_iso.network.offers import Quadratic

_REACTANCE_PU = 1e-10, 1e5
"""On 100 MVA."""
_LEAST_RATING_MW = 1e-6
_MOST_PRICE = 1e9
_MOST_COST = 1e15


def check_magnitudes(grid: Grid) -> None:
    if faults := list(islice(_faults(grid), MOST_FAULTS)):
        raise InputError(faults)


def check_losses(grid: Grid) -> None:
    """For new files only: the first release took such grids, and they must still open."""
    if gaining := [line for line in grid.dc_lines if min(line.loss_mw, line.loss_share) < 0]:
        cause = "its losses are negative, so it would make power from nothing"
        raise InputError(Fault(line.name, cause) for line in gaining[:MOST_FAULTS])


def _faults(grid: Grid) -> Iterator[Fault]:
    buses = "bus ", grid.buses.tolist()
    yield from _outside(*buses, "load in MW", grid.load_mw, 0, UNLIMITED_MW)
    yield from _outside(*buses, "shunt in MW", grid.shunt_mw, 0, UNLIMITED_MW)

    used, branches = grid.branches.in_service, grid.branches
    named = "branch ", branches.names
    reactance = np.where(used, 100 * branches.reactance, 0.0)
    yield from _outside(*named, "reactance in pu on 100 MVA", reactance, *_REACTANCE_PU)
    yield from _outside(*named, "shift in degrees", np.degrees(branches.shift), 0, 360)
    rating = np.where(used, np.minimum(branches.rating_mw, branches.emergency_mw), 0.0)
    yield from _outside(*named, "rating in MW", rating, _LEAST_RATING_MW, np.inf)

    units = "", [offer.name for offer in grid.generators]
    mw, price, cost = np.reshape([_sizes(offer.cost) for offer in grid.generators], (-1, 3)).T
    yield from _outside(*units, "output in MW", mw, 0, UNLIMITED_MW)
    yield from _outside(*units, "marginal cost in $/MWh", price, 0, _MOST_PRICE)
    yield from _outside(*units, "cost in $/h", cost, 0, _MOST_COST)

    links = "", [line.name for line in grid.dc_lines]
    yield from _outside(*links, "share lost", [line.loss_share for line in grid.dc_lines], 0, 1)


def _sizes(cost: Curve | Quadratic) -> tuple[float, float, float]:
    """The largest MW, marginal cost and fixed cost."""
    if isinstance(cost, Curve):
        return abs(cost.mw).max(), abs(cost.slopes).max(initial=0.0), abs(cost.cost).min()
    mw = max(-cost.min_mw, cost.max_mw)
    return mw, abs(cost.linear) + 2 * cost.quadratic * mw, cost.constant


def _outside(
    kind: str, names: Sequence[object], what: str, values: ArrayLike, least: float, most: float
) -> Iterator[Fault]:
    """A fault for each value that is neither zero nor of a size from `least` to `most`."""
    numbers = np.asarray(values, dtype=float)
    sizes = abs(numbers)
    for index in np.flatnonzero((sizes != 0) & ~((sizes >= least) & (sizes <= most))).tolist():
        bound = f"below {least:g}" if sizes[index] < least else f"above {most:g}"
        cause = f"its {what} is {numbers[index]:g}, and a size {bound} cannot be cleared"
        yield Fault(f"{kind}{names[index]}", f"{cause}; check the value and its unit")
