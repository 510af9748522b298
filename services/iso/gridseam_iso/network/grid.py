"""A transmission grid as the DC power flow sees it, whichever file it came from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridseam.arrays import Flags, Floats, Indices
from gridseam.errors import Fault, InputError
from gridseam_iso.network.offers import Offer

UNLIMITED_MW = 1e6
"""What stands for a generator's limit where a file has none."""


@dataclass(frozen=True, eq=False)
class Branches:
    """Lines and transformers: `reactance * flow_mw = angle[start] - angle[end] - shift`."""

    names: tuple[str, ...]
    start: Indices
    """Positions in `Grid.buses`. Flow from start to end is positive."""
    end: Indices
    reactance: Floats
    """Radians per MW, tap ratio included. Zero holds both ends at one angle."""
    shift: Floats
    """Radians."""
    rating_mw: Floats
    """Infinite where there is none."""
    emergency_mw: Floats
    min_angle: Floats
    """With `max_angle`, the bounds on `angle[start] - angle[end]` in radians, or infinite."""
    max_angle: Floats
    in_service: Flags
    can_fail: Flags
    """Whether N-1 considers its loss. A closed switch is not a contingency."""
    circuits: Indices
    """How many equal circuits in parallel it stands for. N-1 loses one of them."""

    @classmethod
    def plain(
        cls,
        names: Sequence[str],
        start: Indices,
        end: Indices,
        reactance: Floats,
        rating_mw: Floats,
        emergency_mw: Floats,
    ) -> Self:
        """Single circuits in service, with no phase shift and no limit on angles."""
        zero, yes, one = np.zeros(len(names)), np.ones(len(names), bool), np.ones_like(start)
        limits = rating_mw, emergency_mw, zero - np.inf, zero + np.inf
        return cls(tuple(names), start, end, reactance, zero, *limits, yes, yes, one)


@dataclass(frozen=True)
class DcLine:
    """A set transfer: for `mw` taken at `start`, `end` gets `mw - loss_share * |mw| - loss_mw`."""

    name: str
    start: int
    """A position in `Grid.buses`."""
    end: int
    min_mw: float
    max_mw: float
    loss_mw: float = 0.0
    loss_share: float = 0.0
    signed_loss: bool = False
    """The first release's rule: `mw` in place of `|mw|`, so that a reverse flow gained power."""

    @property
    def legs(self) -> tuple[Self, ...]:
        """The line as one or two transfers, each with a loss that is linear in its signed MW."""
        if self.signed_loss or self.min_mw >= 0 or not self.loss_share:
            return (self,)
        back = replace(self, loss_share=-self.loss_share, signed_loss=True)
        if self.max_mw <= 0:
            return (back,)
        return replace(self, min_mw=0.0), replace(back, max_mw=0.0, loss_mw=0.0)


@dataclass(frozen=True, eq=False)
class Grid:
    buses: Indices
    """The file's own bus numbers, in its order."""
    load_mw: Floats
    shunt_mw: Floats
    """Load that an interval's load leaves alone: shunt conductance at 1 pu."""
    branches: Branches
    generators: tuple[Offer, ...]
    """The file's limits and costs. One that is out of service offers 0 MW."""
    dc_lines: tuple[DcLine, ...] = ()
    notes: tuple[str, ...] = ()
    """What the file holds that we do not model."""
    has_costs: bool = True
    """Without them every generator offers 0 MW, until an offer takes its place."""

    @property
    def dc_legs(self) -> list[DcLine]:
        return [leg for line in self.dc_lines for leg in line.legs]

    def as_first_released(self) -> Self:
        """The grid as release 0.1.0 cleared it, for the intervals that it stored."""
        branches = replace(self.branches, circuits=np.ones_like(self.branches.circuits))
        lines = tuple(replace(line, signed_loss=True) for line in self.dc_lines)
        return replace(self, branches=branches, dc_lines=lines)

    def positions(self, buses: Sequence[int]) -> Indices:
        """Where these bus numbers stand in `buses`."""
        wanted, order = np.asarray(buses), np.argsort(self.buses, kind="stable")
        found = order[np.searchsorted(self.buses[order], wanted) % len(order)]
        if unknown := wanted[self.buses[found] != wanted].tolist():
            raise InputError(Fault("bus", f"the grid has no bus {bus}") for bus in unknown)
        return found

    def with_load(self, scale: float = 1.0, buses: Mapping[int, float] | None = None) -> Self:
        """The grid at an interval's load: the file's times `scale`, but these MW at `buses`."""
        buses = buses or {}
        if not all(map(math.isfinite, (scale, *buses.values()))):
            raise InputError.at("load", "must be finite")
        load = self.load_mw * scale
        load[self.positions(list(buses))] = list(buses.values())
        return replace(self, load_mw=load)
