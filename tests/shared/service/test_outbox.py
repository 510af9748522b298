import threading
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import update
from standardwebhooks.webhooks import Webhook

from gridseam.client import AuthenticationError
from gridseam.contracts.fields import Count
from gridseam.errors import InputError
from gridseam.service.delivery import outbox
from gridseam.service.storage.tables import MessageRow
from tests.shared.service.hosting import DATABASES, database_url, eventually, receiving

SECRET = outbox.new_signing_secret()


def push(bare, name, url, count=1):
    with bare.database.write() as db:
        outbox.set_endpoint(db, name, url, SECRET)
        outbox.queue(db, name, "a count", Count(count=count))


def states(bare):
    return [delivery.state for delivery in bare.client().deliveries()]


@pytest.mark.parametrize("kind", DATABASES)
def test_a_push_is_signed_and_sent_again_until_it_is_taken(start_service, kind):
    bare = start_service(database_url=database_url(kind))
    answers = iter([503, 401, 200])
    with receiving(lambda _: next(answers)) as (url, received):
        push(bare, "dso", url)
        eventually(lambda: not states(bare))
    assert [Webhook(SECRET).verify(body, sent) for sent, body in received] == [{"count": 1}] * 3
    assert len({sent["webhook-id"] for sent, _ in received}) == 1


def test_a_push_of_a_change_that_was_undone_is_never_sent(start_service):
    bare = start_service()
    with receiving() as (url, received):
        with pytest.raises(RuntimeError), bare.database.write() as db:
            outbox.set_endpoint(db, "dso", url)
            outbox.queue(db, "dso", "undone", Count(count=0))
            raise RuntimeError
        push(bare, "dso", url)
        eventually(lambda: not states(bare))
    assert [body for _, body in received] == [b'{"count":1}']


def test_a_refused_push_is_reported_and_holds_up_no_other(start_service):
    bare, refusals = start_service(), []
    bare.service.courier.on_refusal = lambda db, message, problem: refusals.append(problem.status)
    with receiving(lambda body: 422 if b"1" in body else 200) as (url, received):
        push(bare, "dso", url, 1)
        push(bare, "dso", url, 2)
        eventually(lambda: states(bare) == ["refused"])
    assert (refusals, len(received)) == ([422], 2)


def test_a_receiver_that_hangs_delays_nobody_else(start_service):
    bare, release = start_service(push_timeout_seconds=120), threading.Event()
    with receiving(lambda _: release.wait(120) and 200) as (slow, stuck), receiving() as (url, got):
        push(bare, "slow", slow)
        eventually(lambda: stuck)
        push(bare, "quick", url)
        eventually(lambda: got)
        release.set()
        eventually(lambda: not states(bare))


def test_a_push_expires_after_a_day(start_service):
    bare = start_service()
    with receiving(lambda _: 500) as (url, _):
        push(bare, "dso", url)
        with bare.database.write() as db:
            db.execute(update(MessageRow).values(queued_at=datetime.now(UTC) - timedelta(days=2)))
        eventually(lambda: states(bare) == ["expired"])


def test_a_forged_altered_or_stale_push_is_refused(start_service):
    body, stale = b'{"mw":1}', datetime.now(UTC) - timedelta(minutes=6)
    good = outbox.signed_headers(SECRET, "m", body)
    old = {
        "webhook-timestamp": str(int(stale.timestamp())),
        "webhook-signature": Webhook(SECRET).sign("m", stale, body),
    }
    with start_service().database.write() as db:
        outbox.set_endpoint(db, "iso", None, SECRET)
        outbox.verify(db, "iso", body, good)
        for sender, sent, headers in [
            ("iso", body, outbox.signed_headers(outbox.new_signing_secret(), "m", body)),
            ("iso", b'{"mw":2}', good),
            ("iso", body, good | old),
            ("iso", body, good | {"webhook-timestamp": "nan"}),
            ("iso", body, {}),
            ("nobody", body, good),
        ]:
            with pytest.raises(AuthenticationError):
                outbox.verify(db, sender, sent, headers)
        with pytest.raises(InputError, match="signing_secret"):
            outbox.set_endpoint(db, "iso", None, "whsec_c2hvcnQ=")
