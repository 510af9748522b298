"""Other people's programs against the VTN: Schemathesis, and two VENs from PyPI."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

import pytest

from tests.dso.openadr.vens import (
    BASE,
    SPECIFICATION,
    Ven,
    callback_server,
    conforms,
    market_of,
    require_valid,
)
from tests.shared.service.hosting import Authority, database_url
from tests.system.test_api_documents import variants

needs_specification = pytest.mark.skipif(
    not SPECIFICATION.is_dir() and not os.environ.get("GRIDSEAM_REQUIRE_TEST_DATA"),
    reason=f"no OpenADR specification in {SPECIFICATION}; run `make test-data`",
)


@needs_specification
def test_the_other_tests_answers_are_held_against_the_specification():
    with pytest.raises(ValueError, match="required"):
        require_valid({"programID": "real-time"}, "event")


@pytest.mark.long
@needs_specification
def test_schemathesis_finds_no_server_error(start, tmp_path):
    """It is given real ids and names half of the time, so that it gets past the look-ups.

    No callback is allowed but at this test's own server, so the VTN calls no other address.
    """
    dso = market_of(start, database_url=database_url("postgresql"), requests_per_second=0)
    dso.trade()
    with Ven(dso) as ven, callback_server() as (url, _):
        dso.operator.allow_callbacks("acme", url)
        event = ven.events()["battery"]
        known = {
            "path.eventID": event["id"],
            "path.programID": "real-time",
            "path.reportID": ven.report_level(event, 0.5).json()["id"],
            "path.subscriptionID": ven.subscribe(url).json()["id"],
            "body.eventID": event["id"],
            "body.programID": "real-time",
            "body.resources[*].resourceName": "battery",
            "body.objectOperations[*].callbackUrl": url,
        }
        lines = [f'dictionaries.d{n}.values = ["{one}"]' for n, one in enumerate(known.values())]
        lines += ["[parameters]"]
        lines += [
            f'"{name}" = {{ dictionary = "d{n}", probability = {0.9 if "body" in name else 0.5} }}'
            for n, name in enumerate(known)
        ]
        (tmp_path / "schemathesis.toml").write_text("\n".join(lines))
        command = [sys.executable, "-m", "schemathesis.cli", "run", SPECIFICATION / "openadr3.yaml"]
        command += [f"--url={dso.url}{BASE}", f"-Hauthorization: {ven.headers['authorization']}"]
        command += ["--checks=not_a_server_error,content_type_conformance", "--seed=1"]
        command += ["--phases=examples,fuzzing", "--max-examples=20", "--no-color"]
        command += ["--generation-database=none", "--suppress-health-check=all"]
        command += ["--request-timeout=120"]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=3000)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.long
def test_an_odd_value_in_a_working_request_gets_a_valid_answer(start):
    dso = market_of(start, database_url=database_url("postgresql"), requests_per_second=0)
    dso.trade()
    with Ven(dso) as ven, callback_server() as (url, _):
        dso.operator.allow_callbacks("acme", url)
        event = ven.events()["battery"]
        descriptor = {"payloadType": "SETPOINT", "units": "KW", "accuracy": 0.1, "confidence": 9}
        report = ven.report_level(
            event, 0.5, reportName="a", payloadDescriptors=[descriptor]
        ).json()
        period = {"start": "2199-12-31T23:00:00-05:00", "duration": "P9999Y"}
        report["resources"][0]["intervalPeriod"] = period
        subscription = ven.subscribe(url, token="a", programID="real-time", targets=["b"]).json()
        # The specification leaves it to a VEN to keep to its lists of payloads and units.
        ven.event_hooks["response"] = []
        for name, working in ("report", report), ("subscription", subscription):
            for body in working, *variants(working):
                path, headers = f"/{name}s/{working['id']}", {"content-type": "application/json"}
                answer = ven.put(path, content=json.dumps(body), headers=headers)
                assert answer.status_code in ((200,) if body is working else (200, 400)), body
                require_valid(answer.json(), name if answer.is_success else "problem", False)
        ven.event_hooks["response"] = [conforms]
        for odd in "\0", "x" * 128, "é", -1, 2**31 - 1, 2**70, "real-time_99991231T235959Z_":
            assert ven.get(f"/events/{quote(str(odd))}").status_code in (400, 404)
            for path in "/events", "/reports", "/vens", "/resources", "/subscriptions":
                for name in "targets", "programID", "clientName", "skip", "limit":
                    assert ven.get(path, params={name: odd}).status_code in (200, 400)
        dso.trade(1)


def python_with(module):
    named = os.environ.get("GRIDSEAM_OPENADR_PYTHON")
    others = [sys.executable, *(shutil.which(f"python3.{minor}") for minor in (12, 13, 14))]
    for python in filter(None, [named] if named else others):
        if not subprocess.run([python, "-c", f"import {module}"], capture_output=True).returncode:
            return python
    missing = pytest.fail if named else pytest.skip
    return missing(f"no Python has {module}; name one in GRIDSEAM_OPENADR_PYTHON")


@pytest.mark.long
@pytest.mark.parametrize("package", ["openadr3", "openadr3_client"])
def test_a_published_client_follows_its_events_and_reports(start, package, tmp_path, monkeypatch):
    python = python_with(package)
    authority = Authority(tmp_path)
    for variable in "SSL_CERT_FILE", "REQUESTS_CA_BUNDLE":
        monkeypatch.setenv(variable, str(authority.file))
    certificate, key = authority.issue("dso")
    dso = market_of(start, tls_certificate=certificate, tls_key=key)
    dso.trade()
    with Ven(dso) as ven:
        program = Path(__file__).with_name("published_clients.py")
        run = subprocess.run(
            [python, "-I", program, package, dso.url + BASE, "acme", ven.key.key],
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert run.returncode == 0, run.stderr
        kw = {"engine": 250, "dear engine": 0, "chiller": -40, "battery": -50}
        assert json.loads(run.stdout) == {"kw": kw, "resources": sorted(kw), "vens": ["acme"]}
        (report,) = ven.all("/reports")
        assert report["eventID"] == ven.events()["battery"]["id"]
    # It reported 95% of 200 kWh, so 10 kWh of room are left.
    assert dso.trade(1)["battery"].injection_mw == pytest.approx(-0.01)
