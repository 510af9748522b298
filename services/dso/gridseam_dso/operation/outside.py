"""An ISO that does not run gridseam: the operator sets its terms, and takes the tables to it."""

from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_results import FeederBid
from gridseam.contracts.outside import FeederTable, OutsideTerms, StepTables, TermsSet
from gridseam.contracts.problems import NotFoundError
from gridseam.errors import InputError
from gridseam.intervals import stamp
from gridseam.service.storage.tables import EndpointRow
from gridseam_dso.market.settlement.entries import ISO
from gridseam_dso.store.intervals import market_row, same_feeder
from gridseam_dso.store.tables import BidRow, IntervalRow, ProgressRow


def set_terms(db: Session, terms: OutsideTerms, confirmed: bool) -> TermsSet:
    """A link to a gridseam ISO stays, for the awards of the gates that have closed."""
    row, link, warnings = market_row(db), db.get(EndpointRow, ISO), []
    if link is not None and row.outside_terms is None:
        if not confirmed:
            cause = f"bids go to the gridseam ISO at {link.url}; to stop that, add --confirm"
            raise InputError.at("", f"{cause} (confirm=true)")
        warnings.append(
            f"from the next gate, no bid goes to {link.url} and its awards are refused; "
            "have its operator retire these feeders, or it will clear their default bids"
        )
    row.outside_terms = terms.model_dump()
    return TermsSet(**row.outside_terms, warnings=warnings)


def terms_in_force(db: Session) -> OutsideTerms:
    if (terms := market_row(db).outside_terms) is None:
        raise NotFoundError("no outside ISO's terms are set")
    return OutsideTerms(**terms)


def why_not_outside(db: Session, start: datetime) -> str | None:
    """None for an interval whose gate closed under an outside ISO's terms."""
    if (interval := db.get(IntervalRow, start)) is None:
        return f"the gate of {stamp(start)} has not closed"
    if interval.outside_terms is None:
        return f"the gate of {stamp(start)} closed for a gridseam ISO, with no outside terms set"
    return None


def bids_of(db: Session, start: datetime) -> dict[str, tuple[ProgressRow, FeederBid | None]]:
    """By feeder."""
    query = select(ProgressRow, BidRow.bid).outerjoin(BidRow, same_feeder(ProgressRow, BidRow))
    found = db.execute(query.where(ProgressRow.interval == start).order_by(ProgressRow.feeder))
    return {row.feeder: (row, FeederBid.model_validate_json(b) if b else None) for row, b in found}


def why_no_table(row: ProgressRow) -> str:
    cause = f"its bid failed: {row.failure}" if row.failure else "its bid is still being computed"
    return f"{row.feeder!r} has no table for {stamp(row.interval)}: {cause}"


def step_tables(db: Session, start: datetime) -> StepTables:
    if cause := why_not_outside(db, start):
        raise NotFoundError(cause)
    tables, warnings = [], []
    for feeder, (row, bid) in bids_of(db, start).items():
        if bid is None or bid.table is None:
            warnings.append(why_no_table(row))
            continue
        award = {"award_mw": row.award_mw, "lmp": row.lmp}
        tables.append(FeederTable(feeder=feeder, **award, **dict(bid.table)))
        if not bid.table.steps:
            warnings += [f"{feeder!r}: {note}" for note in bid.table.notes]
    terms = OutsideTerms.model_validate(db.get_one(IntervalRow, start).outside_terms)
    return StepTables(interval=start, terms=terms, tables=tables, warnings=warnings)
