"""Under `ac`, each limit's worst corner is a solved power flow, and its cut is the tangent there.

One linear model, with a wide margin, screens out the limits that are clearly kept. For the rest,
a limit's slopes name a corner, and the slopes at that corner name the next, until no resource would
change ends. Neighbouring limits have nearly the same corner, so one power flow serves for many.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam_dso.market.limits.corners import SIDES, Corners, Cut, distinct
from gridseam_dso.market.problem import BATCH, FeederProblem
from gridseam_dso.market.solvers.iterate import Point
from gridseam_dso.network.physics.ac import ac_limits, first_current, linearise_about, quantities_at
from gridseam_dso.network.physics.linearisation import LimitKind
from gridseam_dso.network.physics.powerflow import factorised

VOLTAGE_TOLERANCE = 1e-4
"""5e-5 pu, on the squared voltage."""
FLOW_TOLERANCE = 5e-4
"""As a share of the limit."""
SCREEN_ERROR, SCREEN_MARGIN = 0.5, 0.04
"""The screen allows for this share of the way from a solved corner to the limit's own, and for
this share of the limit's whole swing, since a slope near zero may have changed its sign."""
TANGENT_ERROR = 0.5
"""Likewise for the tangent at a solved corner."""
GROSS = 0.15
"""A limit broken by this share of its swing gets its first cut from the screen alone."""
NEAR = 0.25
"""A corner is tried for each limit whose own corner is within this share of its swing."""
MOST_CLIMBS = 3
MOST_EASINGS = 4
"""In how many rounds cuts may be replaced by looser ones, so that the rounds must end."""
BINDS = 1e-7
TOLERANCE_PU = 1e-7


class AcCorners(Corners):
    """`problem` is the screen, in which a current has two parts. Cuts name the limits of `point`.

    `tighten` also replaces cuts, so that all of `rows()` may change.
    """

    def __init__(self, point: Point, tolerance: float = 1.0) -> None:
        """`tolerance` scales those on voltages and flows."""
        feeder, count = point.flow.feeder, len(point.lower)
        self.point, self._first = point, first_current(feeder, point.limits)
        limits = np.append(np.arange(count), np.arange(self._first, count))
        # SuperLU's factors are the quicker for many cases at once.
        flow = replace(point.flow, factoriser=factorised)
        screen = linearise_about(feeder, point.limits, flow, resolved=True)
        is_current, upper = limits >= self._first, point.upper[limits]
        lower = np.where(is_current, -upper, point.lower[limits])
        super().__init__(FeederProblem(point.blocks, screen, lower, upper))
        self.names = ac_limits(feeder, point.limits).names
        self._limits = np.tile(limits, 2)
        self._sides = np.where(is_current, 1, SIDES).astype(np.intp).ravel()
        flows = FLOW_TOLERANCE * np.nan_to_num(abs(self.bounds), posinf=1.0).clip(min=1e-3)
        is_voltage = screen.limits.kinds == LimitKind.VOLTAGE
        self._tolerances = tolerance * np.where(is_voltage, VOLTAGE_TOLERANCE, flows).ravel()
        self._easings = MOST_EASINGS

    def rated_in_reverse(self) -> Self:
        """An overload that is held as it is does not excuse another in the opposite direction."""
        is_reverse = SIDES * self._true(self.point) < 0
        is_reverse[:, : self._first] = False
        ratings = self.problem.network.limits.upper
        self.bounds = np.where(is_reverse, np.minimum(self.bounds, ratings), self.bounds)
        return self

    def tighten(self, mw: Floats, up: Floats, down: Floats) -> bool:
        """Whether a limit is broken, or a cut that binds was wrong by more than the tolerance."""
        self.point = self.point.towards(mw, None, TOLERANCE_PU)
        least, most = self.worst(mw, up, down)
        worst, swings = (SIDES * [most, least]).ravel(), np.tile(most - least, 2) + 1e-12
        error = self._true(self.point) - self.problem.quantities(self.point.mw)
        excess = worst + (SIDES * error - self.bounds).ravel()
        allowed = GROSS * swings + self._tolerances
        if self._add_cuts(excess, swings, allowed, self.problem.base + error):
            return True
        stale = self.rows().excess(mw, up, down)
        tightest = {self._keys[at]: at for at in np.argsort(stale, kind="stable").tolist()}
        binding = {key: self.cuts[at].slopes for key, at in tightest.items() if stale[at] > -BINDS}
        is_changed, is_eased, new = False, False, []
        for key, (cut, past) in self._search(mw, up, down, worst, swings, binding).items():
            is_broken, at = past > self._tolerances[key], tightest.get(key)
            is_wrong = key in binding and past < -self._tolerances[key] and self._easings > 0
            if at is not None and (is_wrong or self.cuts[at].corner is None):
                self.cuts[at], stale[at] = cut, 0.0 if is_wrong else past
                is_changed, is_eased = is_changed or is_broken, is_eased or is_wrong
            elif is_broken:  # An earlier cut stays, since a limit can have two worst corners.
                new.append((past / swings[key], key, cut))
        if is_eased:  # Its slack neighbours are as wrong, and would each take a round to show it.
            self._easings -= 1
            kept = [at for at, cut in enumerate(self.cuts) if stale[at] > -BINDS or not cut.corner]
            self.cuts, self._keys = [self.cuts[at] for at in kept], [self._keys[at] for at in kept]
        new.sort(key=lambda each: -each[0])
        for at in distinct(np.array([cut.slopes for *_, cut in new]))[: BATCH + len(self.cuts)]:
            self._keys.append(new[at][1])
            self.cuts.append(new[at][2])
        return bool(is_changed or is_eased or new)

    def _search(
        self,
        mw: Floats,
        up: Floats,
        down: Floats,
        worst: Floats,
        swings: Floats,
        binding: dict[int, Floats],
    ) -> dict[int, tuple[Cut, float]]:
        """By key, the cut and excess of each limit that binds or that the screen cannot clear.

        `worst` and `swings` are the screen's, and `binding` has the slopes of the cuts that bind.
        """
        ceilings, is_done = np.full(len(worst), np.inf), np.zeros(len(worst), bool)
        is_binding, climbs = np.isin(np.arange(len(worst)), list(binding)), np.zeros(len(worst))
        found: dict[int, tuple[Cut, float]] = {}
        # Curvature can harm a limit where no slope shows it, so both ends are always tried.
        ends = [self.moved(mw, moves) for moves in (up, -down) if moves.any()]
        point, slopes, own = self.point, dict(binding), -1
        while True:
            true = (SIDES * self._true(point)).ravel()
            gains = (worst - (SIDES * self.problem.quantities(point.mw)).ravel()).clip(min=0)
            ceilings = np.minimum(ceilings, true + (1 + SCREEN_ERROR) * gains).clip(min=true)
            is_broken = self._excess(true) > self._tolerances
            for key in np.flatnonzero(is_broken & is_done).tolist():
                is_done[key] = found[key][1] > self._tolerances[key]
            doubts = self._excess(ceilings + SCREEN_MARGIN * swings)
            is_open = ~is_done & (is_binding | (doubts > self._tolerances))
            doubts = np.where(is_open, (doubts / swings).clip(min=0) + is_binding, -np.inf)
            is_near = is_broken | (gains <= NEAR * swings) | (np.arange(len(worst)) == own)
            keys = np.flatnonzero(is_open & is_near)
            for key, cut, gain, past in self._cuts_at(point, keys, mw, up, down):
                tolerance = self._tolerances[key]
                if is_binding[key] and past < -tolerance and not climbs[key]:
                    continue  # Only its own corner can show that a cut was wrong.
                slopes[key] = cut.slopes
                # A cut that is to replace another must come from the very corner.
                margin = 0.0 if is_binding[key] and past < 0 else abs(past) - tolerance
                is_known = TANGENT_ERROR * gain <= max(tolerance, margin)
                if is_binding[key] and past > tolerance >= past - gain:
                    # A voltage can peak between two corners. Each tangent then overstates it,
                    # and the cut that stands is as safe as a new one.
                    is_known, past = False, 0.0
                if is_known or climbs[key] >= MOST_CLIMBS:
                    found[key], is_done[key], doubts[key] = (cut, past), True, -np.inf
            if ends:
                target = ends.pop()
            elif doubts[own := int(doubts.argmax())] > -np.inf:
                climbs[own] += 1
                row = slopes[own] if own in slopes else self._screen_row(own)
                target = self.corner(row, mw, up, down)
            else:
                return found
            point = self._solved(target, point)

    def _solved(self, corner: Floats, near: Point) -> Point:
        """A call may pass the blocks' bounds: a plan narrows them, and a schedule pins them."""
        blocks = self.point.blocks
        lower, upper = np.minimum(blocks.lower, corner), np.maximum(blocks.upper, corner)
        free = replace(self.point, blocks=replace(blocks, lower=lower, upper=upper))
        return free.towards(corner, near.flow, TOLERANCE_PU)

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
        cuts = (self._cut(*each, corner) for each in zip(keys, slopes, rooms.tolist(), strict=True))
        return list(zip(keys.tolist(), cuts, gains.tolist(), (past + gains).tolist(), strict=True))

    def _true(self, point: Point) -> Floats:
        return quantities_at(point.flow.feeder, point.limits, point.flow, resolved=True)

    def _screen_row(self, key: int) -> Floats:
        is_lower, quantity = divmod(key, len(self.problem.lower))
        row: Floats = SIDES[is_lower] * self.problem.fresh_rows([quantity])[0]
        return row

    def _excess(self, outward: Floats) -> Floats:
        """By key. A current's excess goes to those of its parts that may be the larger."""
        outward = outward.reshape(2, -1)
        excess: Floats = outward - self.bounds
        parts = outward[:, self._first :].reshape(2, 2, -1)
        sizes = np.hypot(parts, parts.max(axis=0)[::-1])
        ratings = self.bounds[:, self._first :].reshape(parts.shape)
        sizes[parts < ratings / np.sqrt(2)] = 0.0
        excess[:, self._first :] = (sizes - ratings).reshape(2, -1)
        return excess.ravel()
