"""Many callers at once."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from gridseam.client import LateError
from tests.dso.service.markets import feeder_file, offer, resource
from tests.iso.api.markets import HOUR, NOON
from tests.shared.service.hosting import eventually

MW = 0.001
SECOND = timedelta(seconds=1)


def crowd(dso, aggregators, resources_each=1):
    """Each aggregator's client, with the names of its resources."""
    dso.operator.register_feeder("north", feeder_file(), 2)
    owned = {f"a{n}": [f"r{n}.{m}" for m in range(resources_each)] for n in range(aggregators)}
    clients = [(dso.enrolled(owner), names) for owner, names in owned.items()]
    dso.operator.register_resources(
        [resource(name, "1", aggregator=owner) for owner, names in owned.items() for name in names]
    )
    return clients


@pytest.mark.parametrize("closed_by", ["the operator", "another replica's clock"])
def test_an_offer_racing_the_gate_is_in_the_bid_or_refused_as_late(start, database, closed_by):
    dso = start.dso(**database)
    clients = crowd(dso, 8, 500)
    acknowledged, late = [], []

    def post_until_late(client, names):
        for name in names:
            try:
                client.post_offers([offer(name, (MW, 20))], NOON)
            except LateError:
                return late.append(name)
            acknowledged.append(name)
        return None

    with ThreadPoolExecutor(len(clients)) as pool:
        racing = [pool.submit(post_until_late, *each) for each in clients]
        eventually(lambda: len(acknowledged) > 20)
        if closed_by == "the operator":
            dso.operator.close_gate(NOON)
        else:
            # A second replica, whose clock passes the gate a moment after it has started.
            gate = dso.operator.interval(NOON).gate_closes_at
            clock = {"clock": True, "clock_epoch": datetime.now(UTC) + SECOND, "clock_start": gate}
            start.dso(**database, **clock)
        for racer in racing:
            racer.result()
    assert len(late) == len(clients)
    frozen = dso.operator.frozen_inputs(NOON, "north").offers
    assert sorted(each.resource for each in frozen) == sorted(acknowledged)
    bid = eventually(lambda: dso.operator.feeder_interval(NOON, "north").bid)
    assert bid.points[-1][0] == pytest.approx(MW * len(acknowledged))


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


def test_reads_and_offers_are_answered_while_a_large_bid_is_computed(start):
    dso = start.dso(workers=1)
    [(client, names)] = crowd(dso, 1, 50)
    dso.operator.close_gate(NOON - HOUR)  # So that the worker has started.
    client.post_offers(
        [offer(name, *((MW, n + b / 200) for b in range(200))) for n, name in enumerate(names)]
    )
    dso.operator.close_gate(NOON, wait=False)
    assert client.post_offers([offer(names[0], (1, 1))]) == 1
    assert len(list(client.resources())) == 50
    assert client.interval(NOON).state == "bidding"
    dso.operator.close_gate(NOON)
    assert len(dso.operator.feeder_interval(NOON, "north").bid.points) == 10_001
