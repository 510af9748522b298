from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest

from gridseam.client.service import ServiceClient
from gridseam.service.http.access import shared_policy
from gridseam.service.http.app import build_app
from gridseam.service.runtime.service import Service
from gridseam.service.settings import ServiceSettings
from gridseam.service.storage.columns import new_metadata
from gridseam.service.storage.migrations import Schema
from tests.shared.service.hosting import OPERATOR_KEY, hosted


@pytest.fixture
def start_service(tmp_path):
    """Starts the shared routes and a test's own, with the role "party" and no market."""
    with ExitStack() as running:

        def start(router=None, policy=(), **given):
            settings = ServiceSettings(**{"data": tmp_path, "operator_key": OPERATOR_KEY} | given)
            schema = Schema("bare", new_metadata(), tmp_path)
            service = Service(settings, schema, {"party": lambda _, name: name != "stranger"})
            policy = {**shared_policy("party"), **dict(policy)}
            app = build_app(service, "Bare", [router] if router else [], policy)
            url = running.enter_context(hosted(app))

            def client(key=OPERATOR_KEY, **options):
                return running.enter_context(ServiceClient(url, key, **{"retries": 0} | options))

            headers = {"authorization": f"Bearer {OPERATOR_KEY}"}
            http = running.enter_context(httpx.Client(base_url=url, headers=headers, verify=False))
            return SimpleNamespace(
                service=service, database=service.database, client=client, http=http
            )

        yield start
