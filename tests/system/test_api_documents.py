"""Each service against its own OpenAPI document: its examples, and hostile values."""

import copy
from dataclasses import replace

import pytest
from alembic import command

from gridseam.contracts.outside import EXAMPLE_OUTSIDE_INTERVAL
from gridseam.service.settings import ServiceSettings
from gridseam.service.storage import keys
from gridseam.service.storage.database import Database
from gridseam.service.storage.migrations import alembic_config, migrate
from gridseam_dso.store.tables import SCHEMA as DSO_SCHEMA
from gridseam_iso.store.tables import SCHEMA as ISO_SCHEMA
from tests.shared.service.hosting import database_url
from tests.system.api_examples import both_services, open_market, trade

ODD_VALUES = [None, "", "\0", "\ud800", "x" * 300, -1, 0, 1e-300, 1e9, 2**70, float("nan"), [], {}]


def trade_outside(dso):
    terms = dso.examples["set_outside_terms"]
    assert dso.send(replace(terms, parameters={"confirm": True})).is_success
    for name in "close_gate", "show_step_tables", "export_step_tables":
        dso.run(name, start=EXAMPLE_OUTSIDE_INTERVAL)


def test_every_example_works(tmp_path):
    with both_services(tmp_path) as (iso, dso):
        issued = open_market(iso, dso)
        trade(iso, dso)
        trade_outside(dso)
        for api in iso, dso:
            rest = [e for e in api.examples.values() if e.name not in api.worked]
            removals = [e for e in reversed(rest) if e.method == "DELETE"]
            for example in [e for e in rest if e.method != "DELETE"] + removals:
                with api.service.database.write() as db:
                    spare = keys.issue(db, "monitor", "spare").id
                api.run(example.name, **issued, key_id=spare)


def variants(value):
    """The value with one of its parts, or the whole, replaced by each odd value."""
    yield from ODD_VALUES
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            for odd in variants(value[key]):
                changed = copy.copy(value)
                changed[key] = odd
                yield changed


def odd_requests(example):
    for name in example.parameters:
        for odd in ("\0", "x" * 300, 2**70, -1, "9999-12-31T23:59:59-23:00"):
            yield example.with_values(**{name: odd})
    if isinstance(example.body, dict):
        yield from (replace(example, body=odd) for odd in variants(example.body) if odd != "\ud800")
    elif isinstance(example.body, str) and "mpc" not in example.body:
        header, row = example.body.splitlines()[:2]
        cells = row.split(",")
        for column in range(len(cells)):
            for odd in ("", "\0", "x" * 300, "-1", "1e-300", "1e300", "nan", "@a/b"):
                line = ",".join([*cells[:column], odd, *cells[column + 1 :]])
                yield replace(example, body=f"{header}\n{line}\n")


@pytest.mark.long
@pytest.mark.parametrize("traded", [False, True], ids=["open", "settled"])
def test_no_odd_value_in_a_working_request_causes_a_server_error(tmp_path, traded):
    failures = []
    with both_services(tmp_path, "postgresql") as (iso, dso):
        issued = open_market(iso, dso)
        if traded:
            trade(iso, dso)
        for api in dso, iso:
            for example in api.examples.values():
                if traded and example.method == "PUT":
                    continue
                for request in odd_requests(example.with_values(**issued)):
                    if api.send(request).status_code >= 500:
                        failures.append((request.name, request.parameters, request.body))
    assert failures == []


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
@pytest.mark.parametrize("schema", [ISO_SCHEMA, DSO_SCHEMA], ids=["iso", "dso"])
def test_the_migrations_build_the_tables_that_the_code_declares(tmp_path, schema, database):
    opened = Database.of(ServiceSettings(data=tmp_path, database_url=database_url(database)))
    migrate(opened, schema)
    with opened.write() as db:
        command.check(alembic_config(db, schema))
    opened.close()
