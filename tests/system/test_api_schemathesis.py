"""Schemathesis on both documents: no server error, and no answer outside its schema."""

import subprocess
import sys

import pytest
from starlette.routing import compile_path

from tests.shared.service.hosting import hosted
from tests.system.api_examples import both_services, open_market

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)
SHORT = ["--phases=fuzzing", "--max-examples=3"]
LONG = ["--phases=examples,coverage,fuzzing", "--max-examples=30"]


def admitted(api, succeeded):
    """The application, with each request given the key or the signature that its route needs."""
    routes = [(compile_path(one.path)[0], one) for one in api.examples.values()]

    async def app(scope, receive, send):
        if scope["type"] != "http":
            return
        found = (
            e for path, e in routes if path.match(scope["path"]) and e.method == scope["method"]
        )
        example = next(found, None)
        messages = [await receive()]
        while messages[-1].get("more_body"):
            messages.append(await receive())
        if example is not None:
            body = b"".join(message.get("body", b"") for message in messages)
            added = api.credentials(example.roles, body)
            kept = [pair for pair in scope["headers"] if pair[0].decode() not in added]
            scope["headers"] = kept + [(k.encode(), v.encode()) for k, v in added.items()]
        # Schemathesis reuses the ids that it sees, and would revoke the keys that let it in.
        for issued in api.keys.values():
            scope["path"] = scope["path"].replace(issued.id, "0")

        async def again():
            return messages.pop(0) if messages else await receive()

        async def noted(message):
            if example is not None and message.get("status", 500) < 300:
                succeeded.add(example.name)
            await send(message)

        await api.app(scope, again, noted)

    return app


@pytest.mark.parametrize(
    ("database", "effort"),
    [
        pytest.param("sqlite", SHORT, id="short", marks=pytest.mark.long),
        pytest.param("postgresql", LONG, id="long", marks=pytest.mark.long),
    ],
)
@pytest.mark.parametrize("side", [0, 1], ids=["iso", "dso"])
def test_schemathesis_finds_nothing(tmp_path, side, database, effort):
    succeeded = set()
    with both_services(tmp_path, database) as apis:
        open_market(*apis)
        with hosted(admitted(apis[side], succeeded)) as url:
            command = [sys.executable, "-m", "schemathesis.cli", "run", f"{url}/openapi.json"]
            options = [f"--checks={CHECKS}", "--seed=1", "--generation-database=none", "--no-color"]
            patience = ["--suppress-health-check=all", "--request-timeout=120"]
            run = subprocess.run(
                [*command, *options, *patience, *effort],
                cwd=tmp_path,
                capture_output=True,
                text=True,
                timeout=3000,
            )
    assert run.returncode == 0, run.stdout + run.stderr
    assert len(succeeded) > len(apis[side].examples) / 3
