"""What clearing leaves on record: awards, prices, flows, the ledger's entries and the pushes."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

import numpy as np
from sqlalchemy import insert
from sqlalchemy.orm import Session

from gridseam.contracts.exchange import Award, Awards
from gridseam.contracts.problems import NotFoundError
from gridseam.intervals import stamp
from gridseam.service import ledger, outbox
from gridseam.service.columns import pack_arrays
from gridseam_iso.operation.inputs import Outline
from gridseam_iso.operation.tasks import Outcome
from gridseam_iso.store import grids
from gridseam_iso.store.tables import CLEARED, AwardRow, GridRow, IntervalRow

JOURNAL = "clearing"


def cleared(db: Session, start: datetime) -> IntervalRow:
    row = db.get(IntervalRow, start)
    if row is None or row.state != CLEARED:
        raise NotFoundError(f"{stamp(start)} has not cleared")
    return row


def outline_of(db: Session, row: IntervalRow) -> Outline:
    """The grid on which a closed interval clears."""
    return grids.outline(db.get_one(GridRow, row.grid_id))


def publish(db: Session, row: IntervalRow, previous: datetime | None, outcome: Outcome) -> None:
    row.state, row.cleared_at, row.previous = CLEARED, datetime.now(UTC), previous
    row.figures = _figures(outcome)
    row.report = outcome.report.model_dump_json().encode()
    row.bus_arrays, row.branch_arrays = pack_arrays(outcome.by_bus), pack_arrays(outcome.by_branch)
    awards = [
        {
            "interval": row.start,
            "account": one.account,
            "name": one.award.name,
            "kind": one.kind,
            "bus": one.award.bus,
            "mw": one.award.mw,
            "lmp": one.award.lmp,
            "default_bid": one.default_bid,
        }
        for one in outcome.awards
    ]
    if awards:
        db.execute(insert(AwardRow), awards)
    ledger.post(db, row.start, {JOURNAL: outcome.entries})
    by_dso = defaultdict(list)
    for award in awards:
        if award["kind"] == "feeder":
            by_dso[str(award["account"])].append(AwardRow(**award))
    for dso, rows in by_dso.items():
        outbox.queue(db, dso, f"awards of {stamp(row.start)}", message_of(rows))


def message_of(rows: Iterable[AwardRow]) -> Awards:
    """What a DSO gets, whether it is pushed or fetched."""
    return Awards(
        awards=[
            Award(feeder=r.name, interval=r.interval, mw=r.mw, lmp=r.lmp, default_bid=r.default_bid)
            for r in sorted(rows, key=lambda row: row.name)
        ]
    )


def _figures(outcome: Outcome) -> dict[str, Any]:
    lmp, load_mw = outcome.by_bus["lmp"], outcome.by_bus["load_mw"]
    weights = load_mw.clip(min=0)
    return {
        "default_bids": sum(one.default_bid for one in outcome.awards),
        "load_mw": float(load_mw.sum()),
        "min_lmp": float(lmp.min()),
        "mean_lmp": float(np.average(lmp, weights=weights if weights.any() else None)),
        "max_lmp": float(lmp.max()),
    }
