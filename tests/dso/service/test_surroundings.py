"""A DSO among certificates, webhooks, replicas and clusters that are not as it would like."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import text
from standardwebhooks.webhooks import Webhook

from gridseam.client import LateError, NotFoundError
from gridseam.errors import InputError
from gridseam.service.delivery.outbox import new_signing_secret
from tests.dso.service.markets import PAPER_OFFERS
from tests.iso.api.markets import NOON
from tests.shared.service.hosting import eventually, postgresql, receiving, self_signed


def test_linking_names_an_untrusted_certificate_or_the_wrong_scheme(start, tmp_path):
    dso = start.dso()
    with receiving(tls=self_signed(tmp_path)[1]) as (untrusted, _):
        plain = dso.url.replace("http", "https")
        for url, cause in (untrusted, "certificate is not trusted"), (plain, "plain http"):
            with pytest.raises(InputError, match=cause):
                dso.operator.link_iso(url, "key", new_signing_secret())
    assert dso.http.get("/v1/iso").status_code == NotFoundError.status


def test_an_aggregator_that_answers_400_gets_its_awards_again_under_both_secrets(start):
    dso, answers = start.linked().with_paper_feeder(), iter([400])
    with receiving(lambda _: next(answers, 200)) as (url, received):
        dso.operator.register_aggregator("acme", webhook_url=url)
        secrets = dso.acme.signing_secret("acme"), dso.acme.rotate_signing_secret("acme")
        dso.acme.post_offers(PAPER_OFFERS)
        dso.trade()
        eventually(lambda: len(received) > 1)
    headers, body = received[1]
    assert [Webhook(secret).verify(body, headers)["type"] for secret in secrets] == ["awards"] * 2


def test_a_load_that_waited_for_another_replicas_gate_is_late_under_repeatable_read(start):
    url = postgresql().new_database(settings=["default_transaction_isolation = 'repeatable read'"])
    first, second = start.dso(database_url=url).with_paper_feeder(), start.dso(database_url=url)
    waiting = text("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted")
    with ThreadPoolExecutor(1) as thread:
        with first.database.write() as db:
            first.app.state.market.close_gate(db, NOON)
            change = thread.submit(second.operator.set_load, "north", NOON, scale=0.5)
            eventually(lambda: db.scalar(waiting))
        with pytest.raises(LateError):
            change.result()
