"""Reserves over a day. A managed battery holds the energy to sustain its own for an hour:

    state - up / discharge_efficiency >= min_mwh
    state + down * charge_efficiency  <= capacity_mwh        at both ends of each interval

Each interval's own rows are those of `market/reserves`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam.errors import SolveError
from gridseam_dso.market.day.energy import EnergyLimits
from gridseam_dso.market.day.lossless import shared
from gridseam_dso.market.day.programme import DayProgramme, Horizon
from gridseam_dso.market.pricing import PortPrices
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.reserves.awards import price_reserves
from gridseam_dso.market.reserves.columns import Reserves
from gridseam_dso.market.reserves.problem import ReserveProblem
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.market.solvers.highs import Optimum

NOT_AC = "under ac, a day with batteries or daily limits carries no reserves"
NO_MW = 1e-15
"""Keeps a resource's column in an hour in which it offers no reserve."""


@dataclass(frozen=True, eq=False)
class Priced:
    """An interval of the best day at the ISO's prices."""

    columns: Floats
    export_mw: float
    energy: PortPrices
    reserves: Floats
    """(2, offers): the prices of up and of down."""


@dataclass(frozen=True, eq=False)
class DayReserves:
    by_hour: list[Reserves]
    """All with the same columns."""
    energy: EnergyLimits
    """Over the blocks and then those columns."""

    @classmethod
    def of(
        cls, offers: Sequence[Sequence[Offer]], blocks: Sequence[Blocks], energy: EnergyLimits
    ) -> Self | None:
        """`offers` and `blocks` are each hour's. None if no reserve is offered."""
        floors = NO_MW * np.any([[(o.up_mw, o.down_mw) for o in own] for own in offers], axis=0)
        if not floors.any():
            return None
        by_hour = []
        for own, each in zip(offers, blocks, strict=True):
            padded = [
                replace(offer, up_mw=offer.up_mw or up, down_mw=offer.down_mw or down)
                for offer, (up, down) in zip(own, floors.tolist(), strict=True)
            ]
            by_hour.append(Reserves.of(padded, each))
        first, count = by_hour[0], len(energy.tied)
        is_own = (
            np.flatnonzero([bool(offer.managed) for offer in offers[0]])[:, None] == first.offer
        )
        each_mw = [(1 / b.discharge_efficiency, b.charge_efficiency) for b in energy.batteries]
        needs = is_own * first.by_way[:, None] * np.reshape(each_mw, (-1, 2)).T[..., None]
        up, down = map(sparse.csr_array, np.pad(needs, [(0, 0), (0, 0), (count, 0)]))
        widen = sparse.eye_array(count, count + len(first), format="csr")
        wide = replace(energy, gain=energy.gain @ widen, use=energy.use @ widen, needs=(up, down))
        return cls(by_hour, wide)

    def problems(self, feeders: Sequence[FeederProblem]) -> list[ReserveProblem]:
        return list(map(ReserveProblem.of, feeders, self.by_hour))

    def paid(self, prices: Floats) -> Floats:
        """(hours, 2) prices of up and down, as (hours, columns)."""
        blocks = len(self.energy.tied) - len(first := self.by_hour[0])
        return np.pad(prices @ first.by_way, [(0, 0), (blocks, 0)])

    def best(
        self, feeders: Sequence[FeederProblem], horizon: Horizon, prices: Floats
    ) -> list[Priced]:
        """Each interval is priced alone, with what energy is worth added to its offer prices."""
        problems = self.problems(feeders)
        programme = DayProgramme(problems, replace(horizon, energy=self.energy))
        programme.reprice(horizon.lmp, self.paid(prices))
        if (optima := programme.solve()) is None:
            raise SolveError("the solver found no prices for the day's reserves")
        found = []
        for at, (problem, untied) in enumerate(zip(problems, programme.untied(), strict=True)):
            energy, reserve = problem.split(untied.blocks.price)
            alone = ReserveProblem.of(
                replace(problem.feeder, blocks=replace(problem.feeder.blocks, price=energy)),
                replace(problem.reserves, price=reserve),
                problem.corners.cuts,
            )
            priced = price_reserves(alone, horizon.lmp[at], *prices[at])
            columns = self.shared(problem.earning(*prices[at]), optima[at])
            found.append(Priced(columns, optima[at].export_mw, *priced))
        return found

    def shared(self, problem: ReserveProblem, optimum: Optimum) -> Floats:
        """Equal offers share pro rata, but for the batteries', whose energy the day has placed."""
        is_backed = sum(abs(each).sum(axis=0) for each in self.energy.needs) > 0
        return shared(problem, optimum, self.energy.tied | is_backed)
