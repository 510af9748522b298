"""Days dispatched and priced: the work that one worker does."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam.errors import SolveError
from gridseam_dso.market.day.ac import ac_day
from gridseam_dso.market.day.dense import MOST_ENTRIES, DenseProblem, matrix_of
from gridseam_dso.market.day.energy import EnergyLimits
from gridseam_dso.market.day.live import with_live_controls
from gridseam_dso.market.day.lossless import Outcome, lossless_day
from gridseam_dso.market.day.programme import Horizon
from gridseam_dso.market.day.reserves import DayReserves
from gridseam_dso.market.envelopes import around_dispatch
from gridseam_dso.market.limits.relaxation import relaxed_limits
from gridseam_dso.market.pricing import binding_limits, least_shadow_prices
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import Block, FeederRules, Offer
from gridseam_dso.market.results import BindingLimit, RelaxedLimit
from gridseam_dso.market.solvers.iterate import Point
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.network import Network
from gridseam_dso.network.physics.lindistflow import linearise
from gridseam_dso.network.physics.linearisation import EXPORT
from gridseam_dso.studies.days import Day
from gridseam_dso.studies.reserves import under_ac

Binding = list[tuple[float, BindingLimit]]


@dataclass(frozen=True, eq=False)
class SolvedDay:
    first: int
    by_interval: dict[str, Floats]
    """By the name that each has in a `Study`."""
    by_resource: dict[str, Floats]
    binding: Binding
    """Each with the hours of its interval; likewise `relaxed`."""
    relaxed: list[tuple[float, RelaxedLimit]]
    wasting_hours: float
    """In which some battery both charges and discharges."""


@dataclass(eq=False)
class _OnNetwork:
    """What all intervals with the same taps share."""

    whole: Blocks
    nothing: Blocks
    """With no MW available."""
    rows: dict[int, Floats] = field(default_factory=dict)
    matrix: Floats | None = None


class DaySolver:
    def __init__(self, offers: Sequence[Offer], rules: FeederRules) -> None:
        self._offers, self._rules = offers, rules
        self._networks: dict[Network, _OnNetwork] = {}
        self._energy: EnergyLimits | None = None
        self._windowed = [
            at
            for at, offer in enumerate(offers)
            if np.isfinite([offer.min_injection_mw, offer.max_injection_mw]).any()
        ]

    def blocks(self, day: Day, at: int) -> Blocks:
        """The offers as they are available in one interval."""
        feeder = day.settled[at]
        whole, nothing = self._on(feeder).whole, self._on(feeder).nothing
        share = day.shares[at, whole.offer]
        lower = share * whole.lower + (1 - share) * nothing.lower
        upper = share * whole.upper + (1 - share) * nothing.upper
        for offer in self._windowed:
            if (own := float(day.shares[at, offer])) != 1:
                alone = Blocks.of(feeder, [available(self._offers[offer], own)])
                lower[whole.offer == offer], upper[whole.offer == offer] = alone.lower, alone.upper
        return replace(whole, lower=lower, upper=upper)

    def problem(self, day: Day, at: int) -> FeederProblem:
        """One interval on the lossless model, under the limits as stated."""
        network, shared = linearise(day.feeder(at), self._rules), self._on(day.settled[at])
        parts = self.blocks(day, at), network, network.limits.lower, network.limits.upper
        if len(network.base) * len(shared.whole.price) > MOST_ENTRIES:
            return FeederProblem(*parts, shared.rows)
        if shared.matrix is None:
            shared.matrix = matrix_of(FeederProblem(*parts))
        return DenseProblem(*parts, firm=network.base, matrix=shared.matrix)

    def horizon(self, day: Day) -> Horizon:
        if self._energy is None:
            self._energy = EnergyLimits.of(self._offers, self._on(day.settled[0]).whole)
        return Horizon(day.hours, day.lmp, self._energy)

    def solve(self, day: Day) -> SolvedDay:
        rules, horizon, intervals = self._rules, self.horizon(day), range(len(day))
        self._check_daily_limits(day, horizon.energy)
        try:
            if rules.model == "ac":
                idle = [Point.idle(day.feeder(at), rules, self.blocks(day, at)) for at in intervals]
                outcomes = ac_day(idle, horizon, rules.overload_price)
                if rules.controls == "live" and day.settled[0].script:
                    outcomes = [
                        with_live_controls(held, day.feeder(at), rules, horizon.energy.tied, lmp)
                        for at, (held, lmp) in enumerate(zip(outcomes, day.lmp, strict=True))
                    ]
            else:
                problems = [self.problem(day, at) for at in intervals]
                idle, outcomes = [], lossless_day(problems, horizon, rules.overload_price)
            if day.reserve_prices is not None:
                solved = self._with_reserves(day, day.reserve_prices, idle, outcomes)
            else:
                solved = self._summed(day, outcomes, *self._priced(day, outcomes))
            return self._with_envelopes(day, outcomes, solved) if rules.envelopes else solved
        except SolveError as error:
            raise SolveError(f"{day.date}: {error}") from None

    def _on(self, feeder: Feeder) -> _OnNetwork:
        if feeder.network not in self._networks:
            nothing = Blocks.of(feeder, [available(offer, 0.0) for offer in self._offers])
            self._networks[feeder.network] = _OnNetwork(Blocks.of(feeder, self._offers), nothing)
        return self._networks[feeder.network]

    def _check_daily_limits(self, day: Day, energy: EnergyLimits) -> None:
        limited = [offer for offer in self._offers if offer.daily_mwh is not None]
        if limited and (self._windowed or any(offer.kind == "renewable" for offer in limited)):
            idle = [self.blocks(day, at).idle for at in range(len(day))]
            energy.check_forced(day.hours @ idle, day.date)

    def _with_reserves(
        self, day: Day, paid: Floats, idle: list[Point], outcomes: list[Outcome]
    ) -> SolvedDay:
        """Under the limits that held for energy alone. `outcomes` get the new dispatch."""
        horizon, problems = self.horizon(day), [outcome.stage.problem for outcome in outcomes]
        offered = [self._offers] * len(day), [problem.blocks for problem in problems]
        reserves = DayReserves.of(*offered, horizon.energy)
        assert reserves is not None
        if idle:
            best = under_ac(day, self._offers, reserves, horizon, idle, outcomes)
        else:
            best = reserves.best(problems, horizon, paid)
        mw, held = np.split(
            np.array([each.columns for each in best]), [len(outcomes[0].mw)], axis=1
        )
        prices, spans, binding = np.zeros_like(mw), np.zeros((2, len(day))), []
        for at, (each, outcome) in enumerate(zip(best, outcomes, strict=True)):
            outcomes[at] = replace(outcome, mw=mw[at], export_mw=each.export_mw)
            blocks, relief = problems[at].blocks, outcome.stage.relief
            at_ports = (
                day.lmp[at] + each.energy.parts.sum(axis=0) + (0 if relief is None else relief)
            )
            prices[at] = blocks.per_mw(at_ports[None, blocks.ports])
            spans[:, at] = np.quantile(at_ports.real[day.settled[at].ports.listed], [0, 1])
            binding += [(float(day.hours[at]), limit) for limit in each.energy.binding_limits]
        solved, first = self._summed(day, outcomes, prices, spans, binding), reserves.by_hour[0]
        sizes = np.array([first.by_offer(row) for row in held]).round(12) + 0.0
        earned = day.hours @ (sizes * [each.reserves for each in best]).sum(axis=1)
        solved.by_interval["cost"] += held @ first.price
        solved.by_interval.update(up_mw=sizes[:, 0], down_mw=sizes[:, 1])
        solved.by_resource["offer_costs"] += sum(first.by_offer(day.hours @ held * first.price))
        solved.by_resource["payments"] += earned
        solved.by_resource["reserve_payments"] = earned
        return solved

    def _with_envelopes(self, day: Day, outcomes: list[Outcome], solved: SolvedDay) -> SolvedDay:
        none = np.zeros((len(day), len(self._offers)))
        held = np.stack([solved.by_interval.get(way, none) for way in ("up_mw", "down_mw")], axis=1)
        ends = [
            around_dispatch(day.feeder(at), self._rules, outcome.priced, outcome.mw, held[at])
            for at, outcome in enumerate(outcomes)
        ]
        solved.by_interval["envelopes_mw"] = np.transpose(ends, (0, 2, 1))
        return solved

    def _priced(self, day: Day, outcomes: list[Outcome]) -> tuple[Floats, Floats, Binding]:
        """The price of each block, the lowest and highest of any node, and the limits that bind."""
        has_mw = ~self._on(day.settled[0]).whole.is_mvar
        prices, spans = day.lmp[:, None] * has_mw, np.tile(day.lmp, (2, 1))
        binding, duals = [], {}
        for at, outcome in enumerate(outcomes):
            hours = float(day.hours[at])
            duals[at] = least_shadow_prices(outcome.priced, outcome.optimum, float(day.lmp[at]))
            binding += [(hours, limit) for limit in binding_limits(outcome.priced, *duals[at])]
        for group in self._priced_together(day, outcomes, duals):
            problem, ports = outcomes[group[0]].priced, day.settled[group[0]].ports
            weights = np.zeros((len(group), len(problem.lower)))
            for row, at in zip(weights, group, strict=True):
                row[duals[at][0]] = duals[at][1]
                row[EXPORT] += day.lmp[at]
            at_ports = problem.network.sensitivities(sparse.csr_array(weights))
            for row, at in zip(at_ports, group, strict=True):
                row += 0 if outcomes[at].stage.relief is None else outcomes[at].stage.relief
            prices[group] = problem.blocks.per_mw(at_ports[:, problem.blocks.ports])
            listed = at_ports.real[:, ports.listed]
            spans[:, group] = listed.min(axis=1), listed.max(axis=1)
        return prices, spans, binding

    def _summed(
        self, day: Day, outcomes: list[Outcome], prices: Floats, spans: Floats, binding: Binding
    ) -> SolvedDay:
        whole, energy = self._on(day.settled[0]).whole, self.horizon(day).energy
        has_mw, mw = 1.0 * ~whole.is_mvar, np.array([outcome.mw for outcome in outcomes])
        relaxed = [
            (hours, limit)
            for hours, outcome in zip(day.hours.tolist(), outcomes, strict=True)
            for limit in relaxed_limits(outcome.stage.problem)
        ]
        own = 1.0 * (whole.offer[:, None] == np.arange(len(self._offers)))
        is_demand = np.array([offer.kind == "demand" for offer in self._offers], bool)[whole.offer]
        bounds = [outcome.priced.blocks for outcome in outcomes]
        most = np.array([np.where(is_demand, -each.lower, each.upper) for each in bounds])
        with_mw = own * has_mw[:, None]
        by_interval = {
            "export_mw": np.array([outcome.export_mw for outcome in outcomes]),
            "cost": mw @ whole.price,
            "lowest_price": spans[0],
            "highest_price": spans[1],
            "injection_mw": (mw @ with_mw).round(12) + 0.0,
            "mvar": (mw @ (own - with_mw)).round(12) + 0.0,
            "available_mw": most @ with_mw,
            "price": prices @ with_mw / np.maximum(with_mw.sum(axis=0), 1),
            "state_of_charge_mwh": energy.states_of_charge(mw, day.hours).round(12) + 0.0,
        }
        by_resource = {
            "payments": day.hours @ (prices * mw) @ own,
            "offer_costs": day.hours @ (whole.price * mw) @ own,
        }
        wasting = float(day.hours @ energy.wastes(mw))
        return SolvedDay(day.first, by_interval, by_resource, binding, relaxed, wasting)

    def _priced_together(
        self, day: Day, outcomes: list[Outcome], duals: dict[int, tuple[list[int], Floats]]
    ) -> list[list[int]]:
        """The intervals whose prices are not simply the LMP, by the factorisation they share."""
        if self._rules.model == "ac":
            return [[at] for at in range(len(day))]
        groups: dict[Network, list[int]] = {}
        for at, outcome in enumerate(outcomes):
            if duals[at][0] or outcome.stage.relief is not None:
                groups.setdefault(day.settled[at].network, []).append(at)
        return list(groups.values())


def solve_days(days: Sequence[Day], offers: Sequence[Offer], rules: FeederRules) -> list[SolvedDay]:
    return list(map(DaySolver(offers, rules).solve, days))


def available(offer: Offer, share: float) -> Offer:
    """Each block at this share of its MW. A must-run minimum that is out of reach gives way."""

    def scaled(blocks: tuple[Block, ...]) -> tuple[Block, ...]:
        return tuple(Block(block.mw * share, block.price) for block in blocks)

    return replace(offer, blocks=scaled(offer.blocks), charge_blocks=scaled(offer.charge_blocks))
