"""An outside ISO's awards as the operator enters them: checked, then taken like pushed ones."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy.orm import Session

from gridseam.contracts.dso_results import FeederBid
from gridseam.contracts.exchange import Award
from gridseam.contracts.outside import AwardsEntered, OutsideAward, OutsideTerms, StepTable
from gridseam.errors import Fault, InputError
from gridseam.files.names import nearest_hint
from gridseam.intervals import stamp
from gridseam.service.runtime.schedule import Schedule
from gridseam_dso.market.dispatching import ROUNDED_MW
from gridseam_dso.network.feeder import some_of
from gridseam_dso.operation import exchange, outside
from gridseam_dso.operation.corrections import take_back
from gridseam_dso.store.tables import IntervalRow, ProgressRow

Placed = tuple[str, OutsideAward]
"""An award, after where its author would look for it: "awards/3/" or "line 7, "."""
_MOST_WARNINGS = 50
_LEAST_KW = 10
"""A smaller number is more likely to be MW."""


@dataclass
class Entering:
    """One request's awards, in the transaction that writes them."""

    db: Session
    schedule: Schedule
    confirmed: bool
    """Take what looks like a slip."""
    correcting: bool
    """Replace an award that differs."""
    _faults: list[Fault] = field(default_factory=list)
    _warnings: list[str] = field(default_factory=list)

    def enter(self, placed: Sequence[Placed]) -> AwardsEntered:
        """All of them or none."""
        by_interval = defaultdict(list)
        for place, given in placed:
            by_interval[given.interval].append((place, given))
        count, entered = 0, []
        for start, own in sorted(by_interval.items()):
            if awards := list(self._awards(start, own)):
                interval = self.db.get_one(IntervalRow, start)
                count += exchange.receive(self.db, self.schedule, interval, awards)
                entered += [
                    OutsideAward(interval=start, feeder=a.feeder, mw=a.mw, lmp=a.lmp)
                    for a in awards
                ]
        if self._faults:
            raise InputError(self._faults)
        if (more := len(self._warnings) - _MOST_WARNINGS) > 0:
            self._warnings[_MOST_WARNINGS:] = [f"and {more} more warnings"]
        return AwardsEntered(count=count, awards=entered, warnings=self._warnings)

    def _awards(self, start: datetime, placed: Sequence[Placed]) -> Iterator[Award]:
        try:
            self.schedule.intervals.start(start, "interval")
            if cause := outside.why_not_outside(self.db, start):
                raise InputError.at("interval", cause)
        except InputError as error:
            return self._refuse(placed[0][0], error)
        terms = OutsideTerms.model_validate(self.db.get_one(IntervalRow, start).outside_terms)
        bids = outside.bids_of(self.db, start)
        named = self._by_feeder(placed, list(bids))
        waiting = []
        for feeder, (row, bid) in bids.items():
            if (found := named.get(feeder) or named.get(None)) is None:
                waiting += [repr(feeder)] if row.award_mw is None else []
            elif row.failure and bid is None and found[1].feeder is None and found[1].mw is None:
                self._warnings.append(f"no award was entered, since {outside.why_no_table(row)}")
            else:
                try:
                    yield self._award(found[1], row, bid, terms)
                except InputError as error:
                    self._refuse(found[0], error)
        if waiting:
            self._warnings.append(f"still without an award for {stamp(start)}: {some_of(waiting)}")
        return None

    def _by_feeder(self, placed: Sequence[Placed], feeders: list[str]) -> dict[str | None, Placed]:
        """Under None is the price for all the others."""
        named: dict[str | None, Placed] = {}
        for place, given in placed:
            name = given.feeder or (feeders[0] if len(feeders) == 1 else None)
            if not feeders:
                cause = "none was registered when the gate closed"
            elif name is None and given.mw is not None:
                cause = "is needed with MW, since the interval has several feeders"
            elif name is not None and name not in feeders:
                cause = f"{name!r} is not in this interval{nearest_hint(name, feeders)}"
            elif named.setdefault(name, (place, given))[1] != given:
                cause = f"has another award for this interval, at {named[name][0].rstrip(', /')}"
            else:
                continue
            self._faults.append(Fault(f"{place}feeder", cause))
        return named

    def _award(
        self, given: OutsideAward, row: ProgressRow, bid: FeederBid | None, terms: OutsideTerms
    ) -> Award:
        mw, lmp, about = given.mw, given.lmp, f"{row.feeder!r}, {stamp(row.interval)}"
        if row.award_mw is not None and row.lmp == lmp and mw in (None, row.award_mw):
            return Award(feeder=row.feeder, interval=row.interval, mw=row.award_mw, lmp=lmp)
        if bid is None or bid.table is None:
            if mw is None or not row.failure:
                raise InputError.at("feeder", outside.why_no_table(row))
            self._doubt("mw", outside.why_no_table(row))
        elif mw is None:
            mw = bid.table.taken_at(lmp)
        else:
            self._check_mw(about, mw, lmp, bid.table, _range(bid, bid.table, terms))
        if not terms.price_floor <= lmp <= terms.price_cap:
            span = f"{terms.price_floor:g} and the cap of {terms.price_cap:g}"
            self._doubt("lmp", f"{about}: {lmp:g} $/MWh is not between the floor of {span}")
        exchange.require_bookable(mw, lmp, "mw")
        if row.award_mw is not None:
            if not self.correcting:
                cause = f"{about} already has an award of {row.award_mw:g} MW at {row.lmp:g} $/MWh"
                raise InputError.at("", f"{cause}. To replace it, add --correct (correct=true)")
            take_back(self.db, self.schedule, row, mw)
        if row.basis == "safe":
            self._warnings.append(
                f"{about}: the safe dispatch ran for want of an award, and it stands; "
                "the difference from the award is booked as an imbalance"
            )
        return Award(feeder=row.feeder, interval=row.interval, mw=mw, lmp=lmp)

    def _check_mw(
        self, about: str, mw: float, lmp: float, table: StepTable, offered: tuple[float, float]
    ) -> None:
        # An ISO may take any part of a step at the price, or within a cent of it.
        in_merit = table.taken_at(lmp - 0.011), table.taken_at(lmp + 0.01)
        if _within(mw, in_merit):
            return None
        hint = _slip(mw, table.fixed_mw, in_merit if _within(mw, offered) else offered)
        if not _within(mw, offered):
            span = f"{offered[0]:g} to {offered[1]:g} MW"
            return self._doubt("mw", f"{about}: {mw:g} MW is outside the bid, {span}{hint}")
        cause = f"{about}: at {lmp:g} $/MWh the table takes {table.taken_at(lmp):g} MW, not {mw:g}"
        if hint:
            return self._doubt("mw", cause + hint)
        return self._warnings.append(f"{cause}, so make-whole payments may fall on firm load")

    def _doubt(self, place: str, cause: str) -> None:
        if not self.confirmed:
            raise InputError.at(place, f"{cause}. If it is right, add --confirm (confirm=true)")
        self._warnings.append(cause)

    def _refuse(self, place: str, error: InputError) -> None:
        self._faults += [Fault((place + f.place).rstrip(", /"), f.cause) for f in error.faults]


def _range(bid: FeederBid, table: StepTable, terms: OutsideTerms) -> tuple[float, float]:
    """A feeder that was not offered may be scheduled anywhere in its own range, once rounded."""
    if table.steps:
        return table.fixed_mw, table.steps[-1].to_mw
    return bid.points[0][0] - terms.resolution_mw / 2, bid.points[-1][0] + terms.resolution_mw / 2


def _within(mw: float, span: tuple[float, float]) -> bool:
    return span[0] - ROUNDED_MW <= mw <= span[1] + ROUNDED_MW


def _slip(mw: float, fixed_mw: float, expected: tuple[float, float]) -> str:
    """A clause on the slips, if any, that would turn an expected award into this one."""
    meant = {
        "export is positive and import negative": -mw,
        f"it may leave out the fixed {fixed_mw:g} MW": mw + fixed_mw,
    }
    if abs(mw) >= _LEAST_KW:
        meant |= {"it may be in kW": mw / 1000, "it may be in kW, of the wrong sign": -mw / 1000}
    return "".join(f"; {slip}" for slip, each in meant.items() if _within(each, expected))
