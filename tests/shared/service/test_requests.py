import json
import logging
import re
from datetime import UTC, datetime
from decimal import Decimal

import httpx
import pytest

from gridseam.client import ForbiddenError, UnavailableError
from gridseam.contracts.fields import Count
from gridseam.money import Entry, UnbalancedError
from gridseam.service.http.access import api_router
from gridseam.service.http.calls import Call
from gridseam.service.runtime.logs import JsonFormatter
from gridseam.service.storage import ledger
from gridseam.service.storage.tables import EntryRow
from tests.shared.service.hosting import database_url

NOON = datetime(2030, 1, 1, 12, tzinfo=UTC)
POLICY = {"pay": {"operator"}, "fail": {"operator"}}

router = api_router("test")


@router.post("/payments", status_code=201)
def pay(call: Call, dollars: Count) -> Count:
    """Not idempotent by nature: each call books again."""

    def book(db):
        amount, number = Decimal(dollars.count), len(ledger.journal_names(db, NOON)) + 1
        entries = [Entry("acme", "gift", amount, "=A1"), Entry("@bank", "gift", -amount)]
        ledger.post(db, NOON, {f"gift {number}": entries})
        return Count(count=number)

    return call.write(book)


@router.post("/failures")
def fail(call: Call) -> Count:
    def change(db):
        ledger.post(db, NOON, {"half": []})
        raise RuntimeError("a private detail")

    return call.write(change)


@router.get("/forgotten")
def forgotten() -> Count:
    return Count(count=0)


@pytest.fixture(params=["sqlite", "postgresql"])
def bank(request, start_service):
    return start_service(router, POLICY, database_url=database_url(request.param))


def test_a_resend_gets_the_first_answer_and_a_different_one_a_conflict(bank):
    def send(dollars):
        headers = {"idempotency-key": "k"}
        response = bank.http.post("/v1/payments", json={"count": dollars}, headers=headers)
        return response.status_code, response.json().get("count")

    assert [send(5), send(5), send(6)] == [(201, 1), (201, 1), (409, None)]
    (change,) = bank.client().changes()
    assert (change.owner, change.action, change.detail) == ("operator", "pay", '{"count":5}')


def test_the_client_pays_once_though_its_answers_are_lost(start_service):
    class Lossy(httpx.HTTPTransport):
        losses = 2

        def handle_request(self, request):
            response = super().handle_request(request)
            if self.losses:
                self.losses -= 1
                response.close()
                raise httpx.ReadError("lost")
            return response

    bank = start_service(router, POLICY)
    patient = bank.client(retries=2, transport=Lossy(verify=False))
    assert patient._http.send("POST", Count, "/v1/payments", Count(count=5)).count == 1
    assert patient.statement("acme").total == 5
    with pytest.raises(UnavailableError, match="no answer from http"):
        bank.client(retries=1, transport=Lossy(verify=False)).me()


def test_pages_cover_a_list_once_while_it_grows(bank):
    for dollars in range(1, 6):
        bank.http.post("/v1/payments", json={"count": dollars})
    pages, query = [], {"limit": 2}
    while query.get("after", "") is not None:
        page = bank.http.get("/v1/changes", params=query).json()
        pages.append([json.loads(change["detail"])["count"] for change in page["items"]])
        query["after"] = page["next"]
        bank.http.post("/v1/payments", json={"count": 0})
    assert pages == [[5, 4], [3, 2], [1]]

    first = bank.http.get("/v1/statements/acme", params={"limit": 3}).json()
    rest = bank.http.get("/v1/statements/acme", params={"after": first["next"]}).json()
    assert (first["total"], rest["items"][0]["amount"]) == ("15.00", "4.00")
    assert bank.http.get("/v1/changes", params={"after": first["next"]}).status_code == 422
    assert ",'=A1," in bank.client().statement_csv("acme")


def test_a_failure_undoes_its_change_and_tells_the_caller_nothing(bank):
    response = bank.http.post("/v1/failures")
    assert (response.status_code, response.json()["status"]) == (500, 500)
    assert "private" not in response.text
    with bank.database.read() as db:
        assert ledger.journal_names(db, NOON) == set()


def test_the_ledger_takes_only_balanced_journals_and_each_once(bank):
    balanced = [Entry("a", "x", Decimal("0.01")), Entry("b", "x", Decimal("-0.01"))]
    with pytest.raises(UnbalancedError), bank.database.write() as db:
        ledger.post(db, NOON, {"half": balanced[:1]})
    with bank.database.write() as db:
        ledger.post(db, NOON, {"whole": balanced})
    with pytest.raises(Exception, match=r"(?i)unique"), bank.database.write() as db:
        ledger.post(db, NOON, {"whole": balanced})
    with bank.database.read() as db:
        assert ledger.entries(db, NOON) == balanced
        assert ledger.balance(db, EntryRow.account == "b") == Decimal("-0.01")


def test_reads_answer_while_a_write_is_under_way(bank):
    with bank.database.write() as db:
        ledger.post(db, NOON, {"x": [Entry("a", "x", Decimal(1)), Entry("b", "x", Decimal(-1))]})
        assert list(bank.client().balances()) == []
    assert len(list(bank.client().balances())) == 2


def test_a_route_without_a_policy_is_closed_even_to_the_operator(start_service):
    with pytest.raises(ForbiddenError):
        start_service(router).client()._http.get(Count, "/v1/forgotten")


def test_a_body_past_the_limit_is_refused_with_or_without_its_length(start_service):
    bare = start_service(max_body_bytes=100)
    for content in b" " * 101, iter([b" " * 60] * 2):
        response = bare.http.post("/v1/keys", content=content)
        assert (response.status_code, response.json()["type"]) == (413, "urn:gridseam:too-large")


def test_a_key_past_its_rate_is_refused_and_others_are_not(start_service):
    bare = start_service(requests_per_second=0.001)
    other = bare.client().issue_key("party", "acme").key
    refused = bare.http.get("/v1/me")
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
    assert bare.client(other).me().owner == "acme"


def test_common_slips_get_a_message_that_says_what_to_do(start_service):
    http = start_service().http
    as_form = http.post("/v1/keys", data={"role": "monitor"})
    assert "Content-Type: application/json" in as_form.json()["detail"]
    broken = http.post("/v1/keys", content="{", headers={"content-type": "application/json"})
    assert "not JSON" in broken.json()["detail"]
    assert http.get("/v1/changes?start=2030-01-01T12:00:00+01:00").status_code == 200
    naive = http.get("/v1/changes?start=2030-01-01T12:00:00").json()
    assert naive["errors"][0]["pointer"] == "#/start"
    assert http.get("/v1/nothing").headers["content-type"] == "application/problem+json"


def test_metrics_count_requests_and_the_reference_needs_no_other_host(start_service):
    http = start_service().http
    http.get("/v1/me")
    assert 'gridseam_requests_total{route="show_caller",status="200"} 1.0' in (
        http.get("/metrics").text
    )
    page = http.get("/docs").text
    assert "/v1/keys/{key_id}/rotation" in page
    assert not re.search(r"https?:|<script", page)


def test_a_log_line_is_json_without_secrets():
    message = "gsk_abc-DEF whsec_QUJD+/== postgresql://me:hunter2@db/market\nnext"
    record = logging.makeLogRecord({"msg": message, "owner": "acme"})
    line = json.loads(JsonFormatter().format(record))
    assert line["message"] == "gsk_*** whsec_*** postgresql://***@db/market\nnext"
    assert line["owner"] == "acme"
