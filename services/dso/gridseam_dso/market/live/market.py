"""The bid is a convex curve over a confirmed path, and the dispatch costs no more than it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam.curves import Curve
from gridseam.errors import SolveError
from gridseam_dso.market.ac import CURRENT_ROOM, END_PRICE, AcMarket
from gridseam_dso.market.limits.relaxation import stages
from gridseam_dso.market.live.path import Leg, Pathfinder
from gridseam_dso.market.live.trials import Margins, Search, Trial
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.market.results import Method
from gridseam_dso.market.solvers.highs import HighsSolver
from gridseam_dso.market.solvers.iterate import CONFIRMED, Point
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.linearisation import EXPORT
from gridseam_dso.network.readers.opendss.controls import LiveControls

MOST_MISS = 2.5e-3
"""The share of firm load by which an export may miss an award that falls within a tap's jump."""
MOST_BLENDS = 6
CENTRE = 2e-5
"""MW within which an optimum is to meet its export."""
NUDGE = 2e-3
"""A dispatch off the path must also stand being this share larger, and smaller."""


class LiveMarket:
    def __init__(
        self,
        feeder: Feeder,
        offers: Sequence[Offer],
        rules: FeederRules,
        blocks: Blocks | None = None,
    ) -> None:
        """`blocks` are those of the offers, if their prices were changed."""
        blocks = blocks or Blocks.of(feeder, offers)
        self._given = feeder, offers, rules, blocks
        # A feeder with next to no load still has losses, which a tap changes.
        load_mw = feeder.loads.where(~feeder.loads.is_generator).power.real.sum()
        self._miss_mw = MOST_MISS * float(load_mw or (blocks.upper - blocks.lower).sum()) + 1e-6
        controls = LiveControls(feeder, rules)
        limits = controls.sensed_limits()
        idle = Point.idle(feeder, limits, blocks)
        first = Search(controls, limits, idle).tried(idle)
        for self.problem in stages(_shifted(first, idle.lower, idle.upper), CURRENT_ROOM):
            self._search = search = Search(controls, limits, idle.under(self.problem))
            self._start = replace(first, point=search.bounded(idle, Margins([first.shift])))
            if search.excess(first.values) <= 1e-2:
                break
            if mended := search.confirmed(
                first, Margins([first.shift]), None, 0.0, blocks.middle_price
            ):
                self._start = mended
                break

    def curve(self, progress: Callable[[float], object]) -> tuple[Curve, float, Method]:
        _, curve, error_bound = self._path(progress)
        return curve, error_bound, "ac"

    def meet(self, export_mw: float) -> tuple[Floats, HighsSolver]:
        """The dispatch at the feasible export nearest to this, and the programme to price."""
        legs, curve, _ = self._path(lambda share: None)
        export_mw = float(np.clip(export_mw, curve.mw[0], curve.mw[-1]))
        found = self._on_path(legs, export_mw, curve.at(export_mw))
        return _to_price(self._cheaper(found, export_mw) or found, export_mw)

    def at_price(self, price: float) -> tuple[Floats, HighsSolver]:
        """The same for a feeder that takes a price as given, which needs no bid."""
        search, start = self._search, self._start
        margins = Margins([start.shift])
        found = search.confirmed(start, margins, None, 0.0, price)
        if found is None and (goal := search.optimum(start, margins, price)):
            way = 1 if goal.export_mw > start.point.export_mw else -1
            width = max(abs(goal.mw - start.point.mw).sum(), CONFIRMED)
            legs = Pathfinder(search, width, np.inf, way).legs(start, [price], lambda: None)
            if best := min(legs, key=lambda x: x.cost[1] - price * x.export_mw[1], default=None):
                point = replace(start.point, lower=best.bounds[0], upper=best.bounds[1])
                found = search.tried(point.towards(best.mw[1]))
        found = found or start
        return _to_price(found, found.export_mw)

    def _path(self, progress: Callable[[float], object]) -> tuple[list[Leg], Curve, float]:
        """It takes many solves, and a bid is followed by its dispatch, so the last is kept."""
        feeder, offers, rules, blocks = self._given
        key = "live", feeder.script, feeder.loads.power.tobytes(), repr((offers, rules))
        given = blocks.price.tobytes(), feeder.loads.port.tobytes(), feeder.load_scale
        kept = feeder.network.keep("live path", dict[object, tuple[list[Leg], Curve, float]])
        if (found := kept.get((key, given))) is None:
            found = self._explore(progress)
            kept.clear()
            kept[key, given] = found
        return found

    def _explore(self, progress: Callable[[float], object]) -> tuple[list[Leg], Curve, float]:
        """The bid with the controls held tells at which prices the dispatch changes."""
        held, error_bound, _ = AcMarket(*self._given).curve(lambda share: progress(share / 4))
        search, start = self._search, self._start
        centre = search.confirmed(start, Margins([start.shift]), start.export_mw, CENTRE) or start
        end = END_PRICE * max(10.0, abs(start.point.blocks.price).max(initial=0.0))
        prices = np.array([-end, *(held.slopes[:-1] + held.slopes[1:]) / 2, end])
        inner, above = prices[1:-1], held.mw[1:-1] > centre.point.export_mw
        width, done = max(held.mw[-1] - held.mw[0], CONFIRMED), count(1)
        legs = [Leg.of(centre, centre)]
        for way, ahead in (1, inner[above]), (-1, inner[~above][::-1]):
            legs += Pathfinder(search, width, self._miss_mw, way).legs(
                centre,
                [*ahead.tolist(), way * end],
                lambda: progress(min(0.25 + 0.7 * next(done) / len(prices), 0.95)),
            )
        curve = _covering(legs)
        reached = Curve.below(*np.hstack([[leg.export_mw, leg.cost] for leg in legs]))
        above_path = float((np.interp(reached.mw, curve.mw, curve.cost) - reached.cost).max())
        return legs, curve, error_bound + max(above_path, 0.0)

    def _on_path(self, legs: list[Leg], export_mw: float, most_cost: float) -> Trial:
        """The blend that comes nearest to this export, of those that the engine confirms."""

        def distance(leg: Leg) -> float:
            return float(max(leg.export_mw.min() - export_mw, export_mw - leg.export_mw.max(), 0))

        def miss(trial: Trial) -> float:
            return abs(trial.export_mw - export_mw)

        found: list[Trial] = []
        for leg in sorted(legs, key=distance)[:3]:
            found += [
                trial
                for trial in self._blends(leg, export_mw)
                if self._search.keeps_limits(trial, 0.9)
                and trial.point.cost <= most_cost + 1e-6 * (1 + abs(most_cost))
            ]
            if found and min(map(miss, found)) <= self._miss_mw:
                return min(found, key=miss)
        if abs(self._start.export_mw - export_mw) <= self._miss_mw:
            return self._start  # Even controls that hunt at firm load leave this dispatch.
        if found := [*found, *filter(None, [self._off_path(export_mw)])]:
            return min(found, key=miss)
        raise SolveError(f"no dispatch at {export_mw:g} MW was confirmed with the controls live")

    def _blends(self, leg: Leg, export_mw: float) -> Iterator[Trial]:
        """Along a leg, by the secant method. Its ends come last, and are confirmed already."""
        origin = replace(self._start.point, lower=leg.bounds[0], upper=leg.bounds[1])
        rise = float(np.diff(leg.export_mw)[0])
        held_rise = rise - float(np.diff(leg.shift_mw)[0])
        share, shares = (export_mw - leg.export_mw[0]) / rise if rise else 0.0, []
        for _ in range(MOST_BLENDS):
            shares.append(share := float(np.clip(share, 0, 1)))
            trial = self._search.tried(
                origin.towards(leg.mw[0] + share * np.diff(leg.mw, axis=0)[0])
            )
            yield trial
            if abs(missed := export_mw - trial.export_mw) <= 10 * CONFIRMED:
                break
            share = float(np.clip(share + missed / (held_rise or np.inf), 0, 1))
            if min(abs(share - other) for other in shares) < 1e-4:
                break
        if not self._search.keeps_limits(trial, 0.9) or abs(missed) > self._miss_mw:
            yield from (self._search.tried(origin.towards(mw)) for mw in leg.mw)

    def _off_path(self, export_mw: float) -> Trial | None:
        start = self._start
        return self._search.confirmed(start, Margins([start.shift]), export_mw, self._miss_mw)

    def _cheaper(self, blend: Trial, export_mw: float) -> Trial | None:
        """The optimum at this export, if it is confirmed, and also just to either side of it."""
        search = self._search
        miss_mw = max(abs(blend.export_mw - export_mw), CENTRE)
        found = search.confirmed(blend, Margins([blend.shift]), export_mw, miss_mw)
        if found is None or found.point.cost > blend.point.cost:
            return None
        for nudge in 1 - NUDGE, 1 + NUDGE:
            if search.tried(found.point.towards(found.point.mw * nudge)).steps != found.steps:
                return None
        return found


def _to_price(trial: Trial, export_mw: float) -> tuple[Floats, HighsSolver]:
    point, shift = trial.point, trial.shift.copy()
    shift[EXPORT] = export_mw - point.export_mw
    # The point may pass a limit by a hair, and (4) must still count it as feasible.
    lower, upper = np.minimum(point.lower, point.values), np.maximum(point.upper, point.values)
    problem = _shifted(replace(trial, shift=shift), lower + shift, upper + shift)
    return point.mw, HighsSolver(problem, point.basis.binding)


def _shifted(trial: Trial, lower: Floats, upper: Floats) -> FeederProblem:
    """The linear problem that is exact for the true quantities at a trial."""
    tangent = trial.point.tangent
    true = replace(tangent, base=tangent.base + trial.shift)
    return FeederProblem(trial.point.blocks, true, lower, upper)


def _covering(legs: list[Leg]) -> Curve:
    """The convex curve of least area that lies on or above the cost of every leg."""
    from scipy.optimize import linprog

    mw = np.unique(np.concatenate([leg.export_mw for leg in legs]))
    mw = mw[np.append(np.diff(mw) > 10 * CONFIRMED, True)]
    least = np.full(len(mw), -np.inf)
    for leg in legs:
        order = leg.export_mw.argsort()
        (low, high), cost = leg.export_mw[order], leg.cost[order]
        # Where a control makes the export jump, the blend that meets an award lies off the chord.
        jump = abs(np.diff(leg.shift_mw)[0])
        run = abs(np.diff(leg.export_mw - leg.shift_mw)[0])
        lift = abs(cost[1] - cost[0]) * (min(1, jump / run) if run else 1)
        first = min(int(mw.searchsorted(low)), len(mw) - 1)
        within = slice(first, int(mw.searchsorted(high)) + 1)
        chord = np.interp(mw[within], [low, high], cost)
        least[within] = np.maximum(least[within], chord + lift)
    if len(mw) < 3:
        return Curve.below(mw, least)
    # The unknowns are the costs at the points, and then the slopes between them.
    points, widths = len(mw), np.diff(mw)
    rises = sparse.eye_array(points - 1, points, k=1) - sparse.eye_array(points - 1, points)
    bends = sparse.eye_array(points - 2, points - 1) - sparse.eye_array(points - 2, points - 1, k=1)
    solved = linprog(
        np.concatenate([np.append(widths, 0) + np.append(0, widths), np.zeros(points - 1)]),
        A_ub=sparse.hstack([sparse.csr_array((points - 2, points)), bends]),
        b_ub=np.zeros(points - 2),
        A_eq=sparse.hstack([rises, sparse.diags_array(-widths)]),
        b_eq=np.zeros(points - 1),
        bounds=[*((each, None) for each in least), *[(None, None)] * (points - 1)],
    )
    curve = Curve.below(mw, solved.x[:points] if solved.success else least)
    short = (least - np.interp(mw, curve.mw, curve.cost)).max()
    return Curve(curve.mw, curve.cost + max(short, 0.0))
