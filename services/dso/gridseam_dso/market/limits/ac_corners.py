"""Under `ac`, each limit's worst corner is a solved power flow, and its cut is the tangent there.

One linear model, with a wide margin, screens out the limits that are clearly kept. For the rest,
a limit's slopes name a corner, and the slopes at that corner name the next, until no resource would
change ends. Neighbouring limits have nearly the same corner, so one power flow serves for many.
"""

from dataclasses import replace

import numpy as np

from gridseam.arrays import Flags, Floats, Indices
from gridseam_dso.market.limits.corners import SIDES, Corners, Cut
from gridseam_dso.market.problem import BATCH, FeederProblem
from gridseam_dso.market.solvers.iterate import Point
from gridseam_dso.network.physics.ac import first_current, linearise_about, quantities_at
from gridseam_dso.network.physics.linearisation import LimitKind
from gridseam_dso.network.physics.powerflow import factorised

VOLTAGE_TOLERANCE = 1e-4
"""5e-5 pu, on the squared voltage."""
FLOW_TOLERANCE = 5e-4
"""As a share of the limit."""
SCREEN_ERROR, SCREEN_MARGIN = 0.5, 0.04
"""The screen allows for this share of the way from a solved corner to the limit's own, and for
this share of the limit's whole swing, since a slope near zero may have changed its sign."""
TANGENT_ERROR = 0.2
"""Likewise for the tangent at a solved corner."""
NEAR = 0.25
"""A corner is tried for each limit whose own corner is within this share of its swing."""
MOST_CLIMBS = 3
SETTLING_ROUNDS = 15
"""After these, cuts are only added. A limit with two worst corners could else swap them forever."""
TOLERANCE_PU = 1e-7


class AcCorners(Corners):
    """`problem` is the screen, in which a current has two parts. Cuts name the limits of `point`.

    `tighten` also replaces cuts, so that all of `rows()` may change. A *key* is one side of one
    quantity of the screen: an index into its flattened (2, quantities).
    """

    def __init__(self, point: Point) -> None:
        feeder, count = point.flow.feeder, len(point.lower)
        self.point, self._first = point, first_current(feeder, point.limits)
        limits = np.append(np.arange(count), np.arange(self._first, count))
        # SuperLU's factors are the quicker for many cases at once.
        flow = replace(point.flow, factoriser=factorised)
        screen = linearise_about(feeder, point.limits, flow, resolved=True)
        is_current, upper = limits >= self._first, point.upper[limits]
        lower = np.where(is_current, -upper, point.lower[limits])
        super().__init__(FeederProblem(point.blocks, screen, lower, upper))
        self._limits = np.tile(limits, 2)
        self._sides = np.where(is_current, 1, SIDES).astype(np.intp).ravel()
        flows = FLOW_TOLERANCE * np.nan_to_num(abs(self.bounds), posinf=1.0).clip(min=1e-3)
        is_voltage = screen.limits.kinds == LimitKind.VOLTAGE
        self._tolerances = np.where(is_voltage, VOLTAGE_TOLERANCE, flows).ravel()
        self._keys: list[int] = []
        self._rounds = 0

    def tighten(self, mw: Floats, up: Floats, down: Floats) -> bool:
        """Whether a limit is broken, or a cut that binds was wrong by more than the tolerance."""
        self._rounds += 1
        self.point = self.point.towards(mw, None, TOLERANCE_PU)
        stale = self.rows().excess(mw, up, down)
        places = {key: place for place, key in enumerate(self._keys)}
        binding = [key for key, at in places.items() if stale[at] > -self._tolerances[key]]
        is_settling, is_changed = self._rounds <= SETTLING_ROUNDS, False
        for key, (cut, excess) in self._search(mw, up, down, places, binding).items():
            is_broken, place = excess > self._tolerances[key], places.get(key)
            if place is not None and is_settling:
                is_wrong = key in binding and abs(excess - stale[place]) > self._tolerances[key]
                self.cuts[place], is_changed = cut, is_changed or is_broken or is_wrong
            elif is_broken:
                self.cuts.append(cut)
                self._keys.append(key)
                is_changed = True
        return bool(is_changed)

    def _search(
        self, mw: Floats, up: Floats, down: Floats, places: dict[int, int], binding: list[int]
    ) -> dict[int, tuple[Cut, float]]:
        """By key, the cut and excess of each limit that binds or that the screen cannot clear.

        It stops early once many are broken.
        """
        least, most = self.worst(mw, up, down)
        worst, swings = (SIDES * [most, least]).ravel(), np.tile(most - least, 2) + 1e-12
        ceilings, is_done = np.full(len(worst), np.inf), np.zeros(len(worst), bool)
        is_binding, climbs = np.isin(np.arange(len(worst)), binding), np.zeros(len(worst))
        slopes = {key: self.cuts[place].slopes for key, place in places.items()}
        found: dict[int, tuple[Cut, float]] = {}
        # Curvature can harm a limit where no slope shows it, so both ends are always tried.
        ends = [self.moved(mw, moves) for moves in (up, -down) if moves.any()]
        point, new = self.point, 0
        while new < max(BATCH, len(self.cuts)):
            true = quantities_at(point.flow.feeder, point.limits, point.flow, resolved=True)
            true = (SIDES * true).ravel()
            gains = (worst - (SIDES * self.problem.quantities(point.mw)).ravel()).clip(min=0)
            ceilings = np.minimum(ceilings, true + (1 + SCREEN_ERROR) * gains)
            ceilings = np.maximum(ceilings, true)
            here = self._excess(true) > self._tolerances
            for key in np.flatnonzero(here & is_done).tolist():
                is_done[key] = found[key][1] > self._tolerances[key]
            doubts = self._excess(ceilings + SCREEN_MARGIN * swings)
            is_open = ~is_done & (is_binding | (doubts > self._tolerances))
            doubts = np.where(is_open, (doubts / swings).clip(min=0) + is_binding, -np.inf)
            is_tried = is_open & (here | (gains <= NEAR * swings) | (climbs % 1 > 0))
            keys = self._most_doubtful(is_tried, doubts, climbs)
            climbs = np.ceil(climbs)
            for key, cut, gain, excess in self._cuts_at(point, keys, mw, up, down):
                slopes[key], tolerance = cut.slopes, self._tolerances[key]
                is_known = TANGENT_ERROR * gain <= max(tolerance, abs(excess) - tolerance)
                if is_known or climbs[key] >= MOST_CLIMBS:
                    found[key], is_done[key], doubts[key] = (cut, excess), True, -np.inf
                    new += excess > tolerance and key not in places
            if ends:
                target = ends.pop()
            elif doubts[key := int(doubts.argmax())] > -np.inf:
                climbs[key] += 0.5
                row = slopes[key] if key in slopes else self._screen_row(key)
                target = self.corner(row, mw, up, down)
            else:
                break
            point = self.point.towards(target, point.flow, TOLERANCE_PU)
        return found

    def _most_doubtful(self, is_tried: Flags, doubts: Floats, climbs: Floats) -> Indices:
        keys = np.flatnonzero(is_tried)
        return keys[np.lexsort((-doubts[keys], -(climbs[keys] % 1)))][: 4 * BATCH]

    def _cuts_at(
        self, point: Point, keys: Indices, mw: Floats, up: Floats, down: Floats
    ) -> list[tuple[int, Cut, float, float]]:
        """Each key, its cut, how much worse its own corner is than this one, and its excess."""
        if not len(keys):
            return []
        limits, sides = self._limits[keys], self._sides[keys]
        slopes = sides[:, None] * point.problem.fresh_rows(limits)
        past = sides * point.values[limits] - self.bounds.ravel()[keys]
        moves = slopes[:, self.columns]
        gains = slopes @ (mw - point.mw) + moves.clip(min=0) @ up - moves.clip(max=0) @ down
        rooms, corner = slopes @ point.mw - past, replace(point)  # The copy drops the factors.
        cuts = (
            Cut(int(limit), int(side), row.copy(), float(room), corner)
            for limit, side, row, room in zip(limits, sides, slopes, rooms, strict=True)
        )
        return list(zip(keys.tolist(), cuts, gains.tolist(), (past + gains).tolist(), strict=True))

    def _screen_row(self, key: int) -> Floats:
        is_lower, quantity = divmod(key, len(self.problem.lower))
        row: Floats = SIDES[is_lower] * self.problem.fresh_rows([quantity])[0]
        return row

    def _excess(self, outward: Floats) -> Floats:
        """By key. A current's excess goes to those of its parts that may be the larger."""
        outward = outward.reshape(2, -1)
        excess = outward - self.bounds
        parts = outward[:, self._first :].reshape(2, 2, -1)
        sizes = np.hypot(parts, parts.max(axis=0)[::-1])
        ratings = self.bounds[:, self._first :].reshape(parts.shape)
        sizes[parts < ratings / np.sqrt(2)] = 0.0
        excess[:, self._first :] = (sizes - ratings).reshape(2, -1)
        return excess.ravel()
