"""Both services on loopback ports, driven by nothing but their OpenAPI documents' examples."""

import json
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from urllib.parse import quote

import httpx
import pytest

from gridseam.client import IsoClient
from gridseam.service.delivery import outbox
from gridseam.service.storage import keys
from gridseam.service.storage.tables import EndpointRow
from gridseam_dso.api.app import create_app as create_dso
from gridseam_dso.settings import DsoSettings
from gridseam_iso.api.app import create_app as create_iso
from gridseam_iso.settings import IsoSettings
from tests.shared.service.hosting import OPERATOR_KEY, database_url, eventually, hosted

OWNERS = {"dso": "valley", "generator": "acme", "aggregator": "acme", "monitor": "prometheus"}


@dataclass(frozen=True)
class Example:
    name: str
    method: str
    path: str
    roles: list
    parameters: dict
    """The required ones, of the path and of the query."""
    body: object

    def with_values(self, **values):
        """Parameters and top-level fields that an example cannot know, such as an issued id."""

        def filled(known):
            return {name: values.get(name, value) for name, value in known.items()}

        body = filled(self.body) if isinstance(self.body, dict) else self.body
        return replace(self, parameters=filled(self.parameters), body=body)


class Api:
    def __init__(self, app, url, http):
        self.app, self.url, self._http = app, url, http
        self.service = app.state.service
        self.examples = {example.name: example for example in _examples(app.openapi())}
        self.keys, self.worked = {}, set()
        with self.service.database.write() as db:
            for role in ("operator", "monitor", *self.service.roles):
                self.keys[role] = keys.issue(db, role, OWNERS.get(role, role))

    def run(self, name, /, **values):
        response = self.send(self.examples[name].with_values(**values))
        assert response.is_success, (name, response.text)
        self.worked.add(name)

    def send(self, example, key=...):
        """By default with the key, or the signature, that the route asks for."""
        is_file = isinstance(example.body, str)
        body = b"" if example.body is None else json.dumps(example.body).encode()
        body = example.body.encode() if is_file else body
        headers = {"content-type": "application/octet-stream" if is_file else "application/json"}
        if key is ...:
            headers |= self.credentials(example.roles, body)
        elif key is not None:
            headers["authorization"] = f"Bearer {key}"
        in_path = {n: v for n, v in example.parameters.items() if f"{{{n}}}" in example.path}
        path = example.path.format(**{n: quote(str(v), safe="") for n, v in in_path.items()})
        query = {n: v for n, v in example.parameters.items() if n not in in_path}
        url = self.url + path
        return self._http.request(example.method, url, params=query, content=body, headers=headers)

    def credentials(self, roles, body):
        if roles == ["signed"]:
            with self.service.database.read() as db:
                link = db.get(EndpointRow, "@iso")
            return outbox.signed_headers(link.signing_secret, "msg", body) if link else {}
        role = "operator" if {"operator", "public"} & set(roles) else roles[0]
        return {"authorization": f"Bearer {self.keys[role].key}"}


def _examples(document):
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            required = [one for one in route.get("parameters", []) if one.get("required")]
            parameters = {one["name"]: one["schema"]["examples"][0] for one in required}
            body = None
            for content in route.get("requestBody", {}).get("content", {}).values():
                model = content["schema"].get("$ref", "").split("/")[-1]
                schemas = document["components"]["schemas"]
                body = content.get("example") or schemas[model]["examples"][0]
            name, roles = route["operationId"], route["x-roles"]
            yield Example(name, method.upper(), path, roles, parameters, body)


@contextmanager
def both_services(folder, database="sqlite"):
    """Yields (iso, dso). Whatever address they are given, they can reach only each other."""
    reachable, send = set(), httpx.HTTPTransport.handle_request

    def confined(transport, request):
        if f"{request.url.scheme}://{request.url.host}:{request.url.port}" not in reachable:
            raise httpx.ConnectError("not one of this test's servers")
        return send(transport, request)

    def settings(kind, name, **own):
        place = {"data": folder / name, "database_url": database_url(database)}
        return kind(**place, operator_key=OPERATOR_KEY, requests_per_second=0, **own)

    with pytest.MonkeyPatch.context() as patch, ExitStack() as running:
        patch.setattr(httpx.HTTPTransport, "handle_request", confined)
        http = running.enter_context(httpx.Client(timeout=300))
        apps = (
            create_iso(settings(IsoSettings, "iso", day_ahead=True, workers=0)),
            create_dso(settings(DsoSettings, "dso", day_ahead=True, workers=1)),
        )
        apis = [Api(app, running.enter_context(hosted(app)), http) for app in apps]
        reachable.update(api.url for api in apis)
        yield apis


def open_market(iso, dso):
    """Runs the examples that set an interval up. Returns the values that had to be issued."""
    with IsoClient(iso.url, OPERATOR_KEY) as operator:
        link = operator.enrol("valley", "dso", f"{dso.url}/v1/iso/awards")
    network = dso.send(dso.examples["upload_network"]).json()["id"]
    issued = {"url": iso.url, "network": network, **link.model_dump()}
    for api in iso, dso:
        for example in api.examples.values():
            if example.method == "PUT":
                api.run(example.name, **issued)
    return issued


def trade(iso, dso):
    """Runs the examples that take an open interval through to settlement on both sides."""
    for api in iso, dso:
        api.run("withdraw_offer")
        api.run("post_offers")
    # The example bid goes up first, because the ISO takes only one for a feeder.
    iso.run("submit_bids")
    iso.run("submit_day_bids")
    dso.run("close_day")
    dso.run("receive_day_awards")
    dso.run("close_gate")
    dso.run("receive_awards")
    iso.run("clear_interval")
    eventually(lambda: dso.send(dso.examples["list_prices"]).is_success)
