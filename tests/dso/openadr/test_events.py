"""Awards as events, resources as the VEN's, and what each VEN may see."""

import json
from datetime import timedelta

import pytest

from gridseam.intervals import HOUR, stamp
from tests.dso.openadr.vens import Ven, callback_server, market_of, values
from tests.dso.service.markets import feeder_file, grid_at, offer, resource
from tests.dso.service.reserves.test_calls import call, short_of_reserve
from tests.dso.service.test_day_ahead import HOURS, PEAK, trade_day, trading
from tests.dso.service.test_fallbacks import clock_at
from tests.dso.service.test_reactive_trading import TABLE
from tests.iso.api.markets import NOON
from tests.shared.service.hosting import eventually


def without_envelope(event):
    return {name: value for name, value in values(event).items() if "LIMIT" not in name}


def test_signs_units_filters_and_privacy(start, database):
    dso = market_of(start, **database)
    dso.trade(0), dso.trade(1)
    with Ven(dso) as ven, Ven(dso, "rival") as rival, Ven(dso, "desk", "operator") as operator:
        # By hand, at 30 $/MWh = 0.03 $/kWh: the engine's 0.25 MW cost 20, the dear one's 90, the
        # chiller's 0.04 MW are worth 50, and the battery would pay 40 to charge at 0.05 MW.
        events = ven.events(limit=4)
        assert {name: without_envelope(event) for name, event in events.items()} == {
            "engine": {"CONTROL_SETPOINT": 250, "PRICE": 0.03},
            "dear engine": {"CONTROL_SETPOINT": 0, "PRICE": 0.03},
            "chiller": {"CONTROL_SETPOINT": -40, "PRICE": 0.03, "DISPATCH_SETPOINT": 40},
            "battery": {"CONTROL_SETPOINT": -50, "PRICE": 0.03},
        }
        # No limit binds, so each envelope is the whole offer: the most injected, and taken.
        ends = "EXPORT_CAPACITY_LIMIT", "IMPORT_CAPACITY_LIMIT"
        assert {name: [values(event)[end] for end in ends] for name, event in events.items()} == {
            "engine": [250, 0],
            "dear engine": [500, 0],
            "chiller": [0, 40],
            "battery": [100, 50],
        }
        chiller = events["chiller"]
        assert chiller["intervalPeriod"] == {"start": "2030-01-01T13:00:00Z", "duration": "PT1H"}
        units = {each["payloadType"]: each["units"] for each in chiller["payloadDescriptors"]}
        assert units.items() >= {("CONTROL_SETPOINT", "KW"), ("PRICE", "KWH")}
        assert ven.all(f"/events/{chiller['id']}") == chiller
        assert ven.all(f"/programs/{chiller['programID']}") in ven.all("/programs")

        every = ven.all("/events")
        assert len({event["id"] for event in every}) == 8
        assert [e for skip in (0, 3, 6) for e in ven.all("/events", skip=skip, limit=3)] == every
        assert ven.all("/events", limit=0) == ven.all("/events", programID="other") == []
        assert ven.all("/events", programID="real-time", active=True) == every
        assert set(ven.events(targets=["engine", "battery", "x"])) == {"engine", "battery"}
        assert ven.get("/events", params={"limit": 51}).status_code == 400

        assert [values(e)["CONTROL_SETPOINT"] for e in rival.all("/events")] == [123, 123]
        assert len(operator.all("/events")) == 10
        for path in "/events", "/vens", "/resources":
            (own, *_), theirs = ven.all(path), rival.all(path)
            assert ven.all(f"{path}/{own['id']}") == operator.all(f"{path}/{own['id']}") == own
            assert rival.get(f"{path}/{own['id']}").status_code == 404
            assert "acme" not in json.dumps(theirs)
        assert rival.all("/vens", venName="acme") == rival.all("/vens", targets="chiller") == []

        (own,) = ven.all("/vens", targets="battery")
        assert rival.all("/resources", venID=own["id"]) == []
        (battery,) = ven.all("/resources", venID=own["id"], resourceName="battery")
        assert {each["type"]: each["values"] for each in battery["attributes"]} == {
            "DESCRIPTION": ["storage on north"],
            "MAX_POWER_CONSUMPTION": [50],
            "MAX_POWER_EXPORT": [100],
        }
        assert ven.all("/notifiers") == {"WEBHOOK": True}


@pytest.mark.long
def test_namesakes_and_long_names_have_targets_of_their_own(dso, ven):
    long = ["é" * 199 + end for end in "ab"]
    dso.operator.register_resources([resource("chiller", feeder="south"), *map(resource, long)])
    dso.acme.post_offers([offer("chiller", (0.01, 1), feeder="south")])
    dso.acme.post_offers([offer(long[0], (0.001, 1)), offer(long[1], (0.002, 1))])
    dso.trade()
    names = [each["resourceName"] for each in ven.all("/resources")]
    assert len(set(names)) == 7
    kw = {}
    for name in names:
        (event,) = ven.all("/events", targets=name)
        kw[name] = values(event)["CONTROL_SETPOINT"]
    assert (kw["north/chiller"], kw["south/chiller"]) == (-40, 10)
    assert sorted(kw[name] for name in names if name.startswith("é")) == [1, 2]
    assert len(ven.all("/events", targets="chiller")) == 2


@pytest.mark.long
def test_an_event_is_active_until_its_interval_ends(start):
    dso = market_of(start)
    dso.trade(0), dso.trade(1), dso.trade(2)
    dso.stop()
    later = start.dso(**clock_at(NOON + timedelta(hours=1, minutes=1)))
    with Ven(later) as ven:
        eventually(lambda: ven.all("/events"))
        starts = {
            event["intervalPeriod"]["start"][11:16] for event in ven.all("/events", active=True)
        }
    assert starts == {"13:00", "14:00"}


@pytest.mark.long
def test_a_reactive_award_is_in_kvar(start):
    """By hand in test_reactive_trading.py: 0.5 Mvar are absorbed, and earn 30 $/Mvarh."""
    dso = start.linked(grid_at(40))
    acme = dso.enrolled("acme")
    dso.operator.register_feeder("north", feeder_file(0, 0, 0.5), 2)
    dso.operator.upload_resources(TABLE, "north", "acme")
    acme.upload_offers(TABLE)
    dso.trade()
    with Ven(dso) as ven:
        coil = values(ven.events()["coil"])
    assert (coil["REACTIVE_SETPOINT"], coil["REACTIVE_PRICE"]) == pytest.approx((-500, -0.03))


@pytest.mark.long
def test_a_day_ahead_schedule_is_an_event_for_each_hour(start, database):
    """By hand in test_day_ahead.py: the battery buys 1 MWh at 20, and sells it at 100."""
    dso = trading(start, **database)
    owner = dso.enrolled("volt")
    dso.operator.upload_resources(
        b"resource,kind,node,mw,wear_price,capacity_mwh\nbattery,storage,1,1,5,1\n", "north", "volt"
    )
    owner.upload_offers(b"resource,mw,price,wear_price\nbattery,1,,5\n")
    with Ven(dso, "volt") as ven, callback_server() as (url, heard):
        dso.operator.allow_callbacks("volt", url)
        ven.subscribe(url, programID="day-ahead").raise_for_status()
        trade_day(dso)
        hours = {e["intervalPeriod"]["start"]: e for e in ven.all("/events", programID="day-ahead")}
        assert sorted(hours) == [stamp(hour) for hour in HOURS]
        peak = hours[stamp(PEAK)]
        assert values(peak) == {"CONTROL_SETPOINT": 1000, "PRICE": 0.1, "CHARGE_STATE_SETPOINT": 0}
        assert values(hours[stamp(PEAK - HOUR)])["CHARGE_STATE_SETPOINT"] == 1000
        assert ven.all(f"/events/{peak['id']}") == peak

        # Saying that it is empty does not get a greedy aggregator out of its day-ahead award.
        dso.trade(PEAK - HOUR)
        ven.report_level(ven.events(programID="real-time")["battery"], 0).raise_for_status()
        assert dso.trade(PEAK)["battery"].injection_mw == pytest.approx(1)
        both = [
            e
            for e in ven.all("/events", active=True)
            if e["intervalPeriod"] == peak["intervalPeriod"]
        ]
        assert [(e["programID"], e["priority"]) for e in both] == [
            ("day-ahead", 2),
            ("real-time", 1),
        ]

        eventually(lambda: not list(dso.operator.deliveries()))
        told = [json.loads(body)["object"] for method, *_, body in heard if method == "POST"]
        assert {event["intervalPeriod"]["start"]: event for event in told} == hours


@pytest.mark.long
def test_an_envelope_that_leaves_out_zero_says_so(start):
    """3 MW are made and taken behind a line of 2 MW, so neither may fall below 1 MW."""
    dso = start.linked(grid_at(30)).with_paper_feeder(feeder_file(0, 2))
    dso.operator.register_resources([resource("pump", kind="demand")])
    dso.acme.post_offers([offer("DDG2", (3, 10)), offer("pump", (3, 90))])
    dso.trade()
    with Ven(dso) as ven:
        engine, pump = (values(ven.events()[name]) for name in ("DDG2", "pump"))
    assert [engine["LEAST_EXPORT"], engine["EXPORT_CAPACITY_LIMIT"]] == pytest.approx([1000, 3000])
    assert [pump["LEAST_IMPORT"], pump["IMPORT_CAPACITY_LIMIT"]] == pytest.approx([1000, 3000])


@pytest.mark.long
def test_a_call_of_reserve_is_one_event_that_each_change_updates(start, database):
    """By hand in test_calls.py: DDG1 makes 0.3 MW at 26 $/MWh, and holds 0.2 MW of up reserve."""
    dso = short_of_reserve(start.linked(grid_at(26), **database))
    dso.trade()
    with Ven(dso) as ven, callback_server() as (url, heard):
        dso.operator.allow_callbacks("acme", url)
        ven.subscribe(url, programID="reserves").raise_for_status()
        award = ven.events()["DDG1"]
        assert values(award).items() >= {("CONTROL_SETPOINT", 300), ("RESERVE_UP", 200)}
        assert ven.all("/events", programID="reserves") == []
        call(dso, 0, 1)
        (whole,) = ven.all("/events", programID="reserves")
        call(dso, 0, 0.5, start=NOON + HOUR / 2)
        half = ven.all(f"/events/{whole['id']}")
        assert [values(event)["CONTROL_SETPOINT"] for event in (whole, half)] == [500, 400]
        assert half["intervalPeriod"] == {"start": "2030-01-01T12:30:00Z", "duration": "PT30M"}
        assert half["modificationDateTime"] > whole["modificationDateTime"]
        assert (half["priority"], half["targets"], values(half)["PRICE"]) == (0, ["DDG1"], 0.026)
        assert ven.all(f"/events/{award['id']}") == award
        eventually(lambda: not list(dso.operator.deliveries()))
        told = [json.loads(body) for method, *_, body in heard if method == "POST"]
        assert [(n["operation"], n["object"]) for n in told] == [
            ("CREATE", whole),
            ("UPDATE", half),
        ]
