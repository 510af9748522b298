"""Completes the OpenAPI document with access rules and problems, and serves it as a page."""

import json
from functools import cache
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from fastapi.responses import HTMLResponse

from gridseam.contracts.problems import Problem
from gridseam.service.http.access import PUBLIC, SIGNED, Policy
from gridseam.service.http.refusals import MEDIA_TYPE

_SCHEMAS = "#/components/schemas/"
_PROBLEM = {"content": {MEDIA_TYPE: {"schema": {"$ref": f"{_SCHEMAS}Problem"}}}}
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "Any unique text. For a day, a resend that carries it gets the first answer.",
    "schema": {"type": "string", "maxLength": 200},
}
_PAGE_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def document_api(app: FastAPI, policy: Policy) -> None:
    generate = app.openapi

    @cache
    def document() -> dict[str, Any]:
        return _completed(generate(), policy)

    @app.get("/docs", include_in_schema=False)
    def show_reference() -> HTMLResponse:
        return HTMLResponse(_page(document()), headers={"content-security-policy": _PAGE_POLICY})

    app.openapi = document  # type: ignore[method-assign]


def _completed(document: dict[str, Any], policy: Policy) -> dict[str, Any]:
    components = document["components"]
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    problem = Problem.model_json_schema(ref_template=_SCHEMAS + "{model}")
    components["schemas"] |= problem.pop("$defs") | {"Problem": problem}
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    _plain_pairs(components["schemas"])
    for methods in document["paths"].values():
        for method, operation in methods.items():
            _complete_operation(operation, method, policy.get(operation["operationId"], set()))
    return document


def _plain_pairs(schema: object) -> None:
    """Write a pair of like things as an array of length two. Many tools misread `prefixItems`."""
    if isinstance(schema, dict):
        if (parts := schema.get("prefixItems")) and all(part == parts[0] for part in parts):
            schema["items"] = schema.pop("prefixItems")[0]
        schema = list(schema.values())
    if isinstance(schema, list):
        for part in schema:
            _plain_pairs(part)


def _complete_operation(operation: dict[str, Any], method: str, roles: set[str]) -> None:
    operation["summary"] = operation["summary"].capitalize()
    operation["x-roles"] = sorted(roles)
    operation["responses"].pop("422", None)
    operation["responses"]["4XX"] = {"description": "Refused; nothing changed.", **_PROBLEM}
    operation["responses"]["503"] = {"description": "The database is away; resend.", **_PROBLEM}
    if not roles & {PUBLIC, SIGNED}:
        operation["security"] = [{"key": []}]
        if method != "get":
            operation.setdefault("parameters", []).append(_IDEMPOTENCY_KEY)


def _page(document: dict[str, Any]) -> str:
    from jinja2 import Environment

    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["pretty"] = lambda value: json.dumps(value, indent=2)
    template = Path(__file__).with_name("reference.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(document)
