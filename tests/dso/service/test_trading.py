import csv
import io
import json

import pytest
from pytest import approx
from sqlalchemy import update
from standardwebhooks.webhooks import Webhook

from gridseam.client import ConflictError
from gridseam.service.storage.tables import EntryRow
from gridseam_dso.store.tables import AwardRow
from tests.dso.service.markets import PAPER_OFFERS, feeder_file, grid_at, offer, resource
from tests.iso.api.markets import HOUR, NOON, PAPER_BID, grid_file
from tests.shared.service.hosting import BOTH_DATABASES, eventually, receiving
from tests.shared.service.tasks import dask_cluster


@pytest.mark.parametrize("database", BOTH_DATABASES, indirect=True)
def test_the_papers_small_example_settles_and_outlives_a_restart(start, database):
    dso = start.linked(**database).with_paper_feeder()
    dso.acme.post_offers(PAPER_OFFERS, NOON)
    dso.trade()
    dso.acme.post_offers(PAPER_OFFERS[:1], NOON + HOUR)
    dso.stop()
    dso, iso = start.dso(**database), dso.iso

    north = dso.operator.feeder_interval(NOON, "north")
    assert [list(point) for point in north.bid.points] == [approx(p) for p in PAPER_BID]
    assert (north.state, north.basis, north.failure) == ("settled", "bid", None)
    assert (north.award_mw, north.lmp) == approx((0.2, 25))
    assert north.dispatch.binding_limits[0].worth == approx(10)
    awards = [(a.mw, a.price, a.payment, a.parts.congestion) for a in dso.operator.awards(NOON)]
    assert awards == [approx((0.1, 25, 2.5, 0)), approx((0.1, 15, 1.5, -10))]
    prices = {(each.node, each.phase): each.real for each in dso.operator.prices(NOON, "north")}
    assert prices == approx({(n, phase): p for n, p in [("1", 25), ("2", 15)] for phase in "abc"})
    assert dso.balances() == {"@iso": "-5.00", "@surplus": "1.00", "acme": "4.00"}
    assert iso.balances()["town"] == "5.00"
    assert [each.resource for each in dso.operator.offers(NOON + HOUR)] == ["DDG1"]
    assert dso.operator.replay(NOON).matches


@pytest.mark.parametrize(("seconds", "paid"), [(300, "83.33"), (900, "250.00"), (3600, "1000.00")])
def test_an_intervals_length_scales_money_and_not_price(start, seconds, paid):
    dso = start.linked(grid_at(20), interval_seconds=seconds).with_paper_feeder()
    dso.acme.post_offers([offer("DDG1", (50, 10))])
    assert dso.trade()["DDG1"].price == approx(20)
    assert dso.balances() == {"@iso": f"-{paid}", "acme": paid}
    dso.assert_books_agree()


def test_one_setting_moves_the_solves_to_a_dask_cluster(start):
    with dask_cluster(processes=False) as cluster:
        dso = start.linked(dask_scheduler=cluster.scheduler_address).with_paper_feeder()
        dso.acme.post_offers(PAPER_OFFERS)
        assert dso.trade()["DDG2"].payment == approx(1.5)
        assert cluster.scheduler.n_tasks == 2
        dso.stop()


def test_a_negative_price_keeps_its_sign_through_settlement(start):
    lines = [(1, 2, 0), (1, 3, 0), (2, 3, 20)]
    triangle = grid_file({1: 0, 2: 0, 3: 100}, [(1, 200, 10), (3, 200, 50)], lines)
    dso = start.linked(triangle).with_paper_feeder(feeder_file(load_mw=1, rating_mw=0))
    dso.operator.register_resources([resource("PV", kind="renewable")])
    dso.acme.post_offers([offer("PV", (0.4, None))])
    assert dso.trade()["PV"].payment == approx(-12)
    assert len(dso.operator.feeder_interval(NOON, "north").bid.points) == 1
    assert dso.balances() == {"@firm-load": "30.00", "@iso": "-18.00", "acme": "-12.00"}


def test_a_feeder_without_offers_bids_one_point_and_settles(start):
    dso = start.linked(grid_at(20)).with_paper_feeder(feeder_file(load_mw=0.05))
    assert dso.trade() == {}
    assert dso.operator.feeder_interval(NOON, "north").bid.points == [approx((-0.05, 0))]
    assert dso.balances() == {"@firm-load": "-1.00", "@iso": "1.00"}


def test_congestion_surplus_goes_back_to_firm_load(start):
    dso = start.linked(grid_at(25)).with_paper_feeder(feeder_file(load_mw=0.2))
    dso.acme.post_offers(PAPER_OFFERS[1:])
    assert dso.trade()["DDG2"].payment == approx(0.3 * 15)
    assert dso.lines("@firm-load") == [("energy", "north", "-3.00"), ("surplus", "north", "1.00")]
    assert dso.operator.statement("@firm-load").items[1].price == approx(5)


def test_the_ledger_sums_to_zero_with_losses(start):
    lossy = feeder_file(load_mw=2, rating_mw=0, impedance=0.1)
    dso = start.linked(grid_at(31.7)).with_paper_feeder(lossy, model="ac")
    dso.acme.post_offers(PAPER_OFFERS)
    assert dso.trade()["DDG2"].parts.losses > 0.5
    assert dso.operator.feeder_interval(NOON, "north").dispatch.ac_check.passed
    assert {e.kind: e.amount for e in dso.operator.statement("@firm-load").items}["surplus"] > 0
    dso.assert_books_agree()


def test_a_lossless_dispatch_that_fails_its_ac_check_is_flagged(start):
    # 1 - 2 * 0.24 * 0.2 = 0.904 is just above 0.95 squared; the losses take it below.
    weak = feeder_file(load_mw=2, rating_mw=0, impedance=0.24)
    dso = start.linked(grid_at(20)).with_paper_feeder(weak)
    dso.trade()
    assert dso.operator.interval(NOON).flagged == 1
    far_end = dso.operator.power_flow(NOON, "north").voltages[-1]
    assert (far_end.node, far_end.vmin) == ("2", 0.95)
    # The two-bus power flow: v = (a + sqrt(a**2 - 4 |z|**2 p**2)) / 2, with a = 0.904.
    assert far_end.pu**2 == approx((0.904 + (0.904**2 - 8 * 0.24**2 * 0.04) ** 0.5) / 2, abs=1e-5)


def test_the_isos_limit_shortens_the_bid_and_firm_load_funds_the_make_whole(start):
    dso = start.dso().with_paper_feeder(feeder_file(load_mw=0.5, rating_mw=0), max_segments=5)
    dso.link(start.iso(grid_at(21), max_segments=1))
    dso.operator.remove_resource("north", "DDG2")
    rival = dso.enrolled("rival")
    dso.operator.register_resources([resource("DDG2", aggregator="rival")])
    dso.acme.post_offers(PAPER_OFFERS[:1])
    rival.post_offers(PAPER_OFFERS[1:])
    awards = dso.trade()
    # One segment at 20 $/MWh clears whole, so the unit that asked 25 runs at 21.
    assert dso.operator.feeder_interval(NOON, "north").bid.error_bound == approx(2.5)
    assert awards["DDG1"].make_whole == approx(2)
    assert ("make_whole", "DDG1", "2.00") in dso.lines("acme")
    assert ("make_whole", "north", "-2.00") in dso.lines("@firm-load")
    dso.assert_books_agree()


def test_a_standing_offer_holds_until_it_is_replaced_or_set_aside(start):
    dso = start.linked(grid_at(30)).with_paper_feeder()
    dso.acme.post_offers([offer("DDG1", (0.2, 40), (0.3, 10))])
    dso.acme.post_offers([offer("DDG1", (9, 10))], NOON + HOUR)
    dso.acme.post_offers([offer("DDG1", (0.1, 10))], NOON + HOUR)
    assert dso.acme.withdraw_offer("DDG1", NOON + 2 * HOUR)
    taken = [[award.mw for award in dso.trade(step).values()] for step in range(4)]
    assert taken == [approx([0.3]), approx([0.1]), [], approx([0.3])]
    assert dso.acme.withdraw_offer("DDG1")
    assert not dso.acme.withdraw_offer("DDG1")
    assert dso.trade(4) == {}


def test_an_intervals_own_load_prevails_over_the_profile(start):
    dso = start.linked(grid_at(20)).with_paper_feeder(feeder_file(load_mw=1, rating_mw=0))
    dso.operator.upload_load_profile("north", b"scale\n0.5\n2\n", period_seconds=7200)
    dso.operator.set_load("north", scale=0.8, loads=[{"node": "1", "mw": 0.1}])
    dso.operator.upload_load("north", b"Node;kW\n2;250,5\n", NOON + 2 * HOUR)
    for step, mw in enumerate([0.45, 1.8, 0.2505]):
        dso.trade(step)
        assert dso.operator.feeder_interval(NOON + step * HOUR, "north").award_mw == approx(-mw)


def test_resources_of_one_name_are_told_apart_by_feeder(start):
    dso = start.linked(grid_at(30)).with_paper_feeder()
    dso.operator.register_feeder("south", feeder_file(), 1)
    table = b"resource,kind,node,mw,price\nDDG1,generator,1,0.7,25\n"
    dso.operator.upload_resources(table, "south", "acme")
    dso.acme.upload_offers(table, feeder="south")
    dso.acme.post_offers([offer("DDG1", (0.5, 25), feeder="north")])
    dso.trade()
    assert {a.feeder: a.mw for a in dso.acme.awards(NOON)} == approx({"north": 0.5, "south": 0.7})


def test_prices_are_exported_in_gridstatus_columns(start):
    dso = start.linked().with_paper_feeder()
    dso.acme.post_offers(PAPER_OFFERS)
    dso.trade()
    heading, *_, far_end = csv.reader(io.StringIO(dso.operator.prices_csv()))
    assert ", ".join(heading) == (
        "Interval Start, Interval End, Market, Location, Location Type, "
        "LMP, Energy, Congestion, Loss"
    )
    assert far_end[:2] == [NOON.isoformat(), (NOON + HOUR).isoformat()]
    assert far_end[3] == "north/2.c"
    assert list(map(float, far_end[5:])) == approx([15, 25, -10, 0])
    assert dso.acme.prices_csv(NOON + HOUR).count("\n") == 1


def test_an_aggregators_webhook_is_signed_and_holds_only_its_own_awards(start):
    dso = start.linked().with_paper_feeder()
    with receiving() as (url, received):
        rival = dso.enrolled("rival", webhook_url=url)
        dso.operator.register_resources([resource("R", "1", aggregator="rival")])
        dso.acme.post_offers(PAPER_OFFERS)
        rival.post_offers([offer("R", (0.05, 1))])
        dso.trade()
        [(headers, body)] = eventually(lambda: received)
    Webhook(rival.signing_secret("rival")).verify(body, headers)
    [award] = json.loads(body)["awards"]
    assert (award["resource"], award["explanation"]["outcome"]) == ("R", "taken")


def test_a_replay_uses_the_frozen_inputs_and_finds_a_changed_record(start):
    dso = start.linked().with_paper_feeder()
    dso.acme.post_offers(PAPER_OFFERS)
    dso.trade()
    dso.operator.register_feeder("north", feeder_file(rating_mw=0.3), 2)
    dso.acme.post_offers([offer("DDG1", (1, 1))])
    assert dso.operator.replay(NOON).matches
    with dso.database.write() as db:
        db.execute(update(AwardRow).filter_by(resource="DDG2").values(price=16))
        db.execute(update(EntryRow).filter_by(account="@surplus").values(cents=99))
    [north] = dso.operator.replay(NOON).feeders
    assert north.differences == ["the award of 'DDG2' differs", "the ledger differs"]


def test_a_removed_feeder_is_retired_at_the_iso_too(start):
    dso = start.linked(grid_at(20)).with_paper_feeder()
    dso.trade()
    with pytest.raises(ConflictError, match="still has resources"):
        dso.operator.remove_feeder("north")
    for name in "DDG1", "DDG2":
        dso.operator.remove_resource("north", name)
    dso.operator.remove_feeder("north")
    assert list(dso.iso.operator.feeders()) == list(dso.operator.feeders()) == []
    assert dso.operator.replay(NOON).matches
