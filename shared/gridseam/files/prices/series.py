"""One location's prices in order of time: how long each holds, and what is missing or twice."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from itertools import groupby, pairwise

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InputError

_STEPS = (300, 900, 1800, 3600)
_MOST_NAMED = 10


@dataclass(frozen=True, eq=False)
class Prices:
    """Intervals in ascending order. None overlaps another, and `notes` names any gap."""

    starts: tuple[datetime, ...]
    """In UTC."""
    hours: Floats
    """The length of each interval."""
    lmp: Floats
    """Per MWh."""
    zone: tzinfo = UTC
    """The zone whose local days count."""
    location: str = ""
    notes: tuple[str, ...] = ()
    """What a user should be told about the files."""

    def __len__(self) -> int:
        return len(self.starts)


@dataclass(frozen=True, slots=True)
class Quote:
    """One row's price. Times are seconds since 1970."""

    at: float
    is_end: bool
    seconds: float | None
    price: float | None
    series: str
    source: str
    place: str


def in_order(quotes: Sequence[Quote], zone: tzinfo, published: bool) -> Prices:
    """Refuses two prices for one moment. No publisher's interval is longer than an hour."""
    kept: list[Quote] = []
    repeats: list[Quote] = []
    for quote in sorted(_with_lengths(quotes, published), key=lambda quote: quote.at):
        if quote.price is None:
            continue
        if not kept or quote.at >= _end(kept[-1]):
            kept.append(quote)
        elif _content(quote) == _content(kept[-1]):
            repeats.append(quote)
        else:
            raise _clash(kept[-1], quote, zone)
    notes = [*_gaps(kept, zone), *_steps(kept, zone)]
    if repeats:
        first = f"the first is {_when(repeats[0].at, zone)}, at {_where(repeats[0])}"
        notes.append(f"duplicate rows with the same price count once: {len(repeats):,}; {first}")
    if empty := [quote for quote in quotes if quote.price is None]:
        first = f"the first is {_when(empty[0].at, zone)}, at {_where(empty[0])}"
        notes.append(f"rows with a missing price are left out: {len(empty):,}; {first}")
    return Prices(
        tuple(datetime.fromtimestamp(quote.at, UTC) for quote in kept),
        np.array([quote.seconds for quote in kept], dtype=float) / 3600,
        np.array([quote.price for quote in kept], dtype=float),
        zone,
        notes=tuple(notes),
    )


def _with_lengths(quotes: Sequence[Quote], published: bool) -> Iterator[Quote]:
    """Each stamped at its start, with its length."""
    for is_end, sign in (False, 1), (True, -1):  # Ends are starts, with time run backwards.
        alike = [quote for quote in quotes if quote.is_end == is_end]
        times = sorted({sign * quote.at for quote in alike})
        lengths = dict(zip(times, _lengths(times, published), strict=False))
        for quote in alike:
            seconds = quote.seconds or lengths[sign * quote.at]
            yield replace(quote, at=quote.at - is_end * seconds, is_end=False, seconds=seconds)


def _lengths(starts: list[float], published: bool) -> list[float]:
    """A price holds until the next, unless that is two steps or more away, which is a gap.

    The step shortens at once. It lengthens only for three rows in a row, or two at the end.
    """
    spans = [later - start for start, later in pairwise(starts)]
    runs = [(span, len(list(run))) for span, run in groupby(spans)]
    counts = Counter(span for span in spans if span <= 3600 or not published)
    usual = min(counts, key=lambda span: (span > 3600, -counts[span], span), default=3600)
    steps = {usual, *_STEPS}
    shortest = min(steps.intersection(spans), default=usual)
    step = next((span for span, count in runs if span in steps and count > 1), shortest)
    lengths = []
    for at, (span, count) in enumerate(runs, start=1):
        if span in steps and (span < step or count > 2 - (at == len(runs))):
            step = span
        lengths += [span if span < 2 * step else step] * count
    return [*lengths, step]


def _gaps(kept: list[Quote], zone: tzinfo) -> Iterator[str]:
    gaps = [(_end(before), after.at) for before, after in pairwise(kept) if _end(before) < after.at]
    for start, end in gaps[:_MOST_NAMED]:
        yield f"a gap with no prices from {_when(start, zone)} to {_when(end, zone)} is left out"
    if more := gaps[_MOST_NAMED:]:
        hours = sum(end - start for start, end in more) / 3600
        yield f"{len(more):,} more gaps, of {hours:,.4g} hours in all, are left out"


def _steps(kept: list[Quote], zone: tzinfo) -> Iterator[str]:
    """Rows that were taken for a longer step might have been a run of gaps, so say where."""
    regular = [quote for quote in kept if quote.seconds in _STEPS]
    changes = [after for before, after in pairwise(regular) if before.seconds != after.seconds]
    for quote in changes[:_MOST_NAMED]:
        minutes = (_end(quote) - quote.at) / 60
        yield f"the step changes to {minutes:g} minutes at {_when(quote.at, zone)}"
    if long := [quote for quote in kept if _end(quote) - quote.at > 3600]:
        hours = (_end(long[0]) - long[0].at) / 3600
        yield f"the price at {_when(long[0].at, zone)} is taken to hold for {hours:g} hours"
    if len(kept) == 1:
        yield f"the only price is taken to hold for {(_end(kept[0]) - kept[0].at) / 60:g} minutes"


def _clash(first: Quote, second: Quote, zone: tzinfo) -> InputError:
    cause = f"a duplicate: {_when(second.at, zone)} already has a price, {first.price:g}"
    cause += f", at {_where(first)}"
    if first.series != second.series:
        cause += f"; choose with --location {first.series!r} or {second.series!r}"
    return InputError.at(second.place, cause, second.source)


def _content(quote: Quote) -> tuple[float, float | None, float | None]:
    return quote.at, quote.seconds, quote.price


def _end(quote: Quote) -> float:
    return quote.at + (quote.seconds or 0)


def _where(quote: Quote) -> str:
    return f"{quote.place} of {quote.source}" if quote.source else quote.place


def _when(seconds: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(seconds, zone).isoformat(timespec="minutes")
