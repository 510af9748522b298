"""What has been settled for each meter, over which a longer reading is spread."""

import json
from collections import defaultdict
from datetime import datetime
from functools import cached_property

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gridseam.errors import InputError
from gridseam.files.meter_readings import MeterTable
from gridseam.spreading import Awarded, History
from gridseam_dso.store.bulk import Found
from gridseam_dso.store.intervals import LEFT_OUT, SETTLED
from gridseam_dso.store.meters import Meter, Meters
from gridseam_dso.store.tables import AwardRow, ProgressRow

HEAD_IN_FILES = "@head"


class Histories:
    """For one table of readings. Nothing is queried until a history is asked for."""

    def __init__(
        self, db: Session, table: MeterTable, feeder: str | None, band_share: float
    ) -> None:
        self._db, self._feeder, self._band_share = db, feeder, band_share
        self._table = table
        self._first = {read.resource: read.period.start for read in reversed(table.readings)}

    def of(self, name: str) -> History:
        if name == HEAD_IN_FILES:
            meter, feeder = None, self._feeder
        else:
            meter = self._meters.find(name, self._feeder, self._first[name])
            feeder = meter.feeder
        if feeder is None:
            raise InputError.at("resource", "name a feeder for the meter at its head")
        rows = self._progress[feeder]
        own = self._awards[feeder, name]
        awards = {
            row.interval: _awarded(row, own.get(row.interval), meter)
            for row in rows
            if row.state == SETTLED
        }
        pending = {row.interval for row in rows if row.state not in (SETTLED, LEFT_OUT)}
        done = ProgressRow.state.in_([SETTLED, LEFT_OUT]) & (ProgressRow.feeder == feeder)
        latest = self._db.scalar(select(func.max(ProgressRow.interval)).where(done))
        return History(awards, pending, latest, self._band_share, is_feeder=meter is None)

    @cached_property
    def _meters(self) -> Meters:
        return Meters(self._db, self._first.keys())

    @cached_property
    def _progress(self) -> dict[str, list[Found]]:
        found, row = defaultdict(list), ProgressRow
        query = select(row.feeder, row.interval, row.state, row.award_mw, row.lmp)
        for each in self._db.execute(query.where(row.interval.between(*self._table.span))):
            found[each.feeder].append(each)
        return found

    @cached_property
    def _awards(self) -> dict[tuple[str, str], dict[datetime, Found]]:
        found: dict[tuple[str, str], dict[datetime, Found]] = defaultdict(dict)
        row = AwardRow
        query = select(
            row.feeder, row.resource, row.interval, row.injection_mw, row.price, row.offer
        ).add_columns(row.mvar, row.reactive_price)
        for each in self._db.execute(
            query.where(row.settled, row.interval.between(*self._table.span))
        ):
            if each.resource in self._first:
                found[each.feeder, each.resource][each.interval] = each
        return found


def _awarded(progress: Found, award: Found | None, meter: Meter | None) -> Awarded:
    """Its range is its rating, else what it offered."""
    lmp = progress.lmp or 0.0
    if meter is None:
        return Awarded(progress.award_mw or 0.0, lmp, lmp)
    mw, price = (award.injection_mw, award.price) if award else (0.0, lmp)
    offer, reactive = json.loads(award.offer) if award else {}, None
    size = meter.max_mw or sum(block["mw"] for block in offer.get("blocks", ()))
    least, most = (-size, 0.0) if meter.kind == "demand" else (0.0, size)
    if meter.storage is not None:
        least, most = -meter.storage["charge_mw"], meter.storage["discharge_mw"]
    if award:
        mvar = offer.get("max_mvar", 0.0)
        reactive = Awarded(award.mvar or 0.0, award.reactive_price or 0.0, 0.0, -mvar, mvar)
    return Awarded(mw, price, lmp, least, most, offer.get("tan_phi", 0.0), reactive)
