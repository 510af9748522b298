"""From each hour's offers and rules to the one day that its bid and its dispatch both solve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam.errors import InputError
from gridseam_dso.market.bidding import DEFAULT_RULES
from gridseam_dso.market.day.ac import ac_day
from gridseam_dso.market.day.energy import EnergyLimits
from gridseam_dso.market.day.lossless import Outcome, lossless_day
from gridseam_dso.market.day.programme import Horizon
from gridseam_dso.market.day.reserves import DayReserves
from gridseam_dso.market.limits.curtailment import claimed_mw
from gridseam_dso.market.limits.overloads import Relief
from gridseam_dso.market.lossless import stated_problem
from gridseam_dso.market.opening import Posed, admit
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.market.solvers.iterate import Point
from gridseam_dso.network.feeder import Feeder

LAST_RESORT = 1e3
"""How much dearer than any other MW a tied one counts in the safe schedule."""


@dataclass(frozen=True, eq=False)
class Hour:
    """One interval of a day: the feeder at its load then, and the offers and rules that hold."""

    start: datetime
    feeder: Feeder
    offers: Sequence[Offer]
    rules: FeederRules = DEFAULT_RULES
    hours: float = 1.0
    """Its length."""

    @property
    def inputs(self) -> object:
        """Equal for hours that differ only in their start."""
        feeder, loads = self.feeder, self.feeder.loads
        at_load = feeder.network, feeder.load_scale, loads.power.tobytes(), loads.port.tobytes()
        return at_load, tuple(self.offers), repr(self.rules), self.hours


@dataclass(frozen=True, eq=False)
class TiedDay:
    """Hours that stored energy or a daily limit ties together. All have the same columns."""

    hours: Sequence[Hour]
    """Each with an offer for every resource of the day, in one order."""
    energy: EnergyLimits
    posed: list[Posed]
    safe: list[Outcome]
    """The dispatch nearest to idle that keeps the limits. What it must relax stays relaxed."""
    idle: list[Point]
    """Under `ac`, each hour's power flow with only what must run."""
    reserves: DayReserves | None

    @classmethod
    def of(cls, given: Sequence[Hour]) -> Self | None:
        """None if nothing ties them."""
        resources = _resources(given)
        if not any(offer.managed or offer.daily_mwh is not None for offer in resources.values()):
            return None
        made = {hour.inputs: hour for hour in given}
        admitted = {key: _admitted(hour) for key, hour in made.items()}
        own = {key: Blocks.of(made[key].feeder, offers) for key, offers in admitted.items()}
        in_line = _aligned(resources, [*admitted.values()], [*own.values()])
        aligned = dict(zip(made, in_line, strict=True))
        blocks = [aligned[hour.inputs] for hour in given]
        lengths = np.array([hour.hours for hour in given])
        widest = replace(blocks[0], lower=np.min([each.lower for each in blocks], axis=0))
        energy = EnergyLimits.of(list(resources.values()), widest)
        energy.check_forced(lengths @ [each.idle for each in blocks], f"{given[0].start:%Y-%m-%d}")
        hours = [
            replace(hour, offers=[*(resources | {o.resource: o for o in hour.offers}).values()])
            for hour in given
        ]

        effort = np.where(energy.tied, LAST_RESORT, 1.0)
        shy = [replace(each, price=np.where(each.lower < 0, -effort, effort)) for each in blocks]
        horizon, pairs = Horizon(lengths, 0 * lengths, energy), list(zip(hours, shy, strict=True))
        if given[0].rules.model == "ac":
            idle = [Point.idle(hour.feeder, hour.rules, each) for hour, each in pairs]
            safe = ac_day(idle, horizon)
        else:
            problems = [stated_problem(hour.feeder, hour.rules, each) for hour, each in pairs]
            idle, safe = [], lossless_day(problems, horizon)
        reserves = None if idle else DayReserves.of([h.offers for h in hours], blocks, energy)
        return cls(hours, energy, list(map(_posed, hours, blocks, safe)), safe, idle, reserves)

    @property
    def lengths(self) -> Floats:
        return np.array([hour.hours for hour in self.hours])

    def linear(self, at: int) -> FeederProblem:
        """An hour's problem. Under `ac`, the one that is exact at the safe dispatch."""
        return replace(self.safe[at].priced, blocks=self.posed[at].problem.blocks)


def _resources(hours: Sequence[Hour]) -> dict[str, Offer]:
    """Each resource's first offer."""
    if not hours:
        raise InputError.at("hours", "a day needs at least one")
    if len({hour.rules.model for hour in hours}) > 1:
        raise InputError.at("model", "must be the same in every hour of a day")
    first: dict[str, Offer] = {}
    for hour in hours:
        for offer in hour.offers:
            known = first.setdefault(offer.resource, offer)
            if (known.managed, known.daily_mwh) != (offer.managed, offer.daily_mwh):
                cause = f"its stored energy or daily_mwh changes at {hour.start.isoformat()}"
                raise InputError.at(offer.resource, f"{cause}, and must hold for the whole day")
    return first


def _admitted(hour: Hour) -> list[Offer]:
    """As in one interval, forced MW give way where only they would relax a limit."""
    others = [offer for offer in hour.offers if not offer.managed]
    if hour.rules.curtailment_prices and any(map(claimed_mw, others)):
        others = admit(hour.feeder, others, replace(hour.rules, controls="held"))[1]
    return others + [offer for offer in hour.offers if offer.managed]


def _aligned(
    resources: dict[str, Offer], offers: list[list[Offer]], blocks: list[Blocks]
) -> list[Blocks]:
    """Each hour's blocks among the whole day's. One that an hour lacks has no MW then."""
    names = []
    for offered, own in zip(offers, blocks, strict=True):
        firsts = np.unique(own.product, return_index=True, return_inverse=True)
        nth = np.arange(len(own.price)) - firsts[1][firsts[2]]
        owners = [offered[at].resource for at in own.offer.tolist()]
        names.append(list(zip(owners, own.is_mvar.tolist(), nth.tolist(), strict=True)))
    columns = {name: at for at, name in enumerate(sorted(set().union(*names)))}
    place = {resource: at for at, resource in enumerate(resources)}
    offer = np.array([place[name[0]] for name in columns], np.intp)
    is_mvar, aligned = np.array([name[1] for name in columns], bool), []
    for own, named in zip(blocks, names, strict=True):
        spread = sparse.eye_array(len(columns), format="csr")[[columns[name] for name in named]]
        price, lower, upper = np.array([own.price, own.lower, own.upper]) @ spread
        connection = (own.connection @ spread).tocsr()
        aligned.append(Blocks(price, lower, upper, offer, is_mvar, own.ports, connection))
    return aligned


def _posed(hour: Hour, blocks: Blocks, safe: Outcome) -> Posed:
    problem, price = replace(safe.stage.problem, blocks=blocks), hour.rules.overload_price
    if price and (relief := Relief.of(problem, price)):
        return Posed(replace(problem, blocks=relief.credited(blocks)), blocks, relief)
    return Posed(problem, blocks, None)
