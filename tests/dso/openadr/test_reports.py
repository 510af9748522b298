"""Reports are kept as telemetry. A state of charge narrows a window, and earns nothing."""

import pytest
from pytest import approx

from tests.dso.openadr.vens import Ven, market_of
from tests.dso.service.markets import offer
from tests.iso.api.markets import HOUR, NOON

SELLING = [offer("battery", (0.02, 1))]
"""The battery holds 60 of 200 kWh, and sells 20 kWh in each hour."""


def test_a_reported_state_of_charge_narrows_a_window_and_never_widens_it(start, database):
    dso = market_of(start, **database)
    dso.acme.post_offers(SELLING)
    dso.trade(0)
    with Ven(dso) as ven:
        # 15% is 30 kWh, where the DSO counts 40: 20 in the next hour, and 10 in the one after.
        ven.report_level(ven.events()["battery"], 0.15).raise_for_status()
        assert [dso.trade(hour)["battery"].mw for hour in (1, 2)] == approx([0.02, 0.01])

        # A greedy aggregator says that it is full, and gets only the 10 kWh that the DSO counts.
        books = dso.balances()
        ven.report_level(ven.events(limit=4)["battery"], 1).raise_for_status()
        assert dso.balances() == books
        award = dso.trade(3)["battery"]
        assert (award.mw, award.make_whole, award.metered_mw) == (approx(0.01), 0, None)
    assert dso.operator.replay(NOON + 2 * HOUR).matches


@pytest.mark.long
@pytest.mark.parametrize("undoing", ["forecast", "deleted", "metered", "nothing"])
def test_an_empty_battery_is_not_made_whole_and_a_meter_overrules_it(dso, ven, undoing):
    dso.acme.post_offers(SELLING)
    dso.trade(0)
    level = {"payloadType": "STORAGE_CHARGE_LEVEL", "units": "PERCENT"}
    level["readingType"] = "FORECAST" if undoing == "forecast" else None
    report = ven.report_level(ven.events()["battery"], 0, payloadDescriptors=[level]).json()
    if undoing == "deleted":
        ven.delete(f"/reports/{report['id']}").raise_for_status()
    if undoing == "metered":
        reading = {"resource": "battery", "mw": 0.02, "state_of_charge_mwh": 0.04}
        dso.operator.post_readings([reading | {"interval": NOON}])
    award = dso.trade(1)["battery"]
    assert (award.mw, award.make_whole) == (approx(0 if undoing == "nothing" else 0.02), 0)


@pytest.mark.long
def test_a_report_is_its_vens_own_and_a_bad_one_is_refused_whole(dso, ven):
    dso.trade()
    event = ven.events()["battery"]
    with Ven(dso, "rival") as rival, Ven(dso, "desk", "operator") as operator:
        stranger = [{"resourceName": "batery", "intervals": []}]
        for refused, place, cause in (
            (ven.report_level(event, 80), "resources/0/intervals/0/payloads", "0.8 for 80%"),
            (ven.report_level(event, 1, resources=stranger), "resources/0/resourceName", "battery"),
            (rival.report_level(event, 0), "eventID", "no event"),
        ):
            (fault,) = refused.json()["errors"]
            assert (refused.status_code, fault["place"]) == (400, place)
            assert cause in fault["detail"]

        report = ven.report_level(event, 0.5, reportName=None, unknown=1).json()
        path, only = f"/reports/{report['id']}", {"eventID": event["id"], "clientName": "site"}
        assert ven.all("/reports", **only, programID="real-time") == [report]
        assert operator.all("/reports") == [report]
        assert ven.all("/reports", clientName="other") == rival.all("/reports") == []
        for method in "GET", "PUT", "DELETE":
            assert rival.request(method, path, json=report).status_code == 404
    changed = ven.put(path, json=report | {"reportName": "again"}).json()
    assert (changed["id"], changed["createdDateTime"]) == (report["id"], report["createdDateTime"])
    assert ven.all(path)["reportName"] == "again"
    assert ven.delete(path).json() == changed
    assert ven.all("/reports") == []
