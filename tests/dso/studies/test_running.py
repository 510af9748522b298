from datetime import datetime

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from gridseam.errors import InputError
from gridseam_dso import FeederRules, Series, bid, dispatch, study
from gridseam_dso.network.physics import powerflow
from gridseam_dso.studies.solving import available
from tests.dso.studies.chain import LOAD, NEW_YORK, R, X, chain, offers, prices
from tests.shared.service import tasks

MIXED = (
    "sun,renewable,4,3,0",
    "engine,generator,3,0.5,35",
    "battery,storage,4,0.6,,2,0.5,2,0.8,0.2,0.95,0.9",
    "fleet,demand,3,0.8,60,,,,,,,,3",
)


def weather(count, first):
    random, hour = np.random.default_rng(3), np.arange(count)
    lmp = prices(25 + 20 * np.sin(hour * np.pi / 12) + random.normal(0, 15, count), first)
    sun = np.sin((hour - 6) * np.pi / 12).clip(0) * random.uniform(0.5, 1, count)
    return lmp, Series(lmp.starts, random.uniform(0.5, 1.1, count), {"sun": sun})


@pytest.mark.parametrize(
    ("month", "count"), [(11, 30 * 24 + 1), pytest.param(3, 31 * 24 - 1, marks=pytest.mark.long)]
)
def test_a_month_with_a_clock_change_has_the_surplus_of_an_independent_model(month, count):
    lmp, series = weather(count, datetime(2030, month, 1, tzinfo=NEW_YORK))
    result = study(chain(0, 0, 1.6), offers(*MIXED), lmp, series)

    sun, engine, fleet, charge, discharge = (cp.Variable(count, nonneg=True) for _ in range(5))
    made = [np.zeros(count), engine - fleet, sun + discharge - charge]
    taken = [series.load * mw - own for mw, own in zip(LOAD, made, strict=True)]
    limits = [sun <= 3 * series.available["sun"], engine <= 0.5, fleet <= 0.8]
    limits += [charge / 0.5 + discharge / 0.6 <= 1, cp.abs(taken[2]) <= 1.6]
    squared = 1.0
    for at in range(3):
        squared -= 2 * (R[at] * sum(taken[at:]) + X[at] * series.load * LOAD[at:].sum() / 3)
        limits += [squared >= 0.95**2, squared <= 1.05**2]
    dates = np.array([start.astimezone(NEW_YORK).day for start in lmp.starts])
    assert {23, 25} & set(np.bincount(dates))
    same_day = dates[:, None] == np.unique(dates)
    gain = 0.95 * charge - discharge / 0.9
    state = 0.8 + np.tril(dates[:, None] == dates) @ gain
    limits += [state >= 0.2, state <= 2, gain @ same_day >= 0, fleet @ same_day <= 3]
    cost = cp.sum(35 * engine - 60 * fleet + 2 * discharge)
    best = cp.Problem(cp.Maximize(-lmp.lmp @ sum(taken) - cost), limits).solve(cp.CLARABEL)

    assert result.surplus == approx(best, rel=1e-6)
    assert (lmp.lmp < 0).any()
    assert {limit.unit for limit in result.limits} == {"pu", "MW"}
    assert result.state_of_charge_mwh["battery"].min() == approx(0.2)


@pytest.mark.parametrize("model", ["lossless", "ac"])
def test_each_interval_is_the_markets_own_dispatch_and_prices(model):
    """The last hour's load breaks a voltage and a rating, which are relaxed as in the market."""
    feeder, rules = chain(0, 0, 1.2), FeederRules(model=model, overload_price=500)
    rows = "a,renewable,4,2,0", "b,renewable,4,1,0", "c,generator,2,1,30,,,,,,,,,0.4,0.2,1"
    lmp, offered = prices([40, -5, 20, 25]), offers(*rows, "d,generator,4,0.05,90")
    shares = {
        "a": np.array([1, 1, 0.1, 0]),
        "b": np.array([1, 1, 0, 0]),
        "c": np.r_[1, 0.5, 0.2, 1],
    }
    series = Series(lmp.starts, np.array([0.5, 1, 0.8, 3.5]), shares)
    result = study(feeder, offered, lmp, series, rules)
    near = {"abs": 1e-6 if model == "lossless" else 0.02}
    for at, price in enumerate(lmp.lmp):
        now = feeder.with_load(series.load[at])
        there = [available(o, shares[o.resource][at]) for o in offered[:3]] + [offered[3]]
        theirs = dispatch(now, there, result.export_mw[at], price, rules)
        assert result.cost[at] == approx(theirs.cost, **near)
        assert result.price[at] == approx([award.price for award in theirs.awards], **near)
        assert result.highest_price[at] == approx(theirs.prices.real.max(), **near)
        if model == "lossless":
            assert result.injection_mw[at] == approx(
                [a.injection_mw for a in theirs.awards], **near
            )
            curve = bid(now, there, rules).curve
            best = curve.mw[np.argmax(price * curve.mw - curve.cost)]
            assert result.export_mw[at] == approx(best, **near)
    assert {limit.name for limit in result.relaxed_limits} == {
        limit.name for limit in theirs.relaxed_limits
    }
    assert {limit.hours for limit in result.relaxed_limits} == {1}


def test_a_limit_is_worth_what_easing_it_gains():
    lmp, offered = prices([30, 10, 50, 40], hours=0.5), offers("engine,generator,4,9,20")
    (limit,) = study(chain(), offered, lmp, rules=FeederRules(vmax=2, substation_mw=1)).limits
    assert (limit.name, limit.hours) == ("export at the substation", 1.5)
    assert limit.worth == approx(0.5 * (10 + 30 + 20))


def test_at_a_negative_price_a_full_battery_charges_and_discharges_by_turns():
    # To stay full, 0.5 * charge = discharge; and charge + discharge = 1.
    result = study(chain(vmin=0.5), offers("b,storage,2,1,,0,1,1,1,0,0.5,1"), prices([-90]))
    assert result.injection_mw.item() == approx(-1 / 3)
    assert "in 1 hours a battery charges for a part" in result.notes[-1]


def test_a_battery_with_no_losses_is_never_said_to_waste_energy():
    result = study(chain(vmin=0.5), offers("b,storage,2,1,,0,,1"), prices([20, 30, 40, 50, 60]))
    assert result.payments == approx([40])
    assert not any("for a part" in note for note in result.notes)


def test_a_feeder_too_large_for_a_dense_matrix_gives_the_same_study(monkeypatch):
    inputs = chain(0, 0, 1.6), offers(*MIXED), *weather(24, datetime(2030, 1, 1, tzinfo=NEW_YORK))
    dense = study(*inputs)
    monkeypatch.setattr("gridseam_dso.studies.solving.MOST_ENTRIES", 0)
    assert study(*inputs).surplus == approx(dense.surplus, rel=1e-9)


def test_energy_left_at_midnight_is_not_carried_over_and_a_note_says_so():
    result = study(chain(), offers("b,storage,2,1,,1,,1"), prices([-10, 50], hours=24))
    assert result.state_of_charge_mwh["b"] == approx([1, 0])
    assert "the 1 MWh more" in result.notes[-1]


def test_a_limit_that_a_batterys_energy_cannot_hold_all_day_is_relaxed():
    battery, rules = offers("b,storage,2,1,,1,,0.3,0.3"), FeederRules(substation_mw=0.8)
    for load, relaxed_hours in ([1, 0.5], []), ([1, 1], [2]):
        lmp = prices([30, 30])
        result = study(chain(), battery, lmp, Series(lmp.starts, np.array(load)), rules)
        assert [limit.hours for limit in result.relaxed_limits] == relaxed_hours
        assert result.export_mw[0] == approx(-0.9 if relaxed_hours else -0.8)


def test_under_ac_a_day_with_storage_keeps_every_limit_in_a_power_flow():
    feeder, offered = chain(), offers(*MIXED)
    lmp = prices([10, 5, 30, 70], hours=6)
    series = Series(lmp.starts, None, {"sun": np.array([0, 1, 0.8, 0])})
    result = study(feeder, offered, lmp, series, FeederRules(model="ac"))
    ports = np.concatenate([feeder.connect(offer.node) for offer in offered])
    flows = [powerflow.solve(feeder, ports, mw.repeat(3) / 3 + 0j) for mw in result.injection_mw]
    voltages = np.array([flow.voltages_pu for flow in flows])
    assert 0.95 - 1e-6 < voltages.min() < voltages.max() == approx(1.05, abs=1e-6)
    assert result.export_mw == approx([flow.export_mw for flow in flows])
    # It empties, fills on sun that would be curtailed, and sells down to where it began.
    assert result.state_of_charge_mwh["battery"][[2, 3]] == approx([2, 0.8], abs=1e-4)
    assert result.hours @ result.injection_mw[:, 3] == approx(-3)


def test_a_daily_limit_below_what_must_run_is_refused():
    with pytest.raises(InputError, match=r"g/daily_mwh: is less than the 2\.4 MWh that must run"):
        study(chain(), offers("g,generator,2,1,30,,,,,,,,2,0.1"), prices([20] * 24))


def test_workers_give_the_same_study_and_progress_rises_to_one():
    lmp, series = weather(72, datetime(2030, 1, 1, tzinfo=NEW_YORK))
    inputs, shares = (chain(), offers(*MIXED), lmp, series), []
    alone, pooled = study(*inputs), study(*inputs, workers=1, progress=shares.append)
    assert np.array_equal(alone.injection_mw, pooled.injection_mw)
    assert alone.limits == pooled.limits
    assert shares == approx([1 / 3, 2 / 3, 1])


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_study():
    lmp, series = weather(72, datetime(2030, 1, 1, tzinfo=NEW_YORK))
    inputs = chain(), offers(*MIXED), lmp, series
    with tasks.dask_cluster(n_workers=1) as cluster:
        remote = study(*inputs, dask_scheduler=cluster.scheduler_address)
    assert remote.surplus == study(*inputs).surplus


def test_in_one_interval_a_managed_battery_is_idle_and_a_warning_says_so(caplog):
    offered = offers(*MIXED[2:])
    curve = bid(chain(vmin=0.5), offered).curve
    assert curve.mw == approx([-1.7, -0.9])
    assert "battery: a battery with a wear_price needs a day's prices" in caplog.text
    assert "fleet: daily_mwh is ignored" in caplog.text


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("b,storage,2,1,30,2,,4", "line 2, price: must be empty"),
        ("b,storage,2,1,,2", "line 2, capacity_mwh: is empty"),
        ("b,storage,2,1,,-2,,4", "line 2, wear_price: must not be negative"),
        ("b,generator,2,1,,2,,4", "line 2, wear_price: is only for storage"),
        ("b,storage,2,1,,2,,4,5", "line 2, initial_mwh: must lie between"),
        ("b,storage,2,1,,2,,4,,,95", "line 2, charge_efficiency: is a share"),
        ("b,storage,2,1,,2,,4,,,,,3", "line 2, daily_mwh: is not for storage"),
        ("d,demand,2,1,50,,,,,,,,-1", "line 2, daily_mwh: must be zero or more"),
    ],
)
def test_a_bad_battery_or_daily_limit_is_refused_by_its_line(row, fault):
    with pytest.raises(InputError, match=fault):
        offers(row)
