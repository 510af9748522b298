"""Both services against `access.toml`, which says who may call each route."""

import pkgutil
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
from fastapi.routing import iter_route_contexts

from gridseam_dso.api.openadr.vtn import ROUTERS

TABLE = tomllib.loads(Path(__file__).with_name("access.toml").read_text())
PARTIES = {"iso": "dso generator", "dso": "aggregator"}
PAGES = ("console", "show_reference", "openapi")
"""These hold no data. A console fetches its data from the API, with its visitor's key."""


def allowed(service):
    return {
        route: set(roles.replace("party", PARTIES[service]).split())
        for group in (TABLE["both"], TABLE[service])
        for roles, routes in group.items()
        for route in routes
    }


def allowed_at_the_vtn():
    return {
        route.replace(" ", " /openadr3/3.1.0"): set(roles.split())
        for roles, routes in TABLE["openadr"].items()
        for route in routes
    }


@pytest.mark.parametrize("service", PARTIES)
def test_the_policy_gives_each_route_the_roles_in_the_table(service):
    policy = import_module(f"gridseam_{service}.api.policy").POLICY
    modules = [
        import_module(f"{package}.{module.name}")
        for package in (f"gridseam_{service}.api", "gridseam.service.http.routes")
        for module in pkgutil.iter_modules(import_module(package).__path__)
    ]
    routes = [route for one in modules if hasattr(one, "router") for route in one.router.routes]
    table = allowed(service)
    if service == "dso":
        routes += [route for router in ROUTERS for route in router.routes]
        table |= allowed_at_the_vtn()
    assert {route.name for route in routes} == set(policy)
    stated = {
        f"{method} {route.path_format}": policy[route.name]
        for route in routes
        for method in route.methods
    }
    assert stated == table


def test_each_route_admits_the_roles_in_the_table_and_no_other(tmp_path):
    from tests.system.api_examples import OWNERS, both_services

    with both_services(tmp_path) as (iso, dso):
        # With nothing else set up, the examples get past the guard and then do little.
        iso.send(iso.examples["register_participant"].with_values(name="valley", role="dso"))
        for api, table in (iso, allowed("iso")), (dso, allowed("dso")):
            served = {route.name for route in iter_route_contexts(api.app.routes)}
            if api is dso:  # tests/dso/openadr/test_tokens.py calls these in each role.
                served -= {route.name for router in ROUTERS for route in router.routes}
            assert {name for name in served if not name.startswith(PAGES)} == set(api.examples)
            callers = {role: issued.key for role, issued in api.keys.items()}
            callers |= {"nobody": None, "a stranger": "gsk_unknown"}
            for example in api.examples.values():
                roles = table.pop(f"{example.method.upper()} {example.path}")
                for role, key in callers.items():
                    own = example.with_values(account=OWNERS.get(role, role))
                    status = api.send(own, key).status_code
                    if roles & {role, "public"}:
                        assert status < 500, (example.name, role)
                        assert status not in (401, 403), (example.name, role)
                    else:
                        has_key = role in api.keys and "signed" not in roles
                        assert status == (403 if has_key else 401), (example.name, role)
            assert not table
