"""An uploaded table of resources. An offers file serves as one, so a newcomer needs no other."""

from sqlalchemy.orm import Session

from gridseam.contracts.dso_registry import Resource
from gridseam.contracts.fields import build
from gridseam.errors import Fault, InputError
from gridseam.files.tables import Column, Row, read_table
from gridseam.input_limits import MAX_OFFERS
from gridseam_dso.files.nodes import restore_nodes
from gridseam_dso.files.offers import RESOURCE_COLUMNS
from gridseam_dso.store import feeders, resources

_STORAGE = {
    "capacity_mwh": "capacity_mwh",
    "min_mwh": "min_mwh",
    "initial_mwh": "initial_mwh",
    "charge_efficiency": "charge_efficiency",
    "discharge_efficiency": "discharge_efficiency",
    "charge_mw": "max_charge_mw",
    "discharge_mw": "max_mw",
}
"""The column of each field."""
_ALLOWED = ("must_run_mw", "max_tan_phi", "max_mvar", "min_price", "max_price")
_OF_OFFERS = (
    "mw",
    "price",
    "tan_phi",
    "min_mw",
    "charge_mw",
    "charge_price",
    "max_mvar",
    "mvar_price",
    *("up_mw", "up_price", "down_mw", "down_price"),
    "wear_price",
    "daily_mwh",
)
_COLUMNS = (
    Column("resource", most=(MAX_OFFERS, "resources")),
    Column("kind"),
    Column("node", also=("bus",)),
    Column("phases", optional=True, also=("phase",)),
    *(Column(name, "number", optional=True) for name in (*RESOURCE_COLUMNS, *_OF_OFFERS)),
)


def read_resources(db: Session, file: bytes, feeder: str, aggregator: str) -> list[Resource]:
    """Every fault is reported at once, by its line."""
    table = read_table(file, _COLUMNS)
    restore_nodes(table, feeders.model_of(db, feeders.find(db, feeder)))
    found: dict[str, tuple[Row, Resource]] = {}
    mvar = {row.text("resource"): row for row in table.rows if "max_mvar" in row.values}
    for row in table.rows:
        if stating := mvar.get(row.text("resource")):  # An offer may give it on one of its rows.
            row.values.setdefault("max_mvar", stating.number("max_mvar"))
        try:
            resource = _resource(row, feeder, aggregator)
        except InputError as error:
            for fault in error.faults:
                field = fault.place.removeprefix("storage").lstrip("/")
                table.fault(row, _STORAGE.get(field, field), fault.cause)
            continue
        first, same = found.setdefault(resource.name, (row, resource))
        if same != resource:
            table.fault(
                row, "resource", f"{resource.name!r} is described otherwise on {first.place}"
            )
    rows, listed = [row for row, _ in found.values()], [each for _, each in found.values()]
    for index, fault in resources.faults_in(db, listed):
        table.fault(rows[index], fault.place, fault.cause)
    table.raise_faults()
    return listed


def _resource(row: Row, feeder: str, aggregator: str) -> Resource:
    kind = row.text("kind").casefold()
    given = {field: row.values[name] for field, name in _STORAGE.items() if name in row.values}
    if "wear_price" in row.values:  # A managed battery's offer says all of this.
        offered = {"discharge_mw": row.values.get("mw"), "charge_mw": row.values.get("charge_mw")}
        offered["initial_mwh"] = given.get("min_mwh", 0.0)
        given = {field: value for field, value in offered.items() if value is not None} | given
    needed = ("discharge_mw", "capacity_mwh", "initial_mwh") if kind == "storage" else ()
    if missing := [field for field in needed if field not in given]:
        raise InputError(Fault(field, "storage needs this column") for field in missing)
    storage = {"charge_mw": given["discharge_mw"]} | given if "discharge_mw" in given else given
    return build(
        Resource,
        feeder=feeder,
        name=row.text("resource"),
        aggregator=aggregator,
        kind=kind,
        node=row.text("node"),
        phases=row.text("phases").casefold().replace(" ", "").replace("\u2013", "-"),
        max_mw=None if kind == "storage" else row.optional_number("max_mw"),
        ramp_mw_per_minute=row.optional_number("ramp_mw_per_minute"),
        **{name: row.number(name) for name in _ALLOWED if name in row.values},
        storage=storage if kind == "storage" or "capacity_mwh" in given else None,
    )
