"""The promise of a bid of plans, on seeded days whose hours all differ."""

import numpy as np
import pytest

from gridseam_dso import bid_day, dispatch_day
from gridseam_dso.market.lossless import stated_problem
from gridseam_dso.market.resources.blocks import Blocks
from tests.dso.market.day.days import cleared, random_day, with_reserves

CASES = [
    pytest.param(seed, reserves, marks=[pytest.mark.long] * (seed != 1 + reserves))
    for seed in range(10)
    for reserves in (False, True)
]


@pytest.mark.parametrize(("seed", "reserves"), CASES)
def test_any_blend_that_the_stores_allow_is_dispatched_at_no_more_than_its_cost(seed, reserves):
    style = "overloaded" if seed % 3 == 0 else "plain"
    hours = random_day(seed, batteries=[3, 12][seed % 2], count=4, style=style)
    hours = with_reserves(hours, seed) if reserves else hours
    bid, random = bid_day(hours, plans=8), np.random.default_rng(seed)
    assert len(bid.stores) <= 8
    for noise in None, random, random:
        lmp, (up_price, down_price) = random.normal(20, 40, 4), random.uniform(0, 30, (2, 4))
        mw, cost, up_mw, down_mw = cleared(bid, lmp, noise, up_price, down_price)
        prices = {"up_price": up_price, "down_price": down_price} if reserves else {}
        day = dispatch_day(hours, mw, lmp, up_mw=up_mw, down_mw=down_mw, **prices)

        assert day.cost <= cost.sum() + 1e-5
        for at, (hour, result) in enumerate(zip(hours, day.intervals, strict=True)):
            assert result.relaxed_limits == bid.relaxed_limits[at]
            assert exported_within_limits(hour, result) == pytest.approx(mw[at], abs=1e-6)
            held = np.sum([(award.up_mw, award.down_mw) for award in result.awards], axis=0)
            assert held == pytest.approx([up_mw[at], down_mw[at]], abs=2e-6)
        check_energy(hours, day)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_under_ac_a_blend_is_confirmed_by_power_flow(seed):
    hours = random_day(seed, count=3, model="ac", balanced=False)
    bid, random = bid_day(hours, plans=5), np.random.default_rng(seed)
    for noise in None, random:
        mw, cost, *_ = cleared(bid, lmp := random.normal(20, 40, 3), noise)
        day = dispatch_day(hours, mw, lmp)
        assert [each.export_mw for each in day.intervals] == pytest.approx(mw, abs=1e-4)
        assert day.cost <= cost.sum() + 1e-2
        assert all(each.ac_check.passed for each in day.intervals)
        check_energy(hours, day)


def exported_within_limits(hour, result):
    """From the awards alone, with each limit at its worst call of the reserves."""
    blocks = Blocks.of(hour.feeder, hour.offers)
    problem = stated_problem(hour.feeder, hour.rules, blocks)
    each = np.eye(len(blocks.offer))[:, np.unique(blocks.offer, return_index=True)[1]]
    slopes = problem.quantities(each) - problem.base[:, None]
    mw, up, down = np.array([(a.injection_mw, a.up_mw, a.down_mw) for a in result.awards]).T
    assert (mw + up <= blocks.totals(blocks.upper)[0] + 1e-7).all()
    assert (mw - down >= blocks.totals(blocks.lower)[0] - 1e-7).all()
    values, calls = problem.base + slopes @ mw, np.array([slopes * up, -slopes * down])
    least, most = values + calls.min(axis=0).sum(axis=1), values + calls.max(axis=0).sum(axis=1)
    lower, upper, names = problem.lower.copy(), problem.upper.copy(), problem.network.limits.names
    for relaxed in result.relaxed_limits:
        at, held = names.index(relaxed.name), relaxed.held_at ** (1 + (relaxed.unit == "pu"))
        lower[at], upper[at] = min(lower[at], held), max(upper[at], held)
    assert (lower - 1e-6 <= least).all()
    assert (most <= upper + 1e-6).all()
    return values[0]


def check_energy(hours, day):
    rows = [{row["resource"]: row for row in day.awards(at)} for at in range(len(hours))]
    for name, offer in {offer.resource: offer for hour in hours for offer in hour.offers}.items():
        mw, up, down = np.array(
            [
                [row.get(name, {}).get(key, 0) for row in rows]
                for key in ("injection_mw", "up_mw", "down_mw")
            ]
        )
        if offer.daily_mwh is not None:
            assert abs(mw).sum() <= offer.daily_mwh + 1e-7
        if own := offer.managed:
            states = np.append(own.initial_mwh, day.state_of_charge_mwh[name])
            most_gain = -mw * np.where(mw > 0, 1 / own.discharge_efficiency, own.charge_efficiency)
            assert (np.diff(states) <= most_gain + 1e-7).all()
            assert states[-1] >= own.initial_mwh - 1e-7
            for ends in states[:-1], states[1:]:
                assert (ends - up / own.discharge_efficiency >= own.min_mwh - 1e-7).all()
                assert (ends + down * own.charge_efficiency <= own.capacity_mwh + 1e-7).all()
