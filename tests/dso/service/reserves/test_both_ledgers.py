"""Five-minute intervals at odd prices, so that every line has a fraction of a cent."""

from collections import Counter
from datetime import timedelta
from decimal import Decimal

import pytest
from pytest import approx

from tests.dso.service.markets import grid_at, offer
from tests.iso.api.markets import NOON
from tests.shared.service.hosting import eventually

STEP = timedelta(minutes=5)


def totals(client, account, sign):
    found = Counter()
    for line in client.entries():
        found[line.interval, line.kind] += sign * line.amount * (line.account == account)
    return {key: amount for key, amount in found.items() if amount}


@pytest.mark.long
def test_calls_need_no_solve_and_both_ledgers_agree_to_the_cent(start, solver, monkeypatch):
    dso = start.linked(grid_at(26.37), interval_seconds=300)
    dso.with_paper_feeder()
    iso, starts = dso.iso.operator, [NOON + step * STEP for step in range(6)]
    iso.require_reserve("up", "up", 10, shortage_price=5.31)
    iso.require_reserve("down", "down", 10, shortage_price=0.77)
    dso.acme.post_offers([offer("DDG1", (0.5, 25), up_mw=0.213, up_price=2, down_mw=0.071)])
    for each in starts:
        dso.trade(each)

    def heard():
        return [call.number for call in dso.acme.calls()]

    with monkeypatch.context() as patch:
        solves = []
        patch.setattr(solver, "submit", lambda *job: solves.append(job))
        for each in reversed(starts):
            iso.call_reserve(each, "up", 0.37, each + STEP / 5)
            iso.call_reserve(each, "down", 0.9, each + 4 * STEP / 5)
        eventually(lambda: heard() == [2] * len(starts))
        assert solves == []
    called_mw = 0.37 * 0.213 * 3 / 5 - 0.9 * 0.071 / 5
    assert [call.called_mw for call in dso.acme.calls()] == approx([called_mw] * len(starts))

    for each, delivered in (starts[4], 0), (starts[1], 1.07):
        head = {"feeder": "north", "mw": 0.5 - 0.213 + delivered * called_mw}
        dso.operator.post_readings([head | {"interval": each}])
        iso.post_readings(each, [{"resource": "north", "mw": head["mw"]}])
    eventually(lambda: totals(iso, "town", 1) == totals(dso.operator, "@iso", -1))
    by_kind = Counter()
    for (_, kind), amount in totals(iso, "town", 1).items():
        by_kind[kind] += float(amount)
    held = (0.213 * 5.31 + 0.071 * 0.77) / 12
    for kind, exact in {
        "reserve": 6 * held,
        "called": called_mw * 26.37 / 2,
        "forfeit": -3 * held,
    }.items():
        assert by_kind[kind] == approx(exact, abs=0.03)
    for side in iso, dso.operator:
        assert sum(balance.amount for balance in side.balances()) == Decimal(0)
        assert all(side.replay(each).matches for each in starts)
