import random
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import accumulate

import pytest
from sqlalchemy import create_engine, select
from sqlalchemy.orm import Session

from gridseam.money import Entry, accrued, in_cents, total
from gridseam.service.storage import ledger
from gridseam.service.storage.tables import EntryRow, SharedTable

TIMES = [datetime(2030, 1, 1, tzinfo=UTC) + timedelta(minutes=5 * n) for n in range(288)]


@pytest.fixture
def db():
    engine = create_engine("sqlite://")
    SharedTable.metadata.create_all(engine)
    with Session(engine) as session:
        yield session
    engine.dispose()


def paid(rates):
    entries = [Entry(account, "energy", accrued(rate, 300), name) for account, name, rate in rates]
    return [*entries, Entry("@load", "energy", -total(entries))]


@pytest.mark.parametrize(
    ("roofs", "mw", "price", "intervals", "due"),
    [(200, 0.0015, 32, 12, "9.60"), (1, 0.005, 11, 288, "1.32")],
)
def test_small_roofs_are_paid_in_full(db, roofs, mw, price, intervals, due):
    entries = paid([("acme", f"roof {n}", mw * price) for n in range(roofs)])
    for start in TIMES[:intervals]:
        ledger.post(db, start, {"feeder": entries})
    assert ledger.balance(db, EntryRow.account == "acme") == Decimal(due)


def random_journals(rng, name):
    return [
        ledger.Journal(start, name, paid([(a, "", rng.uniform(-1, 1)) for a in accounts]))
        for start in TIMES[:30]
        for accounts in [rng.sample("abcdef", rng.randint(1, 6))]
    ]


@pytest.mark.parametrize("order", ["lagging", "shuffled", "backwards", "at once"])
def test_any_period_is_within_two_cents_in_whatever_order_it_was_booked(db, order):
    rng = random.Random(order)
    journals = [each for name in ("first", "read", "again") for each in random_journals(rng, name)]
    lag = {"first": timedelta(0), "read": timedelta(hours=1), "again": timedelta(hours=2)}
    journals.sort(key=lambda each: each.interval + lag[each.name], reverse=order == "backwards")
    if order == "shuffled":
        rng.shuffle(journals)
    for batch in [journals] if order == "at once" else [[each] for each in journals]:
        ledger.post_all(db, batch)

    errors = defaultdict(lambda: dict.fromkeys(TIMES[:30], 0))
    for journal in journals:
        for entry in journal.entries:
            errors[entry.account][journal.interval] += entry.amount * 100
        again = in_cents(journal.entries, ledger.carried_into(db, journal.interval, journal.name))
        assert again == ledger.entries(db, journal.interval, EntryRow.journal == journal.name)
    rows = db.scalars(select(EntryRow)).all()
    for row in rows:
        errors[row.account][row.interval] -= row.cents
    assert all(total(ledger.entries(db, start)) == 0 for start in TIMES[:30])
    for by_interval in errors.values():
        assert max(map(abs, accumulate(by_interval.values()))) < 1


def test_each_market_carries_its_own_remainders(db):
    """0.4 cents an hour a day ahead, and 0.1 cents an interval in real time."""
    hourly = paid([("roof", "", 0.048)])
    ledger.post_all(db, [ledger.day_ahead(hour, "clearing", hourly) for hour in TIMES[:120:12]])
    for start in TIMES[:30]:
        ledger.post(db, start, {"clearing": paid([("roof", "", 0.012)])})
    markets = "day-ahead", "real-time", None
    paid_in = [ledger.balance(db, EntryRow.account == "roof", ledger.in_market(m)) for m in markets]
    assert paid_in == [Decimal("0.04"), Decimal("0.03"), Decimal("0.07")]
