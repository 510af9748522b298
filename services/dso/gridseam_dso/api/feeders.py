"""Networks, feeders and their firm load."""

import math
import threading
from datetime import date
from typing import Annotated

from fastapi import Query
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import ActiveProfile, FirmLoad, LoadProfile, TimeZone
from gridseam.contracts.dso_registry import (
    Feeder,
    FeederMap,
    FeederSettings,
    MapBranch,
    MapNode,
    Network,
)
from gridseam.contracts.fields import Page
from gridseam.contracts.taken import FirmLoadTaken
from gridseam.files.profiles import read_scales
from gridseam.intervals import STANDING
from gridseam.service.http.access import api_router
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import file_body
from gridseam.service.http.when import TableTiming, When
from gridseam_dso.api.parameters import DsoCall, FeederName, Replace
from gridseam_dso.network.readers.formats import read_feeder
from gridseam_dso.operation import iso_link
from gridseam_dso.operation.advice import settings_warnings
from gridseam_dso.store import feeders, loads
from gridseam_dso.store.tables import FeederRow, LoadRow, NetworkRow

router = api_router("feeders")

_IMPORTING = threading.Lock()
"""Imports take turns, because a container's memory limit allows for one OpenDSS engine."""

Confirm = Annotated[bool, Query(description="Take a load that looks like a slip of units.")]

_EXAMPLE_NETWORK = """mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0 1 1 0 12.47 1 1.05 0.95; 2 1 0.1 0 0 0 1 1 0 12.47 1 1.05 0.95];
mpc.gen = [1 0 0 9 -9 1 1 1 9 0];
mpc.branch = [1 2 0.01 0.01 0 0 0 0 0 0 1];
"""


@router.post(
    "/networks",
    status_code=201,
    openapi_extra=file_body(
        "A MATPOWER case, a zipped OpenDSS model, or pandapower JSON.", _EXAMPLE_NETWORK
    ),
)
def upload_network(
    call: DsoCall,
    source: Annotated[
        str | None, Query(max_length=200, description="The substation, if the model has several.")
    ] = None,
) -> Network:
    """Import a model once. Then name its `id` in a feeder's settings."""
    with _IMPORTING:
        row = feeders.new_network(read_feeder(call.body, source or None))
    return call.write(lambda db: feeders.add_network(db, row))


@router.put("/feeders/{feeder}")
def register_feeder(
    call: DsoCall, feeder: FeederName, settings: FeederSettings, replace: Replace = False
) -> Feeder:
    """Register a feeder, or change its network or settings from the next gate on."""
    of_bus = iso_link.bus_warnings(call.service, settings.bus)
    with call.read() as db:
        network = db.get(NetworkRow, settings.network)
        content = network.content if network else None
    advice = settings_warnings(content, settings) if content else []

    def register(db: Session) -> Feeder:
        done = feeders.register(db, feeder, settings, replace)
        return done.model_copy(update={"warnings": [*of_bus, *advice, *done.warnings]})

    return call.change_inputs(register)


@router.get("/feeders")
def list_feeders(call: DsoCall, paging: Paging) -> Page[Feeder]:
    """By name."""
    with call.read() as db:
        return paging.of_query(db, select(FeederRow), [FeederRow.name], feeders.describe)


@router.get("/feeders/{feeder}")
def show_feeder(call: DsoCall, feeder: FeederName) -> Feeder:
    """Its settings."""
    with call.read() as db:
        return feeders.describe(feeders.find(db, feeder))


@router.delete("/feeders/{feeder}")
def remove_feeder(call: DsoCall, feeder: FeederName) -> Feeder:
    """Remove a feeder that has no resources, here and at the ISO. Its past intervals stay."""
    with call.read() as db:
        if db.get(FeederRow, feeder) is not None:
            feeders.removable(db, feeder)
    iso_link.retire_feeder(call.service, feeder)
    return call.change_inputs(lambda db: feeders.remove(db, feeder))


@router.get("/feeders/{feeder}/map")
def show_map(call: DsoCall, feeder: FeederName) -> FeederMap:
    """Its nodes, with coordinates where the file has them, and its branches."""
    with call.read() as db:
        model = feeders.model_of(db, feeders.find(db, feeder))
    nodes, branches, ports = model.nodes, model.branches, model.ports
    return FeederMap(
        source=nodes.names[model.network.circuit.source_node],
        nodes=[
            MapNode(
                name=name,
                phases=[
                    label for label, at in ports.at_node.get(i, {}).items() if ports.listed[at]
                ],
                x=_finite(nodes.x[i]),
                y=_finite(nodes.y[i]),
                primary_phase=model.primary_phases.get(name),
            )
            for i, name in enumerate(nodes.names)
        ],
        branches=[
            MapBranch(
                name=name,
                start=nodes.names[branches.start[i]],
                end=nodes.names[branches.end[i]],
                in_service=bool(branches.in_service[i]),
                rating_mva=_finite(branches.rating_mva[i]),
            )
            for i, name in enumerate(branches.names)
        ],
        notes=list(model.notes),
    )


@router.put("/feeders/{feeder}/load/{when}")
def set_load(
    call: DsoCall, feeder: FeederName, when: When, load: FirmLoad, confirm: Confirm = False
) -> FirmLoad:
    """Set the firm load of one interval, or the standing one."""
    return call.change_inputs(lambda db: loads.put(db, feeder, when, load, confirm), when)


@router.put(
    "/feeders/{feeder}/load/{when}/file",
    openapi_extra=file_body("CSV or xlsx. `phases` and `mvar` are optional.", "node,mw\n2,0.05\n"),
)
def upload_load(
    call: DsoCall, feeder: FeederName, when: When, timing: TableTiming, confirm: Confirm = False
) -> FirmLoadTaken:
    """The same, from a table. Nodes that it leaves out keep the load in the feeder's file.

    Put to `standing`, a table with an `interval` column gives each interval its own load.
    """
    with call.read() as db:
        upload = loads.read_file(db, feeder, call.body, timing.at(when), confirm)
    return call.change_intervals(upload.put, upload.places)


@router.get("/feeders/{feeder}/load/{when}")
def show_load(call: DsoCall, feeder: FeederName, when: When) -> FirmLoad:
    """The load that this interval's gate would take now, the profile included."""
    with call.read() as db:
        own, standing = (db.get(LoadRow, (at, feeder)) for at in (when, STANDING))
        return loads.in_force(feeders.find(db, feeder), when, own, standing)


@router.get("/feeders/{feeder}/load-profile")
def show_load_profile(call: DsoCall, feeder: FeederName) -> ActiveProfile:
    """The profile in force. It is flat until one is set."""
    with call.read() as db:
        stored = feeders.find(db, feeder).load_profile
    return loads.describe(LoadProfile.model_validate(stored or {"scales": [1.0]}))


@router.put("/feeders/{feeder}/load-profile")
def set_load_profile(
    call: DsoCall, feeder: FeederName, profile: LoadProfile, confirm: Confirm = False
) -> ActiveProfile:
    """Shape the standing load through the day, or another period. `[1]` is flat."""
    return call.change_inputs(lambda db: loads.put_profile(db, feeder, profile, confirm))


@router.put(
    "/feeders/{feeder}/load-profile/file",
    openapi_extra=file_body("CSV or xlsx, with one row for each step.", "scale\n0.6\n1\n"),
)
def upload_load_profile(
    call: DsoCall,
    feeder: FeederName,
    period_seconds: Annotated[int, Query(ge=1, le=366 * 86_400)] = 86_400,
    time_zone: Annotated[TimeZone, Query(examples=["America/Chicago"])] = "UTC",
    start: Annotated[date | None, Query(description="The day of the first row.")] = None,
    confirm: Confirm = False,
) -> ActiveProfile:
    """The same, from a table."""
    profile = LoadProfile(
        scales=read_scales(call.body),
        period_seconds=period_seconds,
        time_zone=time_zone,
        start=start,
    )
    return call.change_inputs(lambda db: loads.put_profile(db, feeder, profile, confirm))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
