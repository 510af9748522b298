"""A dispatch tried with the controls live, and the search for one that keeps the limits so.

The optimiser knows only the network with its controls held. What the controls do is a *shift* of
each quantity, which the engine measures and which is then taken off the optimiser's bounds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gridseam.arrays import Floats
from gridseam_dso.market.solvers.iterate import Point
from gridseam_dso.market.solvers.slp import COARSE, optimise
from gridseam_dso.network.physics.ac import ac_limits, first_current
from gridseam_dso.network.physics.ac_check import FLOW_TOLERANCE, LIVE_TOLERANCE_PU
from gridseam_dso.network.physics.linearisation import EXPORT, LimitKind
from gridseam_dso.network.physics.monitored import SensedLimits
from gridseam_dso.network.readers.opendss.controls import LiveControls

MOST_TRIES = 5
WITHIN = 0.5
"""The share of the AC check's tolerance that a search may use."""
PIN_STEP = 1e-3
"""By how much, in squared per unit, a pin that did not hold its regulator is drawn in."""


@dataclass(frozen=True, eq=False)
class Trial:
    point: Point
    """With the controls held."""
    shift: Floats
    """What the controls add to each quantity."""
    steps: Mapping[str, int]
    has_settled: bool

    @property
    def values(self) -> Floats:
        return self.point.values + self.shift

    @property
    def export_mw(self) -> float:
        return float(self.values[EXPORT])


@dataclass(frozen=True)
class Margins:
    """What the optimiser must allow for."""

    shifts: Sequence[Floats]
    """The limits are to hold under each of these."""
    pins: Mapping[tuple[int, int], float] = field(default_factory=dict)
    """Bounds that stop a regulator from tapping on, by its relay's quantity and the tap's way."""

    def also(self, trial: Trial) -> Self:
        return replace(self, shifts=[*self.shifts, trial.shift])

    def only(self, trial: Trial) -> Self:
        return replace(self, shifts=[trial.shift])


class Search:
    def __init__(self, controls: LiveControls, limits: SensedLimits, idle: Point) -> None:
        """`idle` brings the bounds, which hold for the true quantities."""
        self._controls, self.idle = controls, idle
        end = first_current(controls.feeder, limits)
        self._relays = range(end - len(limits.sensor_names), end)
        self._relay_of = dict(zip(limits.sensor_names, self._relays, strict=True))
        self._kinds = kinds = ac_limits(controls.feeder, limits).kinds
        size = np.minimum(-idle.lower, idle.upper)
        flows = FLOW_TOLERANCE * np.where(np.isfinite(size), abs(size), 0) + 1e-6
        self._tolerance = np.where(kinds == LimitKind.VOLTAGE, 2 * LIVE_TOLERANCE_PU, flows)
        self._tolerance[kinds == LimitKind.BALANCE] = np.inf

    def tried(self, point: Point) -> Trial:
        moved = self._controls.settle(point.blocks.ports, point.blocks.injections(point.mw))
        shift = np.zeros_like(point.values)
        if not moved.failure:
            shift = np.insert(moved.values, self._relays.start, point.values[self._relays])
            shift = np.where(self._kinds == LimitKind.BALANCE, 0.0, shift - point.values)
        return Trial(point, shift, moved.steps, not moved.failure)

    def excess(self, values: Floats) -> float:
        """The most by which a quantity passes its limit, in the AC check's tolerances."""
        return float((self.idle.excess(values) / self._tolerance).max())

    def keeps_limits(self, trial: Trial, within: float = WITHIN) -> bool:
        return trial.has_settled and self.excess(trial.values) <= within

    def bounded(self, point: Point, margins: Margins) -> Point:
        """The point under the bounds that these margins leave to the held model."""
        low, high = np.min(margins.shifts, axis=0), np.max(margins.shifts, axis=0)
        # A shift too small to matter must not ask for a cure that the offers may not have.
        slight = np.where(self._kinds == LimitKind.BALANCE, 0.0, WITHIN / 2 * self._tolerance)
        lower = self.idle.lower - low - (-low).clip(0, slight)
        upper = self.idle.upper - high + high.clip(0, slight)
        for (relay, way), bound in margins.pins.items():
            (lower if way > 0 else upper)[relay] = bound
        return replace(point, lower=lower, upper=upper, radius=None)

    def optimum(
        self, near: Trial, margins: Margins, price: float, export_mw: float | None = None
    ) -> Point | None:
        start = self.bounded(near.point, margins)
        if (start.lower > start.upper).any():
            return None
        target = None if export_mw is None else export_mw - float(margins.shifts[-1][EXPORT])
        return optimise(start, price, target, COARSE)

    def confirmed(
        self,
        near: Trial,
        margins: Margins,
        export_mw: float | None,
        miss_mw: float,
        price: float = 0.0,
    ) -> Trial | None:
        """An optimum at this export, or else at this price, that keeps the true limits."""
        last = None
        for _ in range(MOST_TRIES):
            if (point := self.optimum(last or near, margins, price, export_mw)) is None:
                if last is None or (pinned := self.pinned(margins, near, last)) is None:
                    return None
                margins, last = pinned, None
                continue
            last = self.tried(point)
            is_near = export_mw is None or abs(last.export_mw - export_mw) <= miss_mw
            if is_near and self.keeps_limits(last):
                return last
            margins = margins.also(last)
        return None

    def pinned(self, margins: Margins, good: Trial, bad: Trial) -> Margins | None:
        """Margins that stop the regulators whose move did harm. None if no regulator moved."""
        moves = {
            (relay, int(np.sign(step)))
            for name, relay in self._relay_of.items()
            if (step := bad.steps.get(name, 0) - good.steps.get(name, 0))
        }
        values = np.maximum(bad.values, good.point.values + bad.shift)
        way = 1 if ((values - self.idle.upper) / self._tolerance).max() > WITHIN else -1
        pins = dict(margins.pins)
        for relay, tap in {move for move in moves if move[1] == way} or moves:
            here = float(good.point.values[relay])
            pins[relay, tap] = here + tap * PIN_STEP * ((relay, tap) in pins)
        return Margins([good.shift], pins) if moves else None
