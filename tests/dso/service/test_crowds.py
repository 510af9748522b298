"""Many callers at once."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from gridseam.client import LateError
from gridseam.service.runtime.schedule import Schedule
from gridseam.service.storage import keys
from tests.dso.service.markets import feeder_file, offer, resource
from tests.iso.api.markets import HOUR, NOON
from tests.shared.service.hosting import eventually, long

MW = 0.001


def crowd(dso, aggregators, resources_each=1):
    """Each aggregator's client, with the names of its resources."""
    dso.operator.register_feeder("north", feeder_file(), 2)
    owned = {f"a{n}": [f"r{n}.{m}" for m in range(resources_each)] for n in range(aggregators)}
    for owner in owned:
        dso.operator.register_aggregator(owner)
    dso.operator.register_resources(
        [resource(name, "1", aggregator=owner) for owner, names in owned.items() for name in names]
    )
    with dso.database.write() as db:
        return [(dso.client(keys.issue(db, "aggregator", a).key), owned[a]) for a in owned]


@pytest.mark.parametrize(
    ("database", "closed_by"),
    [
        ("sqlite", "the operator"),
        ("postgresql", "another replica's clock"),
        long("postgresql", "the operator"),
        long("sqlite", "another replica's clock"),
    ],
    indirect=["database"],
)
def test_an_offer_racing_the_gate_is_in_the_bid_or_refused_as_late(
    start, database, closed_by, monkeypatch
):
    now = [NOON - HOUR]
    monkeypatch.setattr(Schedule, "now", lambda _: now[-1])
    dso = start.dso(**database)
    clients = crowd(dso, 8)
    if closed_by == "another replica's clock":
        start.dso(**database, clock=True)
    acknowledged, deadline = {}, time.monotonic() + 120

    def raise_until_late(client, names):
        """Each offer is larger than the last, so the bid shows which one was taken."""
        for mw in itertools.count(MW, MW):
            assert time.monotonic() < deadline, "the gate never closed"
            try:
                client.post_offers([offer(names[0], (mw, 20))], NOON)
            except LateError:
                return
            acknowledged[names[0]] = mw

    with ThreadPoolExecutor(len(clients)) as pool:
        racing = [pool.submit(raise_until_late, *each) for each in clients]
        eventually(lambda: len(acknowledged) == len(clients))
        if closed_by == "the operator":
            dso.operator.close_gate(NOON)
        else:
            now.append(dso.operator.interval(NOON).gate_closes_at)
        for racer in racing:
            racer.result()
    frozen = dso.operator.frozen_inputs(NOON, "north").offers
    assert {each.resource: each.blocks[0].mw for each in frozen} == acknowledged
    bid = eventually(lambda: dso.operator.feeder_interval(NOON, "north").bid)
    assert bid.points[-1][0] == pytest.approx(sum(acknowledged.values()))


@pytest.mark.long
def test_200_aggregators_post_at_once_and_none_is_turned_away(start, database):
    dso = start.dso(**database)
    clients = crowd(dso, 200)
    together = threading.Barrier(len(clients))

    def post(each):
        client, [name] = each
        together.wait(120)
        return client.post_offers([offer(name, (MW, 20))], NOON)

    with ThreadPoolExecutor(len(clients)) as pool:
        assert list(pool.map(post, clients)) == [1] * 200
    assert len(list(dso.operator.offers(NOON))) == 200


def assert_answers_while_bidding(dso, client, names):
    dso.operator.close_gate(NOON, wait=False)
    assert client.post_offers([offer(names[0], (1, 1))]) == 1
    assert len(list(client.resources())) == len(names)
    assert client.interval(NOON).state == "bidding"


def test_reads_and_offers_are_answered_while_a_bid_waits_for_the_solver(start, solver):
    dso, release = start.dso(), threading.Event()
    [(client, names)] = crowd(dso, 1)
    client.post_offers([offer(names[0], (MW, 20))])
    solver.submit(release.wait, 120)
    try:
        assert_answers_while_bidding(dso, client, names)
    finally:
        release.set()
    bid = eventually(lambda: dso.operator.feeder_interval(NOON, "north").bid)
    assert bid.points[-1][0] == pytest.approx(MW)


@pytest.mark.long
def test_reads_and_offers_are_answered_while_a_large_bid_is_computed(start):
    dso = start.dso(workers=1)
    [(client, names)] = crowd(dso, 1, 50)
    dso.operator.close_gate(NOON - HOUR)  # So that the worker has started.
    client.post_offers(
        [offer(name, *((MW, n + b / 200) for b in range(200))) for n, name in enumerate(names)]
    )
    assert_answers_while_bidding(dso, client, names)
    dso.operator.close_gate(NOON)
    assert len(dso.operator.feeder_interval(NOON, "north").bid.points) == 10_001
