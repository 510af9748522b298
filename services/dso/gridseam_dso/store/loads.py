"""Firm load: an interval's own, else the standing load shaped by the feeder's profile."""

import math
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import ActiveProfile, FirmLoad, LoadProfile, NodeLoad
from gridseam.contracts.fields import build
from gridseam.contracts.problems import ConflictError
from gridseam.contracts.taken import FirmLoadTaken
from gridseam.errors import Fault, InputError
from gridseam.files.periods import Timing
from gridseam.files.profiles import MOST_SCALE, profile_warnings
from gridseam.intervals import STANDING, profile_step
from gridseam_dso.files.loads import read_timed_loads
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.store import feeders
from gridseam_dso.store.bulk import replace_rows
from gridseam_dso.store.tables import FeederRow, LoadRow
from gridseam_dso.store.translation import connection_faults

SLIP = 10
"""A load of more than this many times its feeder's size looks like kW or per cent."""
_SIZES_MW = 1.0, 10.0
"""The size of a feeder whose file has no load, at least; and the most that a rating counts for."""


def put(
    db: Session, feeder: str, interval: datetime, load: FirmLoad, confirmed: bool = False
) -> FirmLoad:
    row = feeders.find(db, feeder)
    model = feeders.model_of(db, row)
    faults = [
        Fault(f"loads/{index}/{fault.place}", fault.cause)
        for index, each in enumerate(load.loads)
        for fault in connection_faults(model, each.node, each.phases)
    ]
    if faults:
        raise InputError(faults)
    if not confirmed:
        _refuse_slip(model, load, _peak(row, interval), "loads" if load.loads else "scale")
    db.merge(LoadRow(interval=interval, feeder=feeder, load=load.model_dump()))
    return load


@dataclass(frozen=True)
class Upload:
    """A table's loads, checked before the write so that no gate waits for that."""

    places: dict[datetime, str]
    feeder: str
    network_id: str
    rows: list[dict[str, Any]]
    warnings: list[str]

    def put(self, db: Session) -> FirmLoadTaken:
        if feeders.find(db, self.feeder).network_id != self.network_id:
            raise ConflictError("the feeder's network has just been replaced")
        replace_rows(db, LoadRow, self.rows)
        return FirmLoadTaken(**self.rows[0]["load"], warnings=self.warnings)


def read_file(db: Session, feeder: str, content: bytes, timing: Timing, confirmed: bool) -> Upload:
    row = feeders.find(db, feeder)
    model = feeders.model_of(db, row)
    timed, stretches = read_timed_loads(content, timing, model)
    table, rows = timed.table, []
    for lines, starts, loads in stretches:
        try:
            load = build(FirmLoad, loads=[vars(each) for each in loads])
            if not confirmed:
                _refuse_slip(model, load, _peak(row, starts[0]), "loads")
        except InputError as error:
            if not timed.is_timed:
                raise
            largest = max(lines, key=lambda line: abs(line.number("mw")))
            table.fault(largest, "mw", f"the load of this time {error.faults[0].cause}")
            continue
        stored = {"feeder": feeder, "load": load.model_dump()}
        rows += [stored | {"interval": start} for start in starts]
    table.raise_faults()
    if timed.is_timed and (row.load_profile or db.get(LoadRow, (STANDING, feeder))):
        instead = "other nodes have the load in the feeder's file, with no standing load or profile"
        timed.warnings.append(f"in these intervals {instead}")
    return Upload(timed.places(timing.intervals), feeder, row.network_id, rows, timed.warnings)


def _peak(row: FeederRow, interval: datetime) -> float:
    return max(row.load_profile["scales"]) if interval == STANDING and row.load_profile else 1.0


def describe(profile: LoadProfile) -> ActiveProfile:
    rows, period = len(profile.scales), profile.period_seconds
    warnings = profile_warnings(rows, period, profile.start)
    return ActiveProfile(**dict(profile), step_seconds=period / rows, warnings=warnings)


def put_profile(db: Session, feeder: str, profile: LoadProfile, confirmed: bool) -> ActiveProfile:
    row = feeders.find(db, feeder)
    if not confirmed and (peak := max(profile.scales)) > 1:
        standing = in_force(row, STANDING, None, db.get(LoadRow, (STANDING, feeder)))
        _refuse_slip(feeders.model_of(db, row), standing, peak, "scales")
    row.load_profile = profile.model_dump(mode="json")
    return describe(profile)


def _refuse_slip(model: Feeder, load: FirmLoad, peak: float, place: str) -> None:
    """A feeder's size is the load in its file or, if that is more, its largest branch's rating."""
    in_file = float(abs(model.loads.power[~model.loads.is_generator]).sum())
    ratings = 3 * model.branches.rating_mva
    rated = min(float(ratings[np.isfinite(ratings)].max(initial=0.0)), _SIZES_MW[1])
    size = max(in_file or _SIZES_MW[0], rated)
    given = sum(math.hypot(each.mw, each.mvar or 0.0) for each in load.loads)
    if (mw := peak * max(given, load.scale * in_file)) > SLIP * size:
        when = "" if peak == 1 else " at the profile's peak"
        found = f"comes to {mw:,.4g} MW{when}, over {SLIP} times the feeder's size of {size:.3g} MW"
        remedy = "if it is not a slip of units, send it with confirm=true (--confirm)"
        raise InputError.at(place, f"{found}; {remedy}")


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
