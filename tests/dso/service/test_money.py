"""The rules that keep a market honest, through both services, in intervals of five minutes."""

from datetime import timedelta

import pytest

from gridseam.errors import InputError
from tests.dso.service.markets import feeder_file, grid_at, offer, resource
from tests.iso.api.markets import NOON, grid_file

TIMES = [NOON + timedelta(minutes=5 * nth) for nth in range(12)]


def market(start, resources, load_mw=1, rating_mw=2, grid=None, **settings):
    dso = start.linked(grid or grid_at(40), interval_seconds=300, **settings)
    dso.operator.register_feeder("north", feeder_file(load_mw, rating_mw), 2)
    dso.acme = dso.enrolled("acme")
    dso.operator.register_resources(resources)
    return dso


def read(dso, at, confirm=False, **metered):
    readings = [{"interval": at, "resource": name, "mw": mw} for name, mw in metered.items()]
    return dso.operator.post_readings(readings, confirm=confirm)


def paid(dso, at):
    return dso.balances(at, at + timedelta(minutes=5))["acme"]


def test_small_roofs_are_paid_to_the_cent_and_every_interval_replays(start):
    roofs = [f"roof {nth}" for nth in range(200)]
    dso = market(start, [resource(name, kind="renewable") for name in roofs], grid=grid_at(32))
    dso.acme.post_offers([offer(name, (0.0015, 0)) for name in roofs])
    for at in TIMES:
        dso.trade(at)
    assert dso.balances()["acme"] == "9.60"
    dso.assert_books_agree()
    assert all(dso.operator.replay(at).matches for at in TIMES[:3])


def test_output_past_a_limit_or_a_block_earns_nothing_and_flags_the_interval(start, database):
    dso = market(start, [resource("sun", kind="renewable")], **database)
    dso.acme.post_offers([offer("sun", (2.5, 0))], TIMES[0])
    dso.trade(TIMES[0])
    dso.trade(TIMES[1])
    dso.operator.override("north", "Line work", resource="sun")
    dso.trade(TIMES[2])
    for at, due in zip(TIMES, ["10.00", "10.00", "0.00"], strict=False):
        read(dso, at, sun=5)
        assert (paid(dso, at), dso.operator.interval(at).flagged) == (due, 1)
    assert [line.note for line in dso.acme.statement("acme").items if line.note] == [
        "2 MW broke a limit of the feeder: they earn nothing, and pay any charge.",
        "2 MW broke a limit of the feeder: they earn nothing, and pay any charge.",
        "5 MW broke the operator's override: they earn nothing, and pay any charge.",
    ]
    assert "real flow" in dso.operator.feeder_interval(TIMES[1], "north").flags[0]
    read(dso, TIMES[1], sun=1.5)
    assert (paid(dso, TIMES[1]), dso.operator.interval(TIMES[1]).flagged) == ("5.00", 0)


def test_congestion_of_an_aggregators_own_making_is_flagged_and_does_not_pay(start):
    dso = market(start, [resource("peaker"), resource("sham", kind="demand")], 1.5, band_share=0)
    dso.acme.post_offers([offer("peaker", (2, 5000)), offer("sham", (0.6, 9999))], NOON)
    dso.trade()
    read(dso, NOON, peaker=2, sham=0)
    # 0.5 MW bought at 5,000, and 2.5 MW sold back: 1 kW at that price and the rest at 40.
    assert float(paid(dso, NOON)) == pytest.approx((-2500 + 5 + 2.499 * 40) / 12, abs=0.01)
    assert "'acme' must run" in dso.operator.feeder_interval(NOON, "north").flags[0]


def test_make_whole_that_escapes_netting_under_a_second_name_is_flagged(start):
    dso = market(start, [resource("cheap")])
    dso.operator.change_feeder("north", max_segments=1)
    twin = dso.enrolled("twin")
    dso.operator.register_resources([resource("dear", aggregator="twin")])
    dso.acme.post_offers([offer("cheap", (1, -1000))])
    twin.post_offers([offer("dear", (0.1, 10_000))])
    assert dso.trade()["dear"].make_whole == pytest.approx(0.1 * (10_000 - 40))
    (flag,) = dso.operator.feeder_interval(NOON, "north").flags
    assert flag == "make-whole is paid at a rate far above the LMP: 'dear'"


def test_a_removed_resources_reading_is_settled_with_whoever_had_it(start):
    dso = market(start, [resource(name) for name in ("engine", "idle", "sold")])
    dso.acme.post_offers([offer("engine", (0.6, 10))], NOON)
    dso.trade()
    for name in "engine", "idle", "sold":
        dso.operator.remove_resource("north", name)
    dso.operator.register_aggregator("rival")
    dso.operator.register_resources([resource("sold", aggregator="rival")])
    assert read(dso, NOON, engine=0.3, idle=0.3, sold=0.3) == 3
    assert paid(dso, NOON) == "3.00"
    dso.trade(TIMES[1])
    with pytest.raises(InputError, match="no resource 'idle'"):
        read(dso, TIMES[1], idle=0.3)


def test_a_feeder_that_goes_short_pays_only_for_what_it_is_served(start):
    short = grid_file({1: 0, 2: 0}, [(1, 5, 40)], [(1, 2, 0)])
    dso = market(start, [resource("idle")], 9, 0, short)
    dso.trade()
    fared = dso.operator.feeder_interval(NOON, "north")
    assert (fared.award_mw, fared.shortage_mw) == pytest.approx((-5, 4))
    assert fared.flags == ["the grid is short, and 4 MW were not served"]
    assert dso.balances() == {"@firm-load": "-4166.67", "@iso": "4166.67"}
    assert dso.operator.replay(NOON).matches


def test_a_reading_in_kw_is_refused_unless_it_is_confirmed(start):
    dso = market(start, [resource("dawn", max_mw=1), resource("unrated")], 1.8)
    dso.acme.post_offers([offer("dawn", (0.05, 0))], NOON)
    dso.trade()
    table = b"resource,mw\n@head,-1750\ndawn,50\nunrated,300\n"
    with pytest.raises(InputError) as refusal:
        dso.operator.upload_readings(table, NOON, "north")
    assert ["confirm=true" in fault.cause for fault in refusal.value.faults] == [True] * 3
    assert dso.operator.upload_readings(table, NOON, "north", confirm=True) == 3


def test_both_services_carry_the_feeder_heads_fractions_of_a_cent_alike(start):
    dso = market(start, [resource("idle")], 1.5)
    for at in TIMES[:4]:
        dso.trade(at)
    for at in TIMES[2], TIMES[0], TIMES[3], TIMES[1]:  # 1.5 kW come to half a cent.
        dso.operator.post_readings([{"interval": at, "feeder": "north", "mw": -1.5015}])
        dso.iso.operator.post_readings(at, [{"resource": "north", "mw": -1.5015}])
        dso.assert_books_agree()
    assert dso.balances()["@iso"] == "20.02"
