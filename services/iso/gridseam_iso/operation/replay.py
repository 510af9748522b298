"""Holds an interval's stored results against a fresh clearing of its stored inputs."""

from collections import Counter

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.arrays import Floats
from gridseam.contracts.iso_results import GridReplay
from gridseam.money import in_cents
from gridseam.service.storage import ledger
from gridseam.service.storage.columns import unpack_arrays
from gridseam.service.storage.tables import EntryRow
from gridseam_iso.market.outcome import Outcome
from gridseam_iso.market.results import ClearedOffer
from gridseam_iso.store import results
from gridseam_iso.store.tables import AnyAwardRow, ResultRow

TOLERANCE = 1e-6
"""In MW and in $/MWh. Money must be the same to the cent."""


def compare(db: Session, result: ResultRow, fresh: Outcome) -> GridReplay:
    start, (table, journal) = result.start, results.books_of(result, fresh.entries)
    awards = db.scalars(select(table).filter_by(interval=start))
    stored = {(row.account, row.name): _figures(row) for row in awards}
    positions = [one.position for one in fresh.awards]
    again = {(one.account, one.award.name): _figures(one.award) for one in positions}
    none = np.zeros(6)
    gaps = [abs(stored.get(key, none) - again.get(key, none)) for key in stored | again]
    dispatch_gap, price_gap = np.reshape(gaps, (-1, 2, 3)).max(axis=(0, 2), initial=0).tolist()
    lmp = unpack_arrays(result.bus_arrays or b"")["lmp"]
    price_gap = max(float(abs(lmp - fresh.by_bus["lmp"]).max()), price_gap)
    booked = ledger.entries(db, start, EntryRow.journal == journal.name)
    money = Counter((e.account, e.subject, e.amount) for e in booked if e.amount)
    rounded = in_cents(fresh.entries, ledger.carried_into(db, start, journal.name))
    money.subtract((e.account, e.subject, e.amount) for e in rounded if e.amount)
    differing = len({key[:2] for key, surplus in money.items() if surplus})
    return GridReplay(
        matches=max(dispatch_gap, price_gap) <= TOLERANCE and not differing,
        max_dispatch_gap_mw=dispatch_gap,
        max_price_gap=price_gap,
        differing_entries=differing,
    )


def _figures(award: AnyAwardRow | ClearedOffer) -> Floats:
    """Three quantities, and their three prices."""
    names = "mw", "up_mw", "down_mw", "lmp", "up_price", "down_price"
    return np.array([getattr(award, name) or 0.0 for name in names])
