import json
from datetime import timedelta
from decimal import Decimal

import pytest
from sqlalchemy import select

from gridseam import InputError
from gridseam.contracts.exchange import DSO_TAKES
from gridseam.service.storage.tables import MessageRow
from tests.iso.api.markets import NOON, TWO_UNITS, bid, grid_file, offer

STEP = timedelta(minutes=5)
RELEASED_FIELDS = {"feeder", "interval", "mw", "lmp", "default_bid"}


def pushed(iso):
    """The first award of each push, which waits because the DSO's address only refuses it."""
    with iso.service.database.read() as db:
        bodies = db.scalars(select(MessageRow.body).order_by(MessageRow.id))
        return [json.loads(body)["awards"][0] for body in bodies]


def test_a_feeder_pays_only_for_what_it_is_served_and_is_told_only_what_it_takes(start_on_each):
    iso = start_on_each(grid_file({1: 0, 2: 0}, [(1, 5, 20)], [(1, 2, 0)]), interval_seconds=300)
    dso = iso.enrolled("valley", "dso", callback_url=f"{iso.url}/nowhere")
    dso.submit_bids([bid(points=[[-9, 0]])], takes=[*DSO_TAKES, "something later"])
    iso.operator.clear(NOON)
    assert iso.balances() == {"@generators": "4166.67", "valley": "-4166.67"}
    assert [a.shortage_mw for a in iso.operator.awards(NOON)] == [0, 4]

    iso.operator.clear(NOON + STEP)
    dso.submit_bids([bid(interval=NOON + 2 * STEP, points=[[-9, 0]])])
    iso.operator.clear(NOON + 2 * STEP)
    first, by_default, rolled_back = pushed(iso)
    assert (first["mw"], first["shortage_mw"], first["amount"]) == (-5, 4, "-4166.67")
    assert (by_default["shortage_mw"], by_default["amount"]) == (4, "-4166.66")
    assert (rolled_back.keys(), rolled_back["mw"]) == (RELEASED_FIELDS, -5)
    assert all(iso.operator.replay(NOON + step * STEP).matches for step in range(3))


def test_the_smallest_generator_and_feeder_are_paid(start_iso):
    # 5 kW for an hour at 10.8 $/MWh are 5.4 cents, and each interval's are under half a cent.
    iso = start_iso(grid_file({1: 0, 2: 1}, [(1, 5, 10.8)], [(1, 2, 0)]), interval_seconds=300)
    acme, new, old = (iso.enrolled(*who) for who in PARTIES)
    iso.operator.register_generator("roof", "acme", 2)
    acme.post_offers([offer("roof", (0.005, 0))])
    new.submit_bids([bid(points=[[0.005, 0]])], takes=DSO_TAKES)
    old.submit_bids([bid("south", points=[[0.005, 0]])])
    starts = [NOON + step * STEP for step in range(12)]
    for start in starts:
        assert iso.operator.clear(start).settlement_rules == 2
        iso.operator.post_readings(start, [{"resource": "roof", "mw": 0.01}])
    paid = {account: Decimal(amount) for account, amount in iso.balances().items()}
    assert abs(paid["acme"] - Decimal("0.108")) < Decimal("0.01")
    assert abs(paid["new"] - Decimal("0.054")) < Decimal("0.01")
    assert paid["new"] == sum(new.feeder_awards(start)[0].amount for start in starts)
    assert paid["old"] == sum(paid.values()) == 0
    for start in starts:
        iso.operator.post_readings(start, [{"resource": "north", "mw": 0.01}])
    assert abs(Decimal(iso.balances()["new"]) - paid["new"] - Decimal("0.054")) < Decimal("0.01")
    assert all(iso.operator.replay(start).matches for start in starts)


PARTIES = ("acme", "generator"), ("new", "dso"), ("old", "dso")


def test_an_award_names_the_ramp_that_it_breaks(start_iso):
    iso = start_iso(grid_file({1: 0, 2: 200}, [(1, 300, 50)], [(1, 2, 0)]), interval_seconds=300)
    acme = iso.enrolled("acme", "generator")
    ramps = {"ramp_up_mw_per_minute": 2, "ramp_down_mw_per_minute": 2}
    iso.operator.register_generator("coal", "acme", 2, **ramps)
    found = []
    for step, (least, most) in enumerate([(0, 40), (150, 160), (0, 1), (0, 99)]):
        acme.post_offers([{"generator": "coal", "points": [[least, 0], [most, 100]]}])
        report = iso.operator.clear(NOON + step * STEP)
        (award,) = acme.awards(NOON + step * STEP)
        found.append((award.mw, award.beyond_ramp_mw, any("ramp" in n for n in report.notes)))
    assert found == [(40, 0, False), (150, 100, True), (1, -139, True), (11, 0, False)]


def test_a_reading_in_the_wrong_unit_is_refused_unless_confirmed(start_iso):
    iso = start_iso(TWO_UNITS)
    iso.enrolled("valley", "dso").submit_bids([bid()])
    iso.operator.schedule_outage("repair", NOON, generator="gen2")
    iso.operator.clear(NOON)
    before = iso.balances()
    for resource, mw in ("gen1", 49_900), ("gen2", 5000), ("north", 100), ("north", -100):
        with pytest.raises(InputError, match="confirm=true"):
            iso.operator.post_readings(NOON, [{"resource": resource, "mw": mw}])
    table = b"resource,mw\nnorth,100\n"
    with pytest.raises(InputError, match="line 2"):
        iso.operator.upload_readings(table, NOON)
    assert iso.operator.post_readings(NOON, [{"resource": "gen2", "mw": 90}]) == 1
    assert iso.balances() == before | {"@imbalance": "0.00"}
    assert iso.operator.upload_readings(table, NOON, confirm=True) == 1
    assert iso.operator.upload_readings(table, NOON) == 0
    assert iso.balances()["valley"] == "2000.00"
