"""The offers and bids that enter a clearing, within ramp limits and with default bids."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.exchange import Plan
from gridseam.contracts.iso_results import Generator, Supply
from gridseam.curves import Curve
from gridseam_iso.market.costs import as_offer, as_supply, offer_of
from gridseam_iso.network.offers import Offer
from gridseam_iso.store.bids import curve_of
from gridseam_iso.store.inputs import Inputs, Outline
from gridseam_iso.store.tables import CLEARED, AwardRow, BidRow, IntervalRow

RESPONSE_MINUTES = 10
"""A generator holds no more reserve than it can ramp in this time."""


def previous_interval(db: Session, row: IntervalRow) -> datetime | None:
    """The one whose awards count as the last. Clearing fixes it, for the sake of a replay."""
    if row.state == CLEARED:
        return row.previous
    earlier = (IntervalRow.state == CLEARED) & (IntervalRow.start < row.start)
    newest = select(IntervalRow.start).where(earlier).order_by(IntervalRow.start.desc())
    return db.scalar(newest.limit(1))


def of_participants(
    db: Session, start: datetime, previous: datetime | None, inputs: Inputs, grid: Outline
) -> list[Supply]:
    """In an order that does not depend on the database, or on who came first."""
    minutes = (start - previous).total_seconds() / 60 if previous else 0
    supply = [
        *offers(inputs, grid, _last_generator_awards(db, previous, inputs), minutes),
        *_bids(db, start),
        *default_bids(db, previous, inputs),
    ]
    return sorted(supply, key=lambda one: (one.kind, one.participant, one.name))


def with_file_generators(supply: list[Supply], inputs: Inputs, grid: Outline) -> list[Supply]:
    """The whole supply stack, in which a generator on outage offers nothing."""
    offers = grid.generators | {one.name: one for one in supply if one.kind == "generator"}
    nothing = {"min_mw": 0.0, "max_mw": 0.0, "points": [(0.0, 0.0)], "polynomial": None}
    nothing |= {"up_mw": 0.0, "down_mw": 0.0}
    for name in offers.keys() & inputs.conditions.generator_outages:
        offers[name] = offers[name].model_copy(update=nothing)
    return [*(one for one in supply if one.kind == "feeder"), *offers.values()]


def _last_generator_awards(
    db: Session, previous: datetime | None, inputs: Inputs
) -> dict[str, float]:
    """By name alone, since a generator ramps from where it was under any earlier owner."""
    if previous is None or not inputs.generators:
        return {}
    query = select(AwardRow.name, AwardRow.mw).filter_by(interval=previous, kind="generator")
    return {row.name: row.mw for row in db.execute(query)}


def offers(
    inputs: Inputs, grid: Outline, last_mw: dict[str, float], minutes: float
) -> Iterator[Supply]:
    for unit in inputs.generators:
        if unit.name in inputs.held_mw:
            offer = Offer(unit.name, unit.bus or 0, _fixed(inputs.held_mw[unit.name]))
        elif (posted := inputs.offers.get(unit.name)) is not None:
            down, up = _ramp_window(unit, 0.0, RESPONSE_MINUTES)
            offer = offer_of(posted, unit.bus or 0)
            offer = replace(
                offer, up_mw=min(offer.up_mw, up), down_mw=min(offer.down_mw, -down + 0.0)
            )
        elif unit.name in grid.generators:
            offer = as_offer(grid.generators[unit.name])
        else:
            offer = Offer(unit.name, unit.bus or 0, _fixed(0))
        low, high = _ramp_window(unit, last_mw.get(unit.name), minutes)
        offer = replace(offer, min_mw=max(offer.min_mw, low), max_mw=min(offer.max_mw, high))
        supply = as_supply(offer, "generator", unit.participant)
        beyond = round(max(supply.min_mw - high, 0) + min(supply.max_mw - low, 0), 6)
        switches = unit.commitment and 0 in (supply.max_mw, last_mw.get(unit.name))
        if beyond and not switches and unit.name not in inputs.conditions.generator_outages:
            supply = supply.model_copy(update={"beyond_ramp_mw": beyond})
        yield supply


def _ramp_window(unit: Generator, last_mw: float | None, minutes: float) -> tuple[float, float]:
    """The least and the most MW that a unit's ramp limits allow, from its last award."""
    up, down = unit.ramp_up_mw_per_minute, unit.ramp_down_mw_per_minute
    return (
        -math.inf if last_mw is None or down is None else last_mw - down * minutes,
        math.inf if last_mw is None or up is None else last_mw + up * minutes,
    )


def _bids(db: Session, start: datetime) -> Iterator[Supply]:
    for row in db.scalars(select(BidRow).filter_by(interval=start)):
        supply = as_supply(Offer(row.feeder, row.bus, curve_of(row)), "feeder", row.participant)
        yield supply.model_copy(update={"plans": [Plan(**plan) for plan in row.plans or ()]})


def default_bids(db: Session, previous: datetime | None, inputs: Inputs) -> Iterator[Supply]:
    """The registered points, else the last award at any price. With neither, a feeder is out.

    A feeder that went short still needs what it was not served.
    """
    last_mw = {}
    if previous and inputs.late_feeders:
        awards = db.scalars(select(AwardRow).filter_by(interval=previous, kind="feeder"))
        last_mw = {(row.account, row.name): row.mw - (row.shortage_mw or 0) for row in awards}
    for feeder in inputs.late_feeders:
        if feeder.points is not None:
            curve = Curve.from_points(feeder.points)
        elif (mw := last_mw.get((feeder.participant, feeder.name))) is not None:
            curve = _fixed(mw)
        else:
            continue
        offer = Offer(feeder.name, feeder.bus, curve)
        yield as_supply(offer, "feeder", feeder.participant, default=True)


def _fixed(mw: float) -> Curve:
    return Curve.from_points([(mw, 0)])
