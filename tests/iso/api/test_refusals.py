import json

import pytest

from gridseam.client import ConflictError, ForbiddenError, LateError
from gridseam.errors import InputError
from gridseam.service.delivery.outbox import new_signing_secret, signed_headers
from tests.iso.api.markets import HOUR, NOON, PAPER_GRID, TWO_UNITS, bid, offer

BAD_BIDS = [
    ({"points": [[0, 0], [1, 30], [2, 50]]}, "points/1", "not convex"),
    ({"points": [[1, 0], [0, 5]]}, "points/1", "ascend"),
    ({"points": [[0, float("nan")]]}, "points/0/1", "finite"),
    ({"points": [[0, "1"]]}, "points/0/1", "number"),
    ({"points": []}, "points", "at least 1"),
    ({"points": [[0, 0], [1, 1], [2, 3], [3, 6]]}, "points", "3 segments, and this ISO takes 2"),
    ({"points": [[0, 0], [1e-6, 1000]]}, "points", "steep"),
    ({"bus": 7}, "bus", "no bus 7"),
    ({"bus": 2**70}, "bus", "less than"),
    ({"interval": "2030-01-01T12:00:00"}, "interval", "timezone"),
    ({"interval": "2030-01-01T12:01:00Z"}, "interval", "none starts"),
    ({"interval": "0001-01-01T00:00:00+09:00"}, "interval", "year"),
    ({"interval": 1893499200}, "interval", "offset"),
    ({"feeder": "good"}, "feeder", "twice"),
    ({"feeder": "a\0b"}, "feeder", "control character"),
    ({"feeder": "../x"}, "feeder", "slash"),
    ({"feeder": "\ud800"}, "feeder", "unicode"),
    ({"node": "n1"}, "node", "not permitted"),
]


def post_bids(iso, key, bids, headers=()):
    sent = {"authorization": f"Bearer {key}", "content-type": "application/json", **dict(headers)}
    return iso.http.post("/v1/bids", content=json.dumps({"bids": bids}), headers=sent)


def test_a_bad_bid_is_refused_by_its_field_and_nothing_is_stored(start_on_each):
    iso = start_on_each(PAPER_GRID, max_segments=2)
    key = iso.operator.enrol("valley", "dso").key
    for change, place, cause in BAD_BIDS:
        response = post_bids(iso, key, [bid("good"), bid() | change])
        assert response.status_code == 422, change
        assert response.headers["content-type"] == "application/problem+json"
        (fault,) = response.json()["errors"]
        assert fault["pointer"] == f"#/bids/1/{place}"
        assert cause in fault["detail"]
    assert [*iso.operator.intervals(), *iso.operator.feeders()] == []
    assert iso.client(key).rules().max_segments == 2


def test_the_floor_and_the_cap_bind_offers_and_not_bids(start_iso):
    iso = start_iso(TWO_UNITS, price_floor=0, price_cap=100)
    iso.enrolled("valley", "dso").submit_bids([bid(points=[[0, 0], [1, -230], [2, -53]])])
    acme = iso.enrolled("acme", "generator")
    iso.operator.register_generator("gen1", "acme")
    refused = {
        "offers/0/blocks/1/price: 101": offer("gen1", (1, 5), (1, 101)),
        "offers/0/points: -1": {"generator": "gen1", "points": [[0, 0], [1, -1]]},
        "offers/0/quadratic: 120": {
            "generator": "gen1",
            "quadratic": {"max_mw": 10, "linear": 100, "quadratic": 1},
        },
        "offers/0/must_run_mw": offer("gen1", (1, 5), must_run_mw=2),
        "offers/0: give exactly one": {"generator": "gen1"},
        "did you mean 'gen1'": offer("Gen1", (1, 5)),
    }
    for message, bad in refused.items():
        with pytest.raises(InputError, match=message):
            acme.post_offers([bad], NOON)
    assert iso.dispatch()["north"] == pytest.approx(1)


def test_a_table_of_offers_reports_every_bad_line_at_once(start_iso):
    iso = start_iso(TWO_UNITS)
    acme = iso.enrolled("acme", "generator")
    iso.operator.register_generator("gen1", "acme")
    with pytest.raises(InputError) as refused:
        acme.upload_offers(b"generator,mw,price\ngen1,5,20\ngen1,5,9999\ngen2,1,1\ngen1,-1,1\n")
    places = [fault.place for fault in refused.value.faults]
    assert places == ["line 3, price", "line 4, generator", "line 5, mw"]
    assert list(acme.offers()) == []

    acme.upload_offers("Generator;kW;Price\ngen1;7500;19,5\n".encode("utf-16"))
    assert [(b.mw, b.price) for one in acme.offers() for b in one.blocks] == [(7.5, 19.5)]


def test_a_resend_gets_the_first_answer_and_anything_new_is_late(start_on_each):
    iso = start_on_each(TWO_UNITS)
    dso, acme = iso.enrolled("valley", "dso"), iso.enrolled("acme", "generator")
    iso.operator.register_generator("gen1", "acme")
    assert dso.submit_bids([bid()]) == acme.post_offers([offer("gen1", (60, 5))], NOON) == 1
    with pytest.raises(ConflictError, match="bids/1: differs"):
        dso.submit_bids([bid("south"), bid(points=[[0, 0]])])
    report, books = iso.operator.clear(NOON), iso.balances()

    assert dso.submit_bids([bid()]) == acme.post_offers([offer("gen1", (60, 5))], NOON) == 1
    with pytest.raises(LateError, match="bids/1/interval"):
        dso.submit_bids([bid(interval=NOON + HOUR), bid("south")])
    for late in (
        lambda: acme.post_offers([offer("gen1", (60, 6))], NOON),
        lambda: acme.withdraw_offer("gen1", NOON),
        lambda: iso.operator.set_load(NOON, scale=2),
    ):
        with pytest.raises(LateError):
            late()
    assert (iso.operator.clear(NOON), iso.balances()) == (report, books)
    assert [interval.start for interval in dso.intervals()] == [NOON]


def test_a_participant_sees_and_changes_only_its_own(start_on_each):
    iso = start_on_each(TWO_UNITS)
    east, west = iso.enrolled("east", "dso"), iso.enrolled("west", "dso", buses=[1])
    acme, rival = iso.enrolled("acme", "generator"), iso.enrolled("rival", "generator")
    iso.operator.register_generator("gen1", "acme")
    east.submit_bids([bid()])
    acme.post_offers([offer("gen1", (60, 5))], NOON)

    rival.withdraw_offer("gen1", NOON)
    with pytest.raises(InputError, match=r"you have no registered generator 'gen1'$"):
        rival.post_offers([offer("gen1", (1, 1))], NOON)
    with pytest.raises(InputError, match="bids/0/bus: 2 is not among"):
        west.submit_bids([bid()])
    assert iso.dispatch()["gen1"] == pytest.approx(50)

    assert [one.name for one in east.supply(NOON)] == ["north"]
    assert [award.name for award in acme.awards(NOON)] == ["gen1"]
    assert [*west.feeders(), *west.feeder_awards(NOON), *rival.generators()] == []
    assert list(rival.offers(NOON)) == []
    for other in west, rival:
        assert [*other.supply(NOON), *other.awards(NOON)] == []
        assert {price.load_mw for price in other.prices(NOON)} == {None}
    for attempt in (
        lambda: rival.statement("acme"),
        lambda: west.statement_csv("east"),
        lambda: west.statement("@load"),
        lambda: west.set_default_bid("east", "north", 1, None),
        lambda: west.retire_feeder("east", "north"),
    ):
        with pytest.raises(ForbiddenError):
            attempt()


def test_a_generator_that_changes_hands_loses_its_open_offers(start_iso):
    iso = start_iso(TWO_UNITS)
    acme, rival = iso.enrolled("acme", "generator"), iso.enrolled("rival", "generator")
    iso.operator.register_generator("gen1", "acme")
    for interval in None, NOON:
        acme.post_offers([offer("gen1", (1, 5))], interval)
    iso.operator.register_generator("gen1", "rival")
    assert [one.max_mw for one in rival.supply(NOON)] == [100]


def test_a_signed_bid_must_be_signed_with_its_dsos_secret(start_iso):
    iso = start_iso(PAPER_GRID)
    link = iso.operator.enrol("valley", "dso")
    body = json.dumps({"bids": [bid()]}).encode()

    def status(secret):
        return post_bids(iso, link.key, [bid()], signed_headers(secret, "m", body)).status_code

    assert [status(new_signing_secret()), status(link.signing_secret)] == [401, 200]
    successor = iso.operator.rotate_signing_secret("valley")
    assert [status(link.signing_secret), status(successor)] == [401, 200]
