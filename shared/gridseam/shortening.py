"""The best bid of at most N segments through a subset of an exact bid's breakpoints."""

import heapq
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from gridseam.arrays import Floats, Indices
from gridseam.curves import Curve
from gridseam.errors import InputError


def shorten(
    curve: Curve, max_segments: int, lmp: ArrayLike | None = None, hours: ArrayLike | None = None
) -> tuple[Curve, float]:
    """A curve that keeps the whole range, and the most by which it overstates the cost in $/h.

    It has the least expected loss at the prices `lmp`, each weighted by its `hours`. Without
    prices it has the least worst error.
    """
    if max_segments < 1:
        raise InputError.at("max_segments", f"must be at least 1, not {max_segments}")
    sample = None if lmp is None else _sample(lmp, hours)
    if len(curve.mw) - 1 <= max_segments:
        return curve, 0.0
    chords = _Chords(curve)
    if sample is None:
        kept = _least_worst_error(chords, max_segments)
    else:
        kept = chords.split(_least_expected_loss(curve, max_segments, *sample), max_segments)
    return Curve(curve.mw[kept], curve.cost[kept]), max(map(chords.error, kept, kept[1:]))


def expected_loss(
    exact: Curve, short: Curve, lmp: ArrayLike, hours: ArrayLike | None = None
) -> float:
    """The mean surplus in $/h that a price taker gives up by bidding `short` for `exact`."""
    prices, shares = _sample(lmp, hours)

    def surplus(curve: Curve) -> Floats:
        best = np.searchsorted(curve.slopes, prices)
        return prices * curve.mw[best] - curve.cost[best]

    return max(0.0, float(shares @ (surplus(exact) - surplus(short))))


def _sample(lmp: ArrayLike, hours: ArrayLike | None) -> tuple[Floats, Floats]:
    """The prices in ascending order, and each one's share of the time."""
    prices = np.asarray(lmp, dtype=float).ravel()
    if not len(prices) or not np.isfinite(prices).all():
        raise InputError.at("prices", "at least one is needed, and each must be finite")
    weights = np.ones(len(prices)) if hours is None else np.asarray(hours, dtype=float)
    order = np.argsort(prices)
    return prices[order], weights[order] / weights.sum()


def _least_worst_error(chords: "_Chords", max_segments: int) -> list[int]:
    """A chord of a convex curve errs more as it grows. So, for a given error, taking each chord as
    far as it can go uses the fewest, and bisection on the error finds the least that N can meet.
    """
    last = len(chords.mw) - 1
    kept, too_little, error = [0, last], 0.0, chords.error(0, last)
    while error - too_little > 1e-13 * max(error, 1e-3):
        allowed = (too_little + error) / 2
        trial = chords.farthest(allowed, max_segments)
        if trial[-1] == last:
            kept, error = trial, max(map(chords.error, trial, trial[1:]))
        else:
            too_little = allowed
    return kept


def _least_expected_loss(curve: Curve, max_segments: int, lmp: Floats, shares: Floats) -> list[int]:
    """Dynamic programming over the chords: the path of N that earns the most.

    A chord clears whole at every price above its slope. Whichever others are kept, it adds
    the sum of share * max(0, lmp * its MW - its cost) to the expected surplus, in $/h.
    """
    last = len(curve.mw) - 1
    cleared = np.unique(np.searchsorted(curve.slopes, lmp))
    if len(lossless := np.union1d(cleared, [0, last])) <= max_segments + 1:
        return [int(point) for point in lossless]
    # No point beyond those that clear does better than the nearest that does.
    points = np.union1d(np.arange(cleared[0], cleared[-1] + 1), [0, last])
    mw, cost = curve.mw[points], curve.cost[points]
    share_above, price_above = (
        np.append(np.cumsum(terms[::-1])[::-1], 0.0) for terms in (shares, shares * lmp)
    )

    def earned(start: Indices, end: Indices) -> Floats:
        width, rise = mw[end] - mw[start], cost[end] - cost[start]
        above = np.searchsorted(lmp, rise / width)
        return np.asarray(width * price_above[above] - rise * share_above[above])

    # The k-th chord ends at point k + j, where j is at most `spare`.
    spare = len(points) - 1 - max_segments
    best = earned(np.zeros(spare + 1, dtype=np.intp), np.arange(1, spare + 2))
    choices = []
    for k in range(2, max_segments + 1):
        best, choice = _next_chord(best, k, earned)
        choices.append(choice)
    path = [spare]
    for choice in reversed(choices):
        path.append(int(choice[path[-1]]))
    return [0, *(int(points[k + j]) for k, j in enumerate(reversed(path), start=1))]


def _next_chord(
    before: Floats, k: int, earned: Callable[[Indices, Indices], Floats]
) -> tuple[Floats, Indices]:
    """For each j, the most that k chords earn up to point k + j, and the j of the chord before.

    Earnings are a Monge array, so a later end never has an earlier best start. Divide and conquer
    then takes O(n log n), and each level of the division is one pass over arrays.
    """
    count = len(before)
    best, choice = np.empty(count), np.zeros(count, dtype=np.intp)
    for level in reversed(range(count.bit_length())):
        stride = 2**level
        ends = np.arange(stride - 1, count, 2 * stride)
        low = np.where(ends >= stride, choice[ends - stride], 0)
        high = np.where(ends + stride < count, choice[(ends + stride) % count], ends)
        sizes = np.minimum(high, ends) - low + 1
        firsts = np.cumsum(sizes) - sizes
        starts = np.arange(sizes.sum()) + np.repeat(low - firsts, sizes)
        totals = before[starts] + earned(k - 1 + starts, k + np.repeat(ends, sizes))
        best[ends] = np.maximum.reduceat(totals, firsts)
        winners = np.where(totals == np.repeat(best[ends], sizes), starts, count)
        choice[ends] = np.minimum.reduceat(winners, firsts)
    return best, choice


class _Chords:
    def __init__(self, curve: Curve) -> None:
        self.mw: list[float] = curve.mw.tolist()
        self.cost: list[float] = curve.cost.tolist()
        self.slopes: list[float] = curve.slopes.tolist()

    def error(self, start: int, end: int) -> float:
        return self._worst(start, end)[0]

    def split(self, ends: list[int], count: int) -> list[int]:
        """Segments that the prices have no use for go, one by one, where the error is largest."""

        def entry(start: int, end: int) -> tuple[float, int, int, int]:
            error, worst = self._worst(start, end)
            return -error, start, worst, end

        chords = sorted(entry(*chord) for chord in pairwise(ends))
        while len(chords) < count and chords[0][0] < 0:
            _, start, worst, end = heapq.heappop(chords)
            heapq.heappush(chords, entry(start, worst))
            heapq.heappush(chords, entry(worst, end))
        return [*sorted(start for _, start, _, _ in chords), ends[-1]]

    def farthest(self, allowed: float, count: int) -> list[int]:
        """The ends of up to `count` chords from the first point, each as long as is allowed."""
        ends = [0]
        while len(ends) <= count and ends[-1] < len(self.mw) - 1:
            onward = range(ends[-1] + 1, len(self.mw))
            steps = bisect_right(onward, allowed, key=lambda end: self.error(ends[-1], end))
            ends.append(ends[-1] + steps)
        return ends

    def _worst(self, start: int, end: int) -> tuple[float, int]:
        """A chord lies farthest above the curve where the curve's slope passes its own."""
        if end == start + 1:
            return 0.0, start
        slope = (self.cost[end] - self.cost[start]) / (self.mw[end] - self.mw[start])
        worst = bisect_left(self.slopes, slope, start + 1, end - 1)
        chord = self.cost[start] + slope * (self.mw[worst] - self.mw[start])
        return max(0.0, chord - self.cost[worst]), worst
