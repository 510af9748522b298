"""Firm load: an interval's own, else the standing load shaped by the feeder's profile."""

from datetime import datetime

from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import FirmLoad, LoadProfile, NodeLoad
from gridseam.errors import Fault, InputError
from gridseam.files.tables import Column, read_table
from gridseam.intervals import STANDING, profile_step
from gridseam_dso.store import feeders
from gridseam_dso.store.tables import FeederRow, LoadRow
from gridseam_dso.store.translation import connection_faults

MOST_SCALE = 1000


def put(db: Session, feeder: str, interval: datetime, load: FirmLoad) -> FirmLoad:
    row = feeders.find(db, feeder)
    if load.loads:
        model = feeders.model_of(db, row)
        faults = [
            Fault(f"loads/{index}/{fault.place}", fault.cause)
            for index, each in enumerate(load.loads)
            for fault in connection_faults(model, each.node, each.phases)
        ]
        if faults:
            raise InputError(faults)
    db.merge(LoadRow(interval=interval, feeder=feeder, load=load.model_dump()))
    return load


def in_force(
    feeder: FeederRow, interval: datetime, own: LoadRow | None, standing: LoadRow | None
) -> FirmLoad:
    if own is not None:
        return FirmLoad(**own.load)
    load = FirmLoad(**standing.load) if standing else FirmLoad()
    if feeder.load_profile is None or interval == STANDING:
        return load
    profile = feeder.load_profile
    scales = profile["scales"]
    step = profile_step(interval, len(scales), profile["time_zone"], profile["period_seconds"])
    return _scaled(load, scales[step])


def read_profile(content: bytes, period_seconds: int, time_zone: str) -> LoadProfile:
    """A table with a `scale` column, and one row for each step."""
    table = read_table(content, [Column("scale", "number")])
    scales = [row.number("scale") for row in table.rows]
    for row, scale in zip(table.rows, scales, strict=True):
        if not 0 <= scale <= MOST_SCALE:
            table.fault(row, "scale", f"must lie between 0 and {MOST_SCALE}")
    table.raise_faults()
    if not scales:
        raise InputError.at("", "the table has no rows")
    return LoadProfile(scales=scales, period_seconds=period_seconds, time_zone=time_zone)


def _scaled(load: FirmLoad, scale: float) -> FirmLoad:
    """A product may pass the bounds on a typed number, and must not stop the gate for that."""

    def bounded(value: float) -> float:
        return min(max(value * scale, -1e9), 1e9)

    loads = [
        NodeLoad(
            node=each.node,
            phases=each.phases,
            mw=bounded(each.mw),
            mvar=None if each.mvar is None else bounded(each.mvar),
        )
        for each in load.loads
    ]
    return FirmLoad(scale=min(load.scale * scale, MOST_SCALE), loads=loads)
