"""What the books hold for one settled feeder and interval, and how new readings fit into it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import FrozenOffer, MeterReading
from gridseam.contracts.dso_results import FeederBid, FeederDispatch
from gridseam.errors import Fault
from gridseam_dso.market.results import Prices
from gridseam_dso.market.settlement.deviations import Metered
from gridseam_dso.market.settlement.entries import Books
from gridseam_dso.operation.metering import Sheet
from gridseam_dso.store.intervals import award_of
from gridseam_dso.store.meters import Meter
from gridseam_dso.store.packing import unpack_inputs, unpack_prices
from gridseam_dso.store.tables import (
    FEEDER_HEAD,
    AwardRow,
    BidRow,
    DispatchRow,
    InputsRow,
    IntervalRow,
    NetworkRow,
    ProgressRow,
    ReadingRow,
)

MOST_TIMES_ITS_SIZE = 100
"""A reading in kW that is headed MW is off by a thousand."""
DOUBTFUL_TIMES_ITS_SIZE = 10
"""Beyond this, so is a reading at the feeder head, or one that is about 1,000 times its award."""


@dataclass(frozen=True)
class Read:
    place: str
    """Where its author would look for it: "readings/3/" or "line 7, "."""
    reading: MeterReading
    meter: Meter | None
    """None at the feeder head."""

    @property
    def name(self) -> str:
        return self.reading.resource or FEEDER_HEAD

    def mvar(self, earlier: Mapping[str, ReadingRow]) -> float | None:
        """A correction of the MW alone leaves the Mvar as they were read."""
        if self.reading.mvar is None and self.name in earlier:
            return earlier[self.name].mvar
        return self.reading.mvar


def standing_readings(db: Session, start: datetime, feeder: str) -> dict[str, ReadingRow]:
    query = select(ReadingRow).filter_by(interval=start, feeder=feeder)
    return {row.resource: row for row in db.scalars(query.order_by(ReadingRow.resource))}


def books_of(db: Session, progress: ProgressRow, surplus_account: str) -> Books:
    row = db.get(DispatchRow, (progress.interval, progress.feeder))
    firm_load_mw = json.loads(row.dispatch)["firm_load_mw"] if row else 0.0
    seconds = db.get_one(IntervalRow, progress.interval).seconds
    return Books(progress.feeder, seconds, firm_load_mw, surplus_account)


class Settled:
    def __init__(self, db: Session, progress: ProgressRow, surplus_account: str) -> None:
        self._db = db
        self._key = key = {"interval": progress.interval, "feeder": progress.feeder}
        self.award = award_of(progress)
        self.earlier = standing_readings(db, progress.interval, progress.feeder)
        rows = db.scalars(select(AwardRow).filter_by(**key, settled=True)).all()
        self._offers = {row.resource: FrozenOffer.model_validate_json(row.offer) for row in rows}
        self._awards = {row.resource: _followed(row, self._offers[row.resource]) for row in rows}
        self._make_whole = {row.resource: row.make_whole for row in rows if row.make_whole}
        self._inputs, self._dispatch = db.get(InputsRow, key), db.get(DispatchRow, key)
        self._summary = (
            FeederDispatch.model_validate_json(self._dispatch.dispatch) if self._dispatch else None
        )
        self._band = unpack_inputs(self._inputs.content).band if self._inputs else None
        self.books = replace(books_of(db, progress, surplus_account), exact=self._band is not None)

    def sheet(self, reads: Sequence[Read], networks: dict[str, bytes]) -> Sheet:
        """`networks` keeps one copy of each network for all the sheets of a request."""
        before = {
            name: self._recalled(row) for name, row in self.earlier.items() if name != FEEDER_HEAD
        }
        after = dict(before)
        for read in reads:
            if read.meter is not None:
                known = self._awards.get(read.name) or (self.books.exact and before.get(read.name))
                known = known or self._without_award(read.name, read.meter)
                after[read.name] = replace(known, mw=read.reading.mw, mvar=read.mvar(self.earlier))
        inputs, network = b"", b""
        if self._inputs is not None and self.books.exact:
            if (network_id := self._inputs.network_id) not in networks:
                networks[network_id] = self._db.get_one(NetworkRow, network_id).content
            inputs, network = self._inputs.content, networks[network_id]
        return Sheet(
            self.books,
            self._band,
            self.award.lmp,
            inputs,
            network,
            self._summary,
            self._awards,
            self._make_whole,
            before,
            after,
        )

    def slips(self, reads: Sequence[Read], confirmed: bool) -> Iterator[Fault]:
        """A wrong sign, and unless the readings are confirmed, what looks like a wrong unit."""
        for read in reads:
            if read.meter is not None and read.meter.kind == "demand" and read.reading.mw > 0:
                yield Fault(f"{read.place}mw", "injection is positive, so demand must be negative")
            elif not confirmed:
                yield from self._wrong_units(read)

    def _wrong_units(self, read: Read) -> Iterator[Fault]:
        award, standing = self._awards.get(read.name), self.earlier.get(read.name)
        due = award.awarded + 1j * award.tan_phi * award.awarded_mw if award else 0j
        for unit, value, awarded, known in (
            ("MW", read.reading.mw, due.real, standing and standing.mw),
            ("Mvar", read.reading.mvar, due.imag, standing and standing.mvar),
        ):
            if value is not None and value != known:
                in_kilo = 500 * abs(awarded) < abs(value) < 2000 * abs(awarded)
                what, size, most = self._believable(read, unit, in_kilo)
                if 0 < most < abs(value):
                    cause = f"{value:g} {unit} is not believable of a {what} of {size:g} {unit}"
                    advice = "check the unit, or repeat it with confirm=true (--confirm)"
                    yield Fault(f"{read.place}{unit.lower()}", f"{cause}; {advice}")

    def _believable(self, read: Read, unit: str, in_kilo: bool) -> tuple[str, float, float]:
        """What a reading is held against, the size of that, and the most that passes."""
        if read.meter is None:
            return "feeder", self._feeder_mw, self._feeder_mw * DOUBTFUL_TIMES_ITS_SIZE
        storage = read.meter.storage or {}
        sizes = [read.meter.max_mw, storage.get("charge_mw"), storage.get("discharge_mw")]
        offer = self._offers.get(read.name)
        if offer and not any(sizes):
            sizes = [sum(block.mw for block in way) for way in (offer.blocks, offer.charge_blocks)]
        if offer and unit == "Mvar":
            sizes.append(offer.max_mvar)
        if not (size := max(each or 0.0 for each in sizes)):
            return "feeder", self._feeder_mw, self._feeder_mw * MOST_TIMES_ITS_SIZE
        times = DOUBTFUL_TIMES_ITS_SIZE if in_kilo else MOST_TIMES_ITS_SIZE
        return "resource", size, size * times

    @cached_property
    def _feeder_mw(self) -> float:
        """The largest of its firm load, its award and the ends of its bid."""
        sizes = [self.books.firm_load_mw, self.award.cleared_mw]
        if (row := self._db.get(BidRow, self._key)) is not None:
            sizes += [mw for mw, _ in FeederBid.model_validate_json(row.bid).points]
        return max(map(abs, sizes))

    def _recalled(self, row: ReadingRow) -> Metered:
        """Of a reading that the first release stored, only the MW are known or needed."""
        if row.settled_as is not None:
            return Metered(**row.settled_as)
        return Metered(row.resource, "", "", "", 0.0, 0.0, 0.0, row.mw, mvar=row.mvar)

    def _without_award(self, name: str, meter: Meter) -> Metered:
        """At the mean D-LMP of its phases, or failing that the LMP."""
        price, reactive = self.award.lmp, 0.0
        if (prices := self._prices) is not None and prices.wholesale == price:
            wanted = set(meter.phases.lower() or "abc") & set("abc")
            ports = [
                port
                for port, node in enumerate(prices.nodes)
                if node.lower() == meter.node.strip().lower()
                and set(prices.phases[port]) - {"-"} <= wanted
            ]
            if ports:
                price, reactive = (
                    float(np.mean(of[ports])) for of in (prices.real, prices.reactive)
                )
        place = meter.node, meter.phases, 0.0
        return Metered(name, meter.aggregator, *place, price, 0.0, 0.0, reactive)

    @cached_property
    def _prices(self) -> Prices | None:
        return unpack_prices(self._dispatch.prices) if self._dispatch else None


def _followed(row: AwardRow, offer: FrozenOffer) -> Metered:
    place, mw = (offer.node, offer.phases, offer.tan_phi), row.injection_mw + (row.called_mw or 0.0)
    reactive = row.reactive_price or 0.0, row.mvar or 0.0
    meter = Metered(row.resource, row.aggregator, *place, row.price, mw, mw, *reactive)
    meter = replace(meter, least_mw=row.min_injection_mw, most_mw=row.max_injection_mw)
    if held := row.reserves:
        reserves = [(held[f"{way}_mw"], held[f"{way}_price"]) for way in ("up", "down")]
        meter = replace(meter, called_mw=row.called_mw or 0.0, reserves=reserves)
    if row.netted is None:
        return meter
    return replace(meter, **{name: row.netted[name] for name in ("held_mw", "forfeit", "has_band")})
