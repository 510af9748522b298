"""The optimum with reserves: at once on the linear model, and by successive tangents under `ac`."""

from dataclasses import dataclass, replace

import numpy as np

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam_dso.market.ac import AcMarket
from gridseam_dso.market.limits.ac_corners import FLOW_TOLERANCE, VOLTAGE_TOLERANCE, AcCorners
from gridseam_dso.market.limits.corners import Cut
from gridseam_dso.market.reserves.columns import Reserves
from gridseam_dso.market.reserves.problem import TOTALS, ReserveProblem
from gridseam_dso.market.solvers.highs import HighsSolver, Optimum
from gridseam_dso.market.solvers.iterate import CONFIRMED, MOST_STEPS, Point
from gridseam_dso.market.solvers.slp import COARSE, FINE, next_radius
from gridseam_dso.network.physics.linearisation import LimitKind

PATIENCE = 8
"""Steps, after which every trust radius halves at each."""
MOST_ROUNDS = 30
MOST_RETREATS = 4
MOST_MISSES = 6
"""Rounds in a row whose cuts leave no solution. More would only add cuts."""
NEAR_SHARE = 0.01
"""Of each column: the first trust radius of a search that stays near."""
MARGIN = 0.02
"""The share of its reserves that a plan keeps back where limits bound it. The dispatch searches
anew, and might not find the one point that holds them all."""
ROUGHER = 30
"""How much more than the first plan's a further plan's curve may overstate its cost. It also
ends at a price that is as much nearer."""


@dataclass(frozen=True, eq=False)
class Aim:
    """Problem (4) at prices for energy, up and down; or problem (3) at their MW."""

    prices: tuple[float, float, float] = 0.0, 0.0, 0.0
    mw: tuple[float, float, float] | None = None
    ease: float = 0.0
    """By how many MW each of those may be missed."""
    is_near: bool = False
    """Whether to creep from the start, under every limit's tangent at each step. At an end of the
    feeder's range there is no room to spare for cuts that were taken far away."""

    def solver(self, problem: ReserveProblem) -> HighsSolver:
        if self.mw is not None:
            problem.lower[TOTALS] = np.subtract(self.mw[1:], self.ease)
            problem.upper[TOTALS] = self.mw[1:]
        return HighsSolver(problem, range(problem.first_cut + len(problem.corners.cuts)))

    def solve(self, problem: ReserveProblem, solver: HighsSolver) -> Optimum | None:
        costs, lmp = problem.costs(*self.prices[1:]), self.prices[0]
        if self.mw is None:
            return solver.solve(costs, lmp)
        return solver.solve(costs, lmp, (self.mw[0] - self.ease, self.mw[0] + self.ease))


@dataclass(frozen=True, eq=False)
class Confirmed:
    """A dispatch and its reserves, which power flows at the worst corners have borne out."""

    point: Point
    held: Floats
    cuts: list[Cut]

    def problem(self, reserves: Reserves) -> ReserveProblem:
        """The linear problem there. It passes a limit by a hair, and must count as feasible."""
        mw, moves = self.point.mw, reserves.by_offer(self.held)
        linear = self.point.problem
        corners = ReserveProblem.of(linear, reserves, self.cuts).corners
        past = corners.rows().excess(mw, *moves).clip(min=0).tolist()
        cuts = [replace(c, room=c.room + p) for c, p in zip(self.cuts, past, strict=True)]
        least, most = corners.worst(mw, *moves)
        lower, upper = np.minimum(linear.lower, least), np.maximum(linear.upper, most)
        return ReserveProblem.of(replace(linear, lower=lower, upper=upper), reserves, cuts)


def confirm(
    point: Point, reserves: Reserves, held: Floats, aim: Aim, fixed: AcCorners | None = None
) -> Confirmed | None:
    """The local optimum under the cuts so far, and then more cuts, until the corners all hold.

    With `fixed`, the reserves stay as `held`, and its cuts from earlier solves serve again.
    """
    corners, share = fixed or AcCorners(point), NEAR_SHARE if aim.is_near else 1.0
    bounds, misses = (held, held) if fixed else (0 * held, reserves.most), 0
    for count in range(MOST_ROUNDS):
        point, held, is_met = _settle(point, held, reserves, bounds, corners.cuts, aim, share)
        if (misses := 0 if is_met else misses + 1) == MOST_MISSES:
            break
        # Even a miss goes on, since a cut from another corner may prove too tight here.
        if not corners.tighten(point.mw, *reserves.by_offer(held)):
            return Confirmed(point, held, list(corners.cuts)) if is_met else None
        share /= 1 + (count >= 2)  # Short moves keep the corners that were solved.
    return None


def _settle(
    point: Point,
    held: Floats,
    reserves: Reserves,
    bounds: tuple[Floats, Floats],
    cuts: list[Cut],
    aim: Aim,
    share: float,
) -> tuple[Point, Floats, bool]:
    """Sequential linear programming, with trust radii that start at a `share` of each column."""
    lower, upper = np.hstack([[point.blocks.lower, point.blocks.upper], bounds])
    sizes, prices = upper - lower, np.append(point.blocks.price, reserves.price)
    gap = (COARSE if aim.mw is None else FINE).gap
    allowed = gap * sizes @ (abs(prices) + abs(aim.prices[0]) + 0.01)
    radius, last_move, last_cost, retreats = share * sizes, 0 * sizes, np.inf, 0
    for count in range(MOST_STEPS):
        problem = ReserveProblem.of(point.problem, reserves, cuts, is_lazy=aim.is_near)
        here = np.append(point.mw, held)
        cost = float(problem.costs(*aim.prices[1:]) @ here) - aim.prices[0] * point.export_mw
        sold = np.append(point.export_mw, reserves.by_way @ held)
        is_met = aim.mw is None or abs(sold - aim.mw).max() <= aim.ease + CONFIRMED
        is_settled = abs(cost - last_cost) <= allowed
        if is_met and count and (is_settled or count >= MOST_STEPS // 2):
            return point, held, True
        solver = aim.solver(problem)
        while True:
            solver.confine(np.maximum(lower, here - radius), np.minimum(upper, here + radius))
            if (step := aim.solve(problem, solver)) or (radius >= sizes).all():
                break
            radius = np.maximum(8 * radius, 1e-4 * sizes)
        if step is None and aim.mw and (retreats := retreats + 1) <= MOST_RETREATS:
            step = _nearly(problem, aim)
        if step is None:
            break
        mw, held = problem.split(step.mw)
        point, move = point.towards(mw), step.mw - here
        radius = next_radius(radius, move, last_move) / (1 + (is_settled or count >= PATIENCE))
        last_move, last_cost = np.where(abs(move) < 1e-12, last_move, move), cost
    return point, held, False


def _nearly(problem: ReserveProblem, aim: Aim) -> Optimum | None:
    """Far from where it was taken, a tangent misjudges what can be reached. This step nears it."""
    for ease in 4.0 ** np.arange(-11, 1):
        eased = replace(aim, ease=aim.ease + ease)
        if step := eased.solve(problem, eased.solver(problem)):
            return step
    return None


def confirm_award(
    point: Point, reserves: Reserves, award: tuple[float, float, float], ease: float
) -> Confirmed | None:
    """The cheaper of a search afar and one near `point`, which gives the export with no reserves.

    A plan was confirmed within a tolerance, so an award at its very end may need as much.
    """
    is_voltage = point.tangent.limits.kinds == LimitKind.VOLTAGE
    sizes = np.nan_to_num(abs(point.upper), posinf=0.0)
    give = np.where(is_voltage, VOLTAGE_TOLERANCE, FLOW_TOLERANCE * sizes)
    loose, none = (
        replace(point, lower=point.lower - give, upper=point.upper + give),
        0 * reserves.most,
    )
    for start, mw in (point, 0.0), (loose, 0.0), (loose, ease):
        aims = (Aim(mw=award, ease=mw, is_near=is_near) for is_near in (False, True))
        if found := [each for aim in aims if (each := confirm(start, reserves, none, aim))]:
            return min(found, key=lambda each: each.point.cost + float(reserves.price @ each.held))
    return None


class _Holding(AcMarket):
    """The same market with fixed reserves, whose every optimum is confirmed at its corners."""

    def __init__(self, market: AcMarket, reserves: Reserves, start: Confirmed) -> None:
        vars(self).update(vars(market))
        self._reserves, self._held, self.inside = reserves, start.held, start.point
        self.corners = AcCorners(start.point)
        self._close_enough *= ROUGHER
        self._end_price /= ROUGHER

    def _optimum(self, price: float) -> Point:
        return self._optimum_between(self.inside, self.inside, price)

    def _optimum_between(self, left: Point, right: Point, price: float) -> Point:
        start, aim = left.towards((left.mw + right.mw) / 2), Aim((price, 0.0, 0.0))
        found = confirm(start, self._reserves, self._held, aim, self.corners)
        return found.point if found else left


def ac_curve(market: AcMarket, reserves: Reserves, start: Confirmed) -> tuple[Curve, Floats]:
    """The cost of the blocks at each export, and the reserves that may be bid with it."""
    holding = _Holding(market, reserves, start)
    curve, _, _ = holding.curve(lambda share: None)
    return curve, start.held * (1 - MARGIN * bool(start.cuts or holding.corners.cuts))
