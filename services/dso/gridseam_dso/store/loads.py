"""Firm load: an interval's own, else the standing load shaped by the feeder's profile."""

from datetime import date, datetime

from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import FirmLoad, NodeLoad
from gridseam.errors import Fault, InputError
from gridseam.intervals import STANDING, profile_step
from gridseam_dso.store import feeders
from gridseam_dso.store.profiles import MOST_SCALE
from gridseam_dso.store.tables import FeederRow, LoadRow
from gridseam_dso.store.translation import connection_faults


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
    first_day = date.fromisoformat(profile["start"]) if "start" in profile else None
    step = profile_step(
        interval, len(scales), profile["time_zone"], profile["period_seconds"], first_day
    )
    return _scaled(load, scales[step])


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
