"""Closing the gate: each feeder's offers, load and limits are frozen as the interval's inputs."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, field
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import null, select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_inputs import DeviationBand, FrozenInputs, FrozenOffer, Outlook
from gridseam.contracts.dso_registry import FeederSettings
from gridseam.contracts.outside import OutsideTerms
from gridseam.intervals import STANDING, Intervals
from gridseam_dso.market.resources.windows import Window, bounded, ramp_window, window_of
from gridseam_dso.openadr.reports import reported_charges
from gridseam_dso.operation.outlook import RestOfDay
from gridseam_dso.settings import DsoSettings
from gridseam_dso.store import days, loads, overrides
from gridseam_dso.store.bulk import Found, insert_rows
from gridseam_dso.store.intervals import BIDDING, market_row, recent_lmps, recent_reserve_prices
from gridseam_dso.store.packing import pack_inputs
from gridseam_dso.store.registered import held_in_range
from gridseam_dso.store.resources import battery_of
from gridseam_dso.store.tables import (
    FeederRow,
    InputsRow,
    IntervalRow,
    LoadRow,
    NetworkRow,
    OfferRow,
    OverrideRow,
    ProgressRow,
    ResourceRow,
    UndecidedRow,
)
from gridseam_dso.store.translation import market_offer

SOLVE_DUE = "solve due"
"""Put in a session's `info`, it wakes the solves when the session commits."""
_A_DAY_AHEAD = {"blocks", "charge_blocks", "tan_phi", "min_mw", "wear_price", "daily_mwh"}
_A_DAY_AHEAD |= {"up_mw", "up_price", "down_mw", "down_price"}


def freeze(
    db: Session, start: datetime, intervals: Intervals, settings: DsoSettings
) -> IntervalRow:
    """Close the gate of an interval that is still open."""
    row = IntervalRow(start=start, seconds=intervals.seconds, closed_at=datetime.now(UTC))
    row.outside_terms = market_row(db).outside_terms
    db.add(row)
    gate = _RealTimeGate(db, start, intervals, settings)
    inputs, progress = [], []
    for feeder, nodes in db.execute(select(FeederRow, NetworkRow.nodes).join(NetworkRow)):
        frozen = gate.inputs(feeder)
        key = {"interval": start, "feeder": feeder.name}
        inputs.append(key | {"network_id": feeder.network_id, "content": pack_inputs(frozen)})
        effort = (nodes + 4 * len(frozen.offers)) * (20 if frozen.settings.model == "ac" else 1)
        progress.append(key | {"state": BIDDING, "effort": effort, "flagged": False})
    insert_rows(db, InputsRow, inputs)
    insert_rows(db, ProgressRow, progress)
    insert_rows(db, UndecidedRow, gate.windows)
    db.info[SOLVE_DUE] = True
    return row


@dataclass
class _Derate:
    most_mw: float = math.inf
    reasons: list[str] = field(default_factory=list)


class Gate:
    """Reads what every feeder needs in a few queries, however many feeders there are.

    By itself it freezes an hour a day ahead, when no state of a resource is known. Mvar, and
    storage that names its own prices, trade only in real time.
    """

    def __init__(
        self, db: Session, start: datetime, intervals: Intervals, settings: DsoSettings
    ) -> None:
        self._db, self._start, self._intervals, self._settings = db, start, intervals, settings
        self._outside = market_row(db).outside_terms
        self._iso_segments = (self._outside or market_row(db).iso_rules or {}).get("max_segments")
        applicable = select(LoadRow).where(LoadRow.interval.in_([start, STANDING]))
        self._loads = {(row.feeder, row.interval): row for row in db.scalars(applicable)}
        self._overrides: dict[str, list[OverrideRow]] = defaultdict(list)
        for override in overrides.in_force(db, start, start + intervals.length):
            self._overrides[override.feeder].append(override)
        self._offers: dict[str, dict[str, Found]] = defaultdict(dict)
        for interval in STANDING, start:
            for offer in self._offers_of(interval):
                self._offers[offer.feeder][offer.name] = offer

    def inputs(self, feeder: FeederRow) -> FrozenInputs:
        name, settings = feeder.name, dict(feeder.settings)
        lengths = filter(None, [settings["max_segments"], self._iso_segments])
        segments = min(lengths, default=None)
        # A table is cut from the whole bid, so that it is shortened only once.
        terms = (
            OutsideTerms(**self._outside | {"max_segments": segments}) if self._outside else None
        )
        settings["max_segments"] = None if terms else segments
        resources, branches = _derates(self._overrides[name])
        shared = [reason for derate in branches.values() for reason in derate.reasons]
        offers = [
            self._frozen(offer, offered, resources.get(resource) or _Derate(), shared)
            for resource, offer in sorted(self._offers.pop(name, {}).items())
            if (offered := self._terms(offer))
        ]
        own, standing = (self._loads.get((name, at)) for at in (self._start, STANDING))
        return FrozenInputs(
            feeder=name,
            interval=self._start,
            seconds=self._intervals.seconds,
            settings=FeederSettings.model_construct(**settings),
            load=loads.in_force(feeder, self._start, own, standing),
            branch_mw={branch: derate.most_mw for branch, derate in branches.items()},
            resource_mw={resource: derate.most_mw for resource, derate in resources.items()},
            band=DeviationBand(
                share=self._settings.band_share, least_mw=self._settings.least_band_mw
            ),
            surplus_account=self._settings.surplus_account,
            offers=offers,
            curtailment_prices=(self._settings.price_floor, self._settings.price_cap),
            moves_false_limits=True,
            first_release_ac=False,
            outside_terms=terms,
        )

    def _offers_of(self, interval: datetime) -> Iterable[Found]:
        same = (OfferRow.feeder == ResourceRow.feeder) & (OfferRow.resource == ResourceRow.name)
        query = select(ResourceRow.__table__, OfferRow.terms).join(OfferRow, same)
        return self._db.execute(query.where(OfferRow.interval == interval))

    def _terms(self, offer: Found) -> dict[str, Any]:
        """Empty if it takes no part."""
        terms = {name: value for name, value in offer.terms.items() if name in _A_DAY_AHEAD}
        return terms if terms.get("wear_price" if offer.storage else "blocks") is not None else {}

    def _frozen(
        self, resource: Found, offered: dict[str, Any], derate: _Derate, shared_reasons: list[str]
    ) -> FrozenOffer:
        terms, notes = held_in_range(resource, offered, derate.most_mw == 0)
        must_run = terms.pop("min_mw", 0.0)
        frozen = FrozenOffer(
            resource=resource.name,
            aggregator=resource.aggregator,
            kind=resource.kind,
            node=resource.node,
            phases=resource.phases,
            must_run_mw=resource.must_run_mw or 0.0,
            overrides=[*derate.reasons, *shared_reasons, *notes],
            **terms,
        )
        most_mw = min(derate.most_mw, math.inf if resource.max_mw is None else resource.max_mw)
        return self._bounded(resource, frozen, most_mw, [Window(low=must_run)] if must_run else [])

    def _bounded(
        self, resource: Found, frozen: FrozenOffer, most_mw: float, wanted: list[Window]
    ) -> FrozenOffer:
        if most_mw == math.inf and not wanted:
            return frozen
        offer = bounded(market_offer(frozen), most_mw, wanted)
        ends = {
            "min_injection_mw": offer.min_injection_mw,
            "max_injection_mw": offer.max_injection_mw,
        }
        return frozen.model_copy(update={end: mw for end, mw in ends.items() if math.isfinite(mw)})


class _RealTimeGate(Gate):
    """It adds what earlier intervals and the day-ahead market leave to each resource."""

    def __init__(
        self, db: Session, start: datetime, intervals: Intervals, settings: DsoSettings
    ) -> None:
        super().__init__(db, start, intervals, settings)
        self.windows: list[dict[str, Any]] = []
        """New rows of UndecidedRow."""
        self._reported_mwh = reported_charges(db, start, intervals)
        self._recent_lmps = recent_lmps(db, start)
        takes = (market_row(db).iso_rules or {}).get("takes", ())
        self._takes_plans = "plans" in takes and not self._outside
        self._undecided: dict[tuple[str, str], dict[datetime, Window]] = defaultdict(dict)
        for each in db.execute(select(UndecidedRow.__table__)):
            self._undecided[each.feeder, each.resource][each.interval] = Window(each.low, each.high)
        zone = (days.iso_rules(db) or settings).time_zone
        self._rest_of_day = RestOfDay(db, start, intervals, zone)
        self._outlooks: dict[str, dict[str, Outlook]] = defaultdict(dict)
        self._schedules = days.schedules(db, start)
        self._held = {
            (feeder, position.offer.resource)
            for feeder, schedule in self._schedules.items()
            for position in schedule.positions
            if position.injection_mw or any(mw for mw, _ in position.reserves)
        }
        ramping = ResourceRow.ramp_mw_per_minute.is_not(None)
        unoffered = select(ResourceRow.__table__, null().label("terms"))
        for each in db.execute(unoffered if self._held else unoffered.where(ramping)):
            offer = self._offers[each.feeder].setdefault(each.name, each)
            # A ramp-limited resource with no offer is awarded nothing, and ramps from there.
            if each.ramp_mw_per_minute is not None and not self._terms(offer):
                self._remember(each, Window(0.0, 0.0))

    def inputs(self, feeder: FeederRow) -> FrozenInputs:
        frozen, name = super().inputs(feeder), feeder.name
        is_short = (frozen.outside_terms or frozen.settings).max_segments
        carried: dict[str, Any] = {
            "recent_lmps": self._recent_lmps.get(name, []) if is_short else [],
            "day_ahead": self._schedules.get(name),
            "outlooks": self._outlooks[name],
        }
        if self._takes_plans and any(offer.up_mw or offer.down_mw for offer in frozen.offers):
            carried["reserve_prices"] = recent_reserve_prices(self._db, name, self._start)
        return frozen.model_copy(update=carried)

    def _terms(self, offer: Found) -> dict[str, Any]:
        """A day-ahead award with no offer gets one of 0 MW, for a price at which to settle it."""
        is_held = (offer.feeder, offer.name) in self._held
        return offer.terms or ({"blocks": [{"mw": 0.0, "price": 0.0}]} if is_held else {})

    def _bounded(
        self, resource: Found, frozen: FrozenOffer, most_mw: float, wanted: list[Window]
    ) -> FrozenOffer:
        if frozen.up_mw or frozen.down_mw:
            frozen = self._for_reserves(resource, frozen)
        if frozen.managed is not None:
            self._outlooks[resource.feeder][resource.name] = self._rest_of_day.outlook(resource)
        if frozen.daily_mwh is not None:
            undecided = self._undecided.get((resource.feeder, resource.name), {})
            most_mw = min(most_mw, self._rest_of_day.most_mw(resource, frozen.daily_mwh, undecided))
        frozen = super()._bounded(
            resource, frozen, most_mw, self._carried_limits(resource) + wanted
        )
        if any(
            x is not None for x in (resource.storage, resource.ramp_mw_per_minute, frozen.daily_mwh)
        ):
            self._remember(resource, window_of(market_offer(frozen)))
        return frozen

    def _for_reserves(self, resource: Found, frozen: FrozenOffer) -> FrozenOffer:
        if not self._takes_plans:
            note = "The ISO takes no reserves from this DSO, so none were bid"
            return frozen.model_copy(update={"overrides": [*frozen.overrides, note]})
        if resource.storage is None:
            return frozen
        undecided = self._undecided.get((resource.feeder, resource.name), {}).values()
        battery, hours = battery_of(resource.storage), self._intervals.hours
        stock = battery.stock(resource.state_of_charge_mwh, hours, undecided)
        return frozen.model_copy(update={"stock": astuple(stock)})

    def _remember(self, resource: Found, window: Window) -> None:
        key = {"interval": self._start, "feeder": resource.feeder, "resource": resource.name}
        self.windows.append(key | vars(window))

    def _carried_limits(self, resource: Found) -> list[Window]:
        """What earlier intervals leave it: first its state of charge, then its ramp."""
        undecided = self._undecided.get((resource.feeder, resource.name), {})
        limits = []
        if resource.storage is not None:
            battery, hours = battery_of(resource.storage), self._intervals.hours
            limits.append(battery.window(resource.state_of_charge_mwh, hours, undecided.values()))
            if (mwh := self._reported_mwh.get((resource.feeder, resource.name))) is not None:
                limits.append(battery.window(mwh, hours, undecided.values()))
        if resource.ramp_mw_per_minute is not None and resource.last_interval is not None:
            length = self._intervals.length
            step_mw = resource.ramp_mw_per_minute * self._intervals.seconds / 60
            since = max(1, abs(self._start - resource.last_interval) // length)
            before = undecided.get(self._start - length)
            limits.append(ramp_window(resource.last_mw, step_mw, since, before))
        return limits


def _derates(rows: Sequence[OverrideRow]) -> tuple[dict[str, _Derate], dict[str, _Derate]]:
    """By resource and by branch. Of several on one, the tightest holds."""
    resources: dict[str, _Derate] = defaultdict(_Derate)
    branches: dict[str, _Derate] = defaultdict(_Derate)
    for row in rows:
        derate = branches[row.branch] if row.branch else resources[row.resource or ""]
        derate.most_mw = min(derate.most_mw, row.max_mw)
        derate.reasons.append(row.reason)
    return resources, branches
