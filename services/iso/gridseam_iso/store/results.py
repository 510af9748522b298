"""What clearing leaves on record: awards, prices, flows, the ledger's entries and the pushes."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from sqlalchemy import insert
from sqlalchemy.orm import Session

from gridseam.contracts.exchange import DSO_TAKES, Award, Awards
from gridseam.contracts.iso_inputs import reserve_terms
from gridseam.contracts.problems import NotFoundError
from gridseam.intervals import stamp
from gridseam.money import Entry, from_cents, to_cents, total
from gridseam.service.delivery import outbox
from gridseam.service.storage import ledger
from gridseam.service.storage.columns import pack_arrays
from gridseam_iso.market.outcome import Outcome
from gridseam_iso.market.settlement import CONGESTION, RESERVE
from gridseam_iso.store import grids
from gridseam_iso.store.inputs import Outline
from gridseam_iso.store.tables import (
    CLEARED,
    AnyAwardRow,
    AwardRow,
    DayAwardRow,
    GridRow,
    HourRow,
    IntervalRow,
    ResultRow,
)

JOURNAL = "clearing"


def cleared(db: Session, start: datetime) -> IntervalRow:
    row = db.get(IntervalRow, start)
    if row is None or row.state != CLEARED:
        raise NotFoundError(f"{stamp(start)} has not cleared")
    return row


def outline_of(db: Session, row: ResultRow) -> Outline:
    """The grid on which a closed interval clears."""
    return grids.outline(db.get_one(GridRow, row.grid_id))


def publish(db: Session, row: IntervalRow, previous: datetime | None, outcome: Outcome) -> None:
    row.state, row.cleared_at, row.previous = CLEARED, datetime.now(UTC), previous
    row.branch_arrays = pack_arrays(outcome.by_branch)
    for dso, rows in by_dso(record(db, row, outcome)).items():
        message = message_of(rows, outcome.takes.get(dso, ()))
        outbox.queue(db, dso, f"awards of {stamp(row.start)}", message)


def books_of(row: ResultRow, entries: Sequence[Entry]) -> tuple[type[AnyAwardRow], ledger.Journal]:
    """The table of its market's awards, and the journal of its clearing."""
    if isinstance(row, HourRow):
        return DayAwardRow, ledger.day_ahead(row.start, JOURNAL, entries)
    return AwardRow, ledger.Journal(row.start, JOURNAL, entries)


def record(db: Session, row: ResultRow, outcome: Outcome) -> list[AnyAwardRow]:
    """Book and store an interval, or an hour a day ahead. Returns the feeders' awards."""
    row.figures = _figures(outcome)
    table, journal = books_of(row, outcome.entries)
    booked = ledger.post_all(db, [journal])[0].entries
    rent = total(entry for entry in booked if entry.account == CONGESTION)
    report = outcome.report.model_copy(update={"congestion_rent": rent})
    row.report = report.model_dump_json().encode()
    row.bus_arrays = pack_arrays(outcome.by_bus)
    named: Counter[tuple[str, str, str]] = Counter()
    for entry in booked:
        if entry.named:
            named[entry.kind, *entry.holder] += to_cents(entry.amount)
    awards = [
        {
            "interval": row.start,
            "account": held.account,
            "name": held.award.name,
            "kind": one.kind,
            "bus": held.award.bus,
            "mw": held.award.mw,
            "lmp": held.award.lmp,
            "default_bid": one.default_bid,
            "cents": named["energy", held.account, held.award.name] if held.named else None,
            "shortage_mw": held.shortage_mw or None,
            "beyond_ramp_mw": one.beyond_ramp_mw or None,
            "ahead_mw": held.ahead_mw or None,
            "reserve_cents": named.get((RESERVE, held.account, held.award.name)),
            **{name: value or None for name, value in reserve_terms(held.award).items()},
        }
        for one in outcome.awards
        for held in [one.position]
    ]
    if awards:
        db.execute(insert(table), awards)
    return [table(**award) for award in awards if award["kind"] == "feeder"]


def by_dso(awards: Iterable[AnyAwardRow]) -> dict[str, list[AnyAwardRow]]:
    grouped = defaultdict(list)
    for award in awards:
        grouped[award.account].append(award)
    return grouped


def message_of(rows: Iterable[AnyAwardRow], takes: Collection[str] = DSO_TAKES) -> Awards:
    """What a DSO gets. A fetch can have every field, since clients ignore those unknown."""
    return Awards(awards=feeder_awards(rows, takes))


def feeder_awards(rows: Iterable[AnyAwardRow], takes: Collection[str] = DSO_TAKES) -> list[Award]:
    return [
        Award(
            feeder=row.name,
            interval=row.interval,
            mw=row.mw,
            lmp=row.lmp,
            default_bid=row.default_bid,
            amount=None if row.cents is None else from_cents(row.cents),
            shortage_mw=(row.shortage_mw or 0) if "shortage_mw" in takes else 0,
            day_ahead_mw=row.ahead_mw or 0,
            # Only a DSO that has bid plans can hold reserve, and it knows these fields.
            **(reserve_terms(row) if "reserves" in takes or row.up_mw or row.down_mw else {}),
            reserve_amount=None if row.reserve_cents is None else from_cents(row.reserve_cents),
            call=row.last_call,
        )
        for row in sorted(rows, key=lambda row: (row.name, row.interval))
    ]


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
