"""Reserves in a study under `ac`, an interval at a time, from the best day for energy alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridseam_dso.market.day.ac import under
from gridseam_dso.market.day.lossless import Outcome
from gridseam_dso.market.day.programme import Horizon
from gridseam_dso.market.day.reserves import DayReserves, Priced
from gridseam_dso.market.reserves.awards import price_reserves
from gridseam_dso.market.reserves.columns import stock_of
from gridseam_dso.market.reserves.solving import Aim, Confirmed, confirm
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.market.solvers.iterate import Point
from gridseam_dso.studies.days import Day


def under_ac(
    day: Day,
    offers: Sequence[Offer],
    reserves: DayReserves,
    horizon: Horizon,
    idle: Sequence[Point],
    alone: Sequence[Outcome],
) -> list[Priced]:
    """Batteries and daily limits keep their schedule, and hold the reserves that it leaves."""
    assert day.reserve_prices is not None
    energy, found = horizon.energy, []
    ends = energy.states_of_charge(np.array([each.mw for each in alone]), day.hours)
    states = np.vstack([[battery.initial_mwh for battery in energy.batteries], ends])
    owners = [at for at, offer in enumerate(offers) if offer.managed]
    for at, outcome in enumerate(alone):
        own, most = reserves.by_hour[at], np.full((2, len(offers)), np.inf)
        for owner, battery, both in zip(
            owners, energy.batteries, states[at : at + 2].T, strict=True
        ):
            low, high = (stock_of(replace(battery, initial_mwh=mwh)) for mwh in np.sort(both))
            most[:, owner] = low.up_mwh, high.down_mwh
        own = replace(own, most=np.minimum(own.most, most[1 * (own.way < 0), own.offer]))
        blocks, none = outcome.stage.problem.blocks, np.zeros(len(own))
        start = under(idle[at], outcome.stage.problem).towards(outcome.mw)
        # Merit order nets a battery's charging against its discharging, so only its net is pinned.
        lower, upper = np.where(energy.tied, start.mw, [blocks.lower, blocks.upper])
        start = replace(start, blocks=replace(blocks, lower=lower, upper=upper))
        prices = day.lmp[at], day.reserve_prices[at, 0], day.reserve_prices[at, 1]
        best = confirm(start, own, none, Aim(prices)) or Confirmed(start, none, [])
        columns = np.append(np.where(energy.tied, outcome.mw, best.point.mw), best.held)
        found.append(
            Priced(columns, best.point.export_mw, *price_reserves(best.problem(own), *prices))
        )
    return found
