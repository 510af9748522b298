"""Pushes to receivers that are slow, unwilling or overloaded."""

import socket
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest
from sqlalchemy import update
from standardwebhooks.webhooks import Webhook, WebhookVerificationError

from gridseam.client import ConflictError
from gridseam.contracts.fields import Count
from gridseam.service.delivery import outbox
from gridseam.service.storage.tables import EndpointRow, MessageRow
from tests.shared.service.hosting import eventually, receiving, self_signed
from tests.shared.service.test_outbox import SECRET, push, states


@pytest.fixture
def start_dso(start_service):
    def start(**settings):
        bare = start_service(**settings)
        bare.service.courier.is_webhook = lambda name: name != "iso"
        return bare

    return start


@contextmanager
def dripping(start=b"HTTP/1.1 200 OK\r\nx-slow: "):
    """Yields a URL whose answers never end, and the connections that it has taken."""
    taken, ended = [], threading.Event()

    def serve():
        while not ended.is_set():
            try:
                taken.append(server.accept()[0])
                taken[-1].sendall(start)
            except OSError:
                for connection in taken:
                    with suppress(OSError):
                        connection.sendall(b"x")

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(0.02)
        (thread := threading.Thread(target=serve, daemon=True)).start()
        try:
            yield f"http://127.0.0.1:{server.getsockname()[1]}/", taken
        finally:
            ended.set()
            thread.join()
            for connection in taken:
                connection.close()


def errors(bare):
    return [delivery.last_error for delivery in bare.client().deliveries() if delivery.attempts]


def queue(bare, name):
    with bare.database.write() as db:
        return outbox.queue(db, name, "another", Count(count=2))


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\nx-slow: ", b"HTTP/1.1 500 No\r\n\r\n"])
def test_the_timeout_covers_the_whole_of_an_answer_that_drips(start_dso, start):
    bare = start_dso(push_timeout_seconds=0.3)
    with dripping(start) as (url, _):
        push(bare, "acme", url)
        assert eventually(lambda: errors(bare)) == ["no whole answer within 0.3 s"]


def test_slow_aggregators_delay_no_bid_nor_each_other_nor_a_stop(start_dso):
    bare = start_dso(push_timeout_seconds=3600)
    with dripping() as (slow, taken), receiving() as (url, received):
        for number in range(40):
            push(bare, f"slow {number}", slow)
        eventually(lambda: len(taken) == 40)
        push(bare, "iso", url)
        push(bare, "quick", url)
        eventually(lambda: len(received) == 2 and len(states(bare)) == 40)
        bare.service.courier.close()
    assert states(bare) == ["pending"] * 40


def test_a_bid_goes_while_webhooks_hold_all_of_their_connections(start_dso, monkeypatch):
    monkeypatch.setattr("gridseam.service.delivery.courier._CONNECTIONS", 1)
    bare = start_dso(push_timeout_seconds=3600)
    with dripping() as (slow, taken), receiving() as (url, received):
        push(bare, "slow", slow)
        eventually(lambda: taken)
        push(bare, "iso", url)
        eventually(lambda: received)


def test_a_webhook_is_sent_again_after_any_failure_but_410(start_dso, monkeypatch):
    monkeypatch.setattr("gridseam.service.delivery.courier._FIRST_WAIT_SECONDS", 0.001)
    bare, answers = start_dso(), iter([400, 409, 413, 422, 301, 204])
    with receiving(lambda _: next(answers)) as (url, received):
        push(bare, "acme", url)
        eventually(lambda: not states(bare))
    assert len(received) == 6


def test_410_switches_a_webhook_off_until_it_is_set_again(start_dso):
    bare, answers = start_dso(), iter([410, 200])
    with receiving(lambda _: next(answers)) as (url, received):
        with bare.database.write() as db:
            outbox.set_endpoint(db, "acme", url)
            for count in 1, 2:
                outbox.queue(db, "acme", "a count", Count(count=count))
        eventually(lambda: states(bare) == ["refused"] * 2)
        assert "switched off" in errors(bare)[0]
        assert not queue(bare, "acme")
        push(bare, "acme", url, 3)
        eventually(lambda: len(received) == 2)
    assert [body for _, body in received] == [b'{"count":1}', b'{"count":3}']


@pytest.mark.parametrize(
    ("status", "asked", "seconds"),
    [(429, "600", 600), (503, "date", 600), (429, "9" * 400, 86_400), (429, "soon", 0)],
    ids=["seconds", "a date", "for ever", "nonsense"],
)
def test_retry_after_rests_the_whole_endpoint(start_dso, status, asked, seconds):
    bare, began = start_dso(), datetime.now(UTC).replace(microsecond=0)
    rested = began + timedelta(seconds=seconds)
    header = format_datetime(rested, usegmt=True) if asked == "date" else asked
    with receiving(lambda _: status, [("retry-after", header)]) as (url, received):
        push(bare, "acme", url)
        eventually(lambda: errors(bare))
        with bare.database.read() as db:
            until = db.get_one(EndpointRow, "acme").paused_until
        assert rested <= until <= rested + timedelta(seconds=90)
        if seconds:
            queue(bare, "acme")
            with receiving() as (other, later):
                push(bare, "other", other)
                eventually(lambda: later)
            assert len(received) == 1
            with bare.database.write() as db:
                db.execute(update(EndpointRow).values(paused_until=began))
        eventually(lambda: len(received) > 1)


def test_a_webhook_is_tried_for_three_days(start_dso):
    bare = start_dso()
    with receiving(lambda _: 500) as (url, _):
        for name, hours in ("late", 71), ("too late", 73):
            with bare.database.write() as db:
                outbox.set_endpoint(db, name, url)
                outbox.queue(db, name, "a count", Count(count=1))
                then = datetime.now(UTC) - timedelta(hours=hours)
                db.execute(update(MessageRow).filter_by(endpoint=name).values(queued_at=then))
        eventually(lambda: len(errors(bare)) == 2)
    assert states(bare) == ["expired", "pending"]


def test_rotated_secrets_sign_until_their_overlap_ends(start_dso):
    bare, known = start_dso(), [SECRET]

    def rotate(hours):
        with bare.database.write() as db:
            known.append(outbox.rotate_secret(db.get(EndpointRow, "acme"), timedelta(hours=hours)))

    def signers():
        received.clear()
        queue(bare, "acme")
        headers, body = eventually(lambda: received)[0]
        for index, secret in enumerate(known):
            with suppress(WebhookVerificationError):
                Webhook(secret).verify(body, headers)
                yield index

    with receiving() as (url, received):
        with bare.database.write() as db:
            outbox.set_endpoint(db, "acme", url, SECRET)
        rotate(1)
        rotate(1)
        assert list(signers()) == [0, 1, 2]
        with pytest.raises(ConflictError, match="overlap_seconds=0"):
            for _ in range(9):
                rotate(1)
        rotate(0)
        assert list(signers()) == [11]


def test_a_push_ignores_the_proxy_for_loopback_and_names_a_bad_certificate(
    start_dso, monkeypatch, tmp_path
):
    bare = start_dso()
    with receiving() as (proxy, proxied), receiving(tls=self_signed(tmp_path)[1]) as (url, _):
        monkeypatch.setenv("ALL_PROXY", proxy)
        push(bare, "iso", url)
        assert "certificate is not trusted" in eventually(lambda: errors(bare))[0]
    assert not proxied
