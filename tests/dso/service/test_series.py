from datetime import timedelta
from decimal import Decimal

import pytest

from gridseam.client import LateError
from gridseam.errors import InputError
from tests.dso.service.markets import feeder_file, grid_at, resource
from tests.iso.api.markets import NOON

FIVE = timedelta(minutes=5)


def table(*lines):
    return "\n".join(lines).replace("@", "2030-01-01T").replace("2030-01-01Thead", "@head").encode()


def test_both_markets_trade_on_tables_of_intervals_and_settle_quarter_hour_readings(start):
    dso = start.linked(grid_at(24), interval_seconds=300)
    dso.with_paper_feeder(feeder_file(load_mw=0.2, rating_mw=5))
    operator, acme, iso = dso.operator, dso.acme, dso.iso.operator
    heard = []
    operator.on_warning = acme.on_warning = iso.on_warning = heard.append
    plant = dso.iso.enrolled("plant", "generator")
    iso.register_generator("gen1", "plant")

    # The LMP is 120, 24 and 60 in turn, and DDG2 is awarded 0.6, 0 and 0.3 MW.
    prices = "@12:00Z,1000,120", "@12:05Z,1000,24", "@12:10Z,1000,60", "@12:15Z,1000,60"
    assert plant.upload_offers(table("interval,gen1 mw,gen1 price", *prices)) == 4
    iso.upload_load(table("interval,Bus 2", "@12:00Z,400", "@13:00Z,300"))
    assert [iso.load(NOON + n * FIVE).buses[0].mw for n in (11, 12, 23)] == [400, 300, 300]
    assert not iso.load(NOON + 24 * FIVE).buses and "until 2030-01-01T14:00:00Z" in heard[-1]
    assert len(dso.iso.http.get("/v1/intervals?ahead=3").json()["items"]) == 3
    offers = "DDG2,@12:00Z,0.6,30", "DDG2,@12:05Z,0.6,30", "DDG2,@12:10Z,0.3,30"
    for _ in range(2):
        assert acme.upload_offers(table("resource,interval,mw,price", *offers)) == 3
    loads = table("interval,2 (kW),2.a (kvar),2.a (kW)", "@12:00Z,100,,", "@12:15Z,,10,50")
    operator.upload_load("north", loads)
    found = [operator.load("north", NOON + n * FIVE).loads for n in (2, 3, 6)]
    assert [[(x.phases, x.mw) for x in each] for each in found] == [[("", 0.1)], [("a", 0.05)], []]
    assert not list(acme.offers()) and not operator.load("north").loads

    in_kw = table("interval,2", "@14:00Z,1", "@15:00Z,90000")
    for upload in iso.upload_load, lambda *a, **k: operator.upload_load("north", *a, **k):
        with pytest.raises(InputError, match=r"line 3, 2, mw: .* slip of units"):
            upload(in_kw)
        upload(in_kw, confirm=True)
    with pytest.raises(InputError) as caught:
        acme.upload_offers(table("interval,DDG9,DDG1", "@14:00Z,1,", "@15:00Z,1,1"))
    assert [f.place for f in caught.value.faults] == [
        "line 2, DDG9, resource",
        "line 3, DDG1, price",
    ]

    def read(kwh, name="DDG2", client=operator, **more):
        return client.upload_readings(
            table("resource,interval_end,kwh", f"{name},@12:15Z,{kwh}"), minutes=15, **more
        )

    dso.trade(NOON)
    for client, name in (acme, "DDG2"), (plant, "gen1"):
        late = table(f"interval,{name} mw,{name} price", "@12:00Z,1,1", "@13:00Z,1,1")
        with pytest.raises(LateError, match=r"line 2.*12:00:00Z has closed"):
            client.upload_offers(late)
        assert not list(client.offers(NOON + 12 * FIVE))
    with pytest.raises(InputError, match="12:05:00Z, which has not been settled"):
        read(75)
    for n in 1, 2:
        dso.trade(NOON + n * FIVE)

    def metered():
        return [award.metered_mw for award in acme.awards(resource="DDG2")]

    assert read(75) == 3 and metered() == pytest.approx([0.6, 0, 0.3])
    assert [kind for kind, *_ in dso.lines("acme")] == ["energy", "energy"]
    assert acme.statement("acme").total == Decimal("7.50")
    assert read(0) == 2 and acme.statement("acme").total == 0
    # 30 kWh more: 3% of each award at its price, and the other 0.333 MW at the cheapest LMP.
    read(105)
    assert metered() == pytest.approx([0.618, 0.333, 0.309])
    with pytest.raises(InputError, match="not believable") as caught:
        read(75_000)
    assert len(caught.value.faults) == 1

    # gen1 was awarded 399.5, 400.1 and 399.8 MW, and is paid the lowest LMP for 10 MWh more.
    read(99_950 + 10_000, "gen1", iso)
    assert [line.amount for line in iso.statement("plant").items if line.kind == "deviation"] == [
        240
    ]
    read(60, "@head", feeder="north")
    read(60, "north", iso)
    dso.assert_books_agree()
    assert dso.iso.balances()["town"] == "6.48"  # 5.80 for 50 kWh, and 10 at a mean LMP of 68.

    # 12:15 and 12:20 are passed over, so the quarter's energy belongs to 12:25.
    unsaid = table("resource,interval,kwh", "DDG2,@12:00Z,75", "DDG2,@12:15Z,10")
    with pytest.raises(InputError, match="times are 15 minutes apart"):
        operator.upload_readings(unsaid)
    dso.trade(NOON + 5 * FIVE)
    operator.upload_readings(unsaid, minutes=15)
    assert "never traded" in heard[-1]
    assert dso.lines("acme")[-1] == ("deviation", "DDG2", "0.24")


def test_the_isos_profile_has_a_period_and_a_start_and_doubts_a_weeks_rows_in_a_day(start):
    iso = start.iso(grid_at(24))
    iso.operator.set_load(scale=0.5)
    week = b"scale\n" + b"1\n" * 24 + b"0.5\n" * 144
    assert "give a period of 7 days" in iso.operator.upload_load_profile(week).warnings[0]
    assert "give a period of 7 days" in iso.http.get("/console/pages/grid").text
    taken = iso.operator.upload_load_profile(week, 7 * 86_400, start="2029-12-25")
    assert (taken.step_seconds, taken.warnings) == (3600, [])
    assert [iso.dispatch(NOON + timedelta(days=n))["gen1"] for n in (0, 1)] == [250, 125]

    iso.operator.enrol("plant", "generator")
    iso.operator.register_generator("gen1", "plant")
    iso.operator.upload_offers(b"interval,gen1 mw,gen1 price\n2030-01-03T12:00Z,0,20\n")
    assert iso.dispatch(NOON + timedelta(days=2))["gen1"] == 0

    iso.operator.register_participant("town", "dso", buses=[2])
    assert "{name}?keep_buses=true" in iso.http.get("/console/pages/participants").text
    again = iso.http.put("/v1/participants/town?keep_buses=true", json={"role": "dso"})
    assert again.json()["buses"] == [2]
    assert "may now bid at any" in iso.operator.register_participant("town", "dso").warnings[0]


def test_a_client_of_the_first_release_resets_no_later_setting(start):
    dso = start.dso().with_paper_feeder(overload_price=500)
    operator = dso.operator
    known = {"network": operator.feeder("north").network, "bus": 2, "vmin": 0.9}
    answer = dso.http.put("/v1/feeders/north", json=known).json()
    assert (answer["overload_price"], answer["vmin"]) == (500, 0.9)
    assert "kept the earlier overload_price" in answer["warnings"][-1]
    assert operator.change_feeder("north", overload_price=None).overload_price is None

    operator.register_resources([resource("DDG2", max_mw=1, must_run_mw=0.2)])
    operator.register_resources([resource("DDG2")])
    operator.upload_resources(b"resource,kind,node\nDDG2,generator,2\n", "north", "acme")
    (kept,) = operator.resources(search="DDG2")
    assert (kept.max_mw, kept.must_run_mw) == (None, 0.2)
    operator.register_resources([resource("DDG2")], replace=True)
    assert next(operator.resources(search="DDG2")).must_run_mw is None
