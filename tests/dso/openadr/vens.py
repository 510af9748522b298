"""A VEN that holds every answer against the published specification, and a market for it."""

import json
import re
import threading
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import httpx
import jsonschema_rs
import yaml

from tests.dso.service.markets import feeder_file, grid_at, offer, resource
from tests.public_models import models_folder

BASE = "/openadr3/3.1.0"
SPECIFICATION = models_folder().resolve() / "openadr-3.1.0"
OWN_PAYLOADS = {"REACTIVE_SETPOINT", "REACTIVE_PRICE", "LEAST_EXPORT", "LEAST_IMPORT"}
OWN_PAYLOADS |= {"RESERVE_UP", "RESERVE_DOWN"}
"""The specification lets a programme add its own."""

BATTERY = {"charge_mw": 0.05, "discharge_mw": 0.1, "capacity_mwh": 0.2, "initial_mwh": 0.06}
OFFERS = [
    offer("engine", (0.25, 20)),
    offer("dear engine", (0.5, 90)),
    offer("chiller", (0.04, 50)),
    offer("battery", (0.1, 60), charge_blocks=[{"mw": 0.05, "price": 40}]),
]


def market_of(start, **settings):
    """Every node's price is the LMP, 30 $/MWh. `rival` has a resource named like one of acme's."""
    dso = start.linked(grid_at(30), **settings)
    for feeder in "north", "south":
        dso.operator.register_feeder(feeder, feeder_file(rating_mw=5), 2)
    dso.acme, rival = dso.enrolled("acme"), dso.enrolled("rival")
    dso.operator.register_resources(
        [
            resource("engine", max_mw=0.3),
            resource("dear engine"),
            resource("chiller", kind="demand"),
            resource("battery", kind="storage", storage=BATTERY),
            resource("engine", feeder="south", aggregator="rival"),
        ]
    )
    dso.acme.post_offers(OFFERS)
    rival.post_offers([offer("engine", (0.123, 1))])
    return dso


class Ven(httpx.Client):
    def __init__(self, dso, name="acme", role="aggregator"):
        super().__init__(
            base_url=dso.url + BASE, event_hooks={"response": [conforms]}, verify=False
        )
        self.key = dso.operator.issue_key(role, name)
        form = {"grant_type": "client_credentials", "client_id": name}
        self.form = form | {"client_secret": self.key.key}

    def __enter__(self):
        super().__enter__()
        token = self.post("/auth/token", data=self.form).json()["access_token"]
        self.headers["authorization"] = f"Bearer {token}"
        return self

    def all(self, path, **query):
        answer = self.get(path, params=query)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def events(self, **query):
        """By resource."""
        return {event["targets"][-1]: event for event in self.all("/events", **query)}

    def report_level(self, event, level, **more):
        payloads = [{"type": "STORAGE_CHARGE_LEVEL", "values": [level]}]
        reported = {"resourceName": "battery", "intervals": [{"id": 0, "payloads": payloads}]}
        report = {"eventID": event["id"], "clientName": "site", "resources": [reported]}
        return self.post("/reports", json=report | more)

    def subscribe(self, url, operations=("CREATE", "UPDATE"), token=None, **more):
        callback = {"objects": ["EVENT"], "operations": operations, "callbackUrl": url}
        wanted = {"clientName": "site", "objectOperations": [callback | {"bearerToken": token}]}
        return self.post("/subscriptions", json=wanted | more)


def values(event, interval=0):
    return {each["type"]: each["values"][0] for each in event["intervals"][interval]["payloads"]}


def conforms(response):
    """Where the specification is not at hand, test_conformance.py skips with the reason."""
    if not SPECIFICATION.is_dir():
        return
    response.read()
    path, method = response.url.path.removeprefix(BASE), response.request.method.lower()
    paths = published("openadr3.yaml")["paths"]
    (template,) = (one for one in paths if re.fullmatch(re.sub(r"{\w+}", "[^/]+", one), path))
    answers = paths[template][method]["responses"]
    assert response.headers["content-type"] == "application/json"
    # The document forgets 401 on these two, and lists only 200 for /notifiers.
    is_unlisted = response.status_code in (401, 403) and (
        template in ("/programs/{programID}", "/notifiers") or "mqtt" in template
    )
    assert str(response.status_code) in answers or is_unlisted, response.text
    if response.is_error:
        require_valid(response.json(), "problem")
        return
    schema = answers[str(response.status_code)]["content"]["application/json"]["schema"]
    assert isinstance(response.json(), list) == ("items" in schema)
    for one in response.json() if "items" in schema else [response.json()]:
        require_valid(one, schema.get("items", schema)["$ref"].split("/")[-1])


def require_valid(one, name, with_payloads=True):
    if not SPECIFICATION.is_dir():
        return
    _validator(name).validate(one)
    if not with_payloads:
        return
    if name == "notification":
        require_valid(one["object"], one["objectType"].lower())
    lists = [(one.get("attributes", []), "ven-resource-attributes")]
    lists += [(each["payloads"], "event-interval-payloads") for each in one.get("intervals", [])]
    for reported in one.get("resources", []):
        lists += [(each["payloads"], "report-payloads") for each in reported["intervals"]]
    for payloads, file in lists:
        for payload in payloads:
            if payload["type"] not in OWN_PAYLOADS:
                _validator(payload["type"], file).validate(payload["values"])
    for descriptor in one.get("payloadDescriptors") or []:
        assert descriptor["units"] in published("enumerations/units.schema.yaml")["enum"]


@cache
def published(name):
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    document = yaml.load((SPECIFICATION / name).read_text(), loader)
    return json.loads(json.dumps(document, default=str))


@cache
def _validator(name, file=None):
    """Two things keep the document from being JSON Schema: `nullable`, and a contradiction.

    A VEN's objectType must be both VEN and BL_VEN_REQUEST, and a resource's likewise. The
    Definition has the VTN set it, so the first holds.
    """
    schemas = json.loads(
        json.dumps(published("openadr3.yaml")["components"]["schemas"]), object_hook=_nullable
    )
    for request in "BlVenRequest", "BlResourceRequest":
        del schemas[request]["properties"]["objectType"]
    schema = {"$ref": f"#/components/schemas/{name}"}
    if file:
        schema = published(f"enumerations/{file}.schema.yaml")["definitions"][name]
    root = {"allOf": [{k: v for k, v in schema.items() if k != "$id"}]}
    root["components"] = {"schemas": schemas}
    return jsonschema_rs.Draft4Validator(root, validate_formats=True)


def _nullable(schema):
    return schema | {"type": [schema["type"], "null"]} if schema.get("nullable") else schema


@contextmanager
def callback_server():
    """Yields its URL, and (method, path, headers, body) of each request. `/deaf` never echoes."""
    heard = []

    class Callback(BaseHTTPRequestHandler):
        def do_GET(self):
            echo = parse_qs(urlsplit(self.path).query).get("echo", [""])[0]
            self.answer(b"", b"hello" if "/deaf" in self.path else echo.encode())

        def do_POST(self):
            self.answer(self.rfile.read(int(self.headers["content-length"])), b"")

        def answer(self, asked, body):
            heard.append((self.command, urlsplit(self.path).path, dict(self.headers), asked))
            self.send_response(302 if "/moved" in self.path else 200)
            self.send_header("location", self.path.replace("/moved", "/elsewhere"))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Callback) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", heard
        finally:
            server.shutdown()
