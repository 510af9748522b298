"""Closing a day's gate: each hour is frozen as an interval is, with the offers of its start."""

import math
from collections.abc import Sequence
from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.dso_days import FrozenDay
from gridseam.contracts.dso_inputs import FrozenInputs, FrozenOffer
from gridseam.intervals import Intervals, hours_of
from gridseam_dso.market.resources.windows import window_of
from gridseam_dso.operation.gate import Gate
from gridseam_dso.settings import DsoSettings
from gridseam_dso.store import days
from gridseam_dso.store.bulk import Values
from gridseam_dso.store.intervals import BIDDING, recent_reserve_prices
from gridseam_dso.store.packing import pack_inputs
from gridseam_dso.store.tables import FeederRow
from gridseam_dso.store.translation import market_offer

HISTORY_DAYS = 28
_CUT_SHORT = "Its must-take output or minimum is held to what its daily_mwh leaves"


def freeze(db: Session, day: date, time_zone: str, settings: DsoSettings) -> list[Values]:
    """New rows of DayProgressRow. It only reads, so no real-time gate waits for it."""
    starts = hours_of(day, time_zone)
    gates = [Gate(db, start, Intervals(3600), settings) for start in starts]
    feeders = {feeder.name: feeder for feeder in db.scalars(select(FeederRow))}
    history = days.hourly_lmps(db, feeders.keys(), starts[0], HISTORY_DAYS, time_zone)
    progress: list[Values] = []
    for name, feeder in feeders.items():
        hours = _within_daily_limits([gate.inputs(feeder) for gate in gates])
        recent: Sequence[tuple[float, ...]] = []
        if any(offer.up_mw or offer.down_mw for hour in hours for offer in hour.offers):
            recent = days.reserve_prices(db, name, day) or recent_reserve_prices(
                db, name, starts[0]
            )
        frozen = FrozenDay(
            day=day,
            time_zone=time_zone,
            plans=settings.day_plans,
            hours=hours,
            reserve_prices=recent,
            earlier_lmps=sorted(history[name].items()),
        )
        stored = {"network_id": feeder.network_id, "inputs": pack_inputs(frozen)}
        progress.append({"day": day, "feeder": name, "state": BIDDING} | stored)
    return progress


def _within_daily_limits(hours: Sequence[FrozenInputs]) -> list[FrozenInputs]:
    """A resource's least `daily_mwh` holds all day, also against what the resource forces.

    Otherwise one offer that contradicts itself would cost the whole feeder its bid.
    """
    limits: dict[str, float] = {}
    for offer in (offer for hour in hours for offer in hour.offers if offer.daily_mwh is not None):
        limits[offer.resource] = min(limits.get(offer.resource, math.inf), offer.daily_mwh or 0.0)
    left = dict(limits)

    def limited(offer: FrozenOffer) -> FrozenOffer:
        if (name := offer.resource) not in limits:
            return offer
        changes: dict[str, object] = {"daily_mwh": limits[name]}
        forced = window_of(market_offer(offer)).nearest(0.0)
        if forced > left[name]:
            changes |= dict.fromkeys(("min_injection_mw", "max_injection_mw"), left[name])
            changes["overrides"] = [*offer.overrides, _CUT_SHORT]
        left[name] = max(left[name] - forced, 0.0)
        return offer.model_copy(update=changes)

    return [hour.model_copy(update={"offers": list(map(limited, hour.offers))}) for hour in hours]
