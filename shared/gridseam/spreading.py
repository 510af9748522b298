"""A meter reading of several intervals, spread over them. See docs/market-rules.md.

Each interval gets its award, and the rest of the energy is a deviation. The meter does not say when
that happened, so beyond the band it is put where it earns least: then no timing of it can pay.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta

from gridseam.errors import Fault, InputError
from gridseam.files.meter_readings import MeterReading, MeterTable
from gridseam.files.periods import HOW_TO_SAY, Period
from gridseam.intervals import Intervals, length_in_words, stamp

_SAME_MW = 1e-9


@dataclass(frozen=True, slots=True)
class Awarded:
    """A resource in one settled interval."""

    mw: float
    price: float
    lmp: float
    least_mw: float = 0.0
    most_mw: float = 0.0
    """The range of injection that it is known to have."""
    tan_phi: float = 0.0
    reactive: "Awarded | None" = None
    """Its Mvar beyond those of `tan_phi`, in the place of MW."""


@dataclass(frozen=True)
class History:
    """What a market has settled for one meter."""

    awards: Mapping[datetime, Awarded]
    pending: Collection[datetime]
    """Intervals that have begun to trade, and are not settled."""
    latest: datetime | None
    """The newest settled interval. Earlier ones that are neither of the above were passed over."""
    band_share: float = 0.0
    is_feeder: bool = False
    """Its deviation is spread evenly, which the ISO and the DSO can both do alike."""


def spread(mean_mw: float, awards: Sequence[Awarded], band_share: float = 0.0) -> list[float]:
    """MW for each interval, with this mean."""
    mw = [award.mw for award in awards]
    rest = mean_mw * len(mw) - math.fsum(mw)
    if abs(rest) <= _SAME_MW:
        return mw
    sign, rest = math.copysign(1, rest), abs(rest)
    reach = [mean_mw, 0.0, *(end for a in awards for end in (a.mw, a.least_mw, a.most_mw))]
    ties = defaultdict(list)
    for index, award in enumerate(awards):
        ties[round(min(sign * award.price, sign * award.lmp), 6)].append(index)
    # The band is filled first, then awards are undone, and only then is the whole range used.
    steps = [{i: each + sign * band_share * abs(each) for i, each in enumerate(mw)}]
    for end in 0.0, sign * max(sign * each for each in reach):
        steps += [dict.fromkeys(ties[worth], end) for worth in sorted(ties)]
    for ends in steps:
        rooms = {i: room for i, end in ends.items() if (room := sign * (end - mw[i])) > 0}
        total = math.fsum(rooms.values())
        for i, room in rooms.items():
            mw[i] = ends[i] if total <= rest + 1e-12 else mw[i] + sign * room * rest / total
        if (rest := rest - total) <= 1e-12:
            break
    return mw


def _spread_mvar(
    mean_mvar: float, mws: Sequence[float], awards: Sequence[Awarded], band_share: float
) -> list[float]:
    """The Mvar of `tan_phi` go with the MW, and the rest are spread as MW are."""
    tied = [award.tan_phi * mw for award, mw in zip(awards, mws, strict=True)]
    reactive = [award.reactive or Awarded(0.0, 0.0, 0.0) for award in awards]
    free = spread(mean_mvar - math.fsum(tied) / len(tied), reactive, band_share)
    return [one + other for one, other in zip(tied, free, strict=True)]


def _go_both_ways(awards: Sequence[Awarded]) -> bool:
    return any(a.mw < -_SAME_MW for a in awards) and any(a.mw > _SAME_MW for a in awards)


def by_interval(
    table: MeterTable, history_of: Callable[[str], History], intervals: Intervals, confirmed: bool
) -> list[MeterReading]:
    """A reading for each interval, and the table gains warnings. An InputError of `history_of`
    is placed at the reading."""
    if table.likely_seconds:
        _doubt_length(table, history_of, intervals, confirmed)
    single, faults, doubts = [], [], defaultdict(list)
    for reading in table.readings:
        if len(starts := reading.period.starts(intervals)) == 1:
            single.append(reading)
            continue
        try:
            history = history_of(reading.resource)
            settled = _settled(starts, history)
        except InputError as error:
            faults += [Fault(f"{reading.place}, {f.place}", f.cause) for f in error.faults]
            continue
        awards = [history.awards[start] for start in settled]
        mean_mw = reading.mw * len(starts) / len(settled)
        if history.is_feeder:
            extra = mean_mw - math.fsum(award.mw for award in awards) / len(awards)
            mws = [award.mw + (extra if abs(extra) > _SAME_MW else 0.0) for award in awards]
        else:
            mws = spread(mean_mw, awards, history.band_share)
            if _go_both_ways(awards) or _go_both_ways([a.reactive for a in awards if a.reactive]):
                doubt = "cover awards in both directions, which a net reading cannot confirm"
                doubts[doubt].append(reading.place)
        if len(settled) < len(starts):
            doubt = "cover intervals that were never traded, whose energy is booked in the others"
            doubts[doubt].append(reading.place)
        mvars: Sequence[float | None] = [None] * len(settled)
        if reading.mvar is not None:
            mean_mvar = reading.mvar * len(starts) / len(settled)
            mvars = _spread_mvar(mean_mvar, mws, awards, history.band_share)
        for start, mw, mvar in zip(settled, mws, mvars, strict=True):
            charge = reading.state_of_charge_mwh if start == settled[-1] else None
            period = Period(start, start + intervals.length)
            single.append(MeterReading(reading.resource, period, mw, charge, reading.place, mvar))
    if faults:
        raise InputError(faults)
    table.warnings += [
        f"readings that {doubt}: {len(places):,}, the first on {places[0]}"
        for doubt, places in doubts.items()
    ]
    return single


@contextmanager
def once_for_each_place() -> Iterator[None]:
    """A row's fault shows in each interval that it covers, and is reported for the first."""
    try:
        yield
    except InputError as error:
        first: dict[str, Fault] = {}
        raise InputError(f for f in error.faults if first.setdefault(f.place, f) is f) from None


def _settled(starts: list[datetime], history: History) -> list[datetime]:
    """A reading waits for every interval that may still be settled."""
    missing = [start for start in starts if start not in history.awards]
    latest = history.latest if len(missing) < len(starts) else None
    for start in missing:
        if latest is None or start > latest or start in history.pending:
            cause = f"it covers {stamp(start)}, which has not been settled; send it when that is"
            raise InputError.at("interval", cause)
    return [start for start in starts if start in history.awards]


def _doubt_length(
    table: MeterTable, history_of: Callable[[str], History], intervals: Intervals, confirmed: bool
) -> None:
    """Energy that fits the awards of the whole step, but not of its first interval, is a slip."""
    step = timedelta(seconds=table.likely_seconds or 0)
    apart, one = map(length_in_words, (step.total_seconds(), intervals.seconds))
    doubt = f"the times are {apart} apart, but each row is taken for one interval of {one}"
    doubt += f"; if it covers {apart}, {HOW_TO_SAY}"
    as_short = as_long = 0.0
    for reading in table.readings if table.in_energy and not confirmed else ():
        try:
            awards = history_of(reading.resource).awards
        except InputError:
            continue  # It is reported with the other faults of its row.
        starts = Period(reading.period.start, reading.period.start + step).starts(intervals)
        mws = [awards[start].mw if start in awards else 0.0 for start in starts]
        as_short += abs(reading.mw - mws[0])
        as_long += abs(reading.mw - sum(mws))
    if as_long < as_short / 2:
        raise InputError.at("", f"{doubt}; if not, send it with confirm=true (--confirm)")
    table.warnings.append(doubt)
