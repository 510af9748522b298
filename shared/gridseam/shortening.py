"""The best bid of at most N segments through a subset of an exact bid's breakpoints."""

from bisect import bisect_left, bisect_right

from gridseam.curves import Curve
from gridseam.errors import InputError


def shorten(curve: Curve, max_segments: int) -> tuple[Curve, float]:
    """The curve that keeps the whole range with the least worst error, and that error in $/h.

    A chord of a convex curve errs more as it grows. So, for a given error, taking each chord as
    far as it can go uses the fewest, and bisection on the error finds the least that N can meet.
    """
    if max_segments < 1:
        raise InputError.at("max_segments", f"must be at least 1, not {max_segments}")
    last = len(curve.mw) - 1
    if last <= max_segments:
        return curve, 0.0
    chords = _Chords(curve)
    kept, too_little, error = [0, last], 0.0, chords.error(0, last)
    while error - too_little > 1e-13 * max(error, 1e-3):
        allowed = (too_little + error) / 2
        trial = chords.farthest(allowed, max_segments)
        if trial[-1] == last:
            kept, error = trial, max(map(chords.error, trial, trial[1:]))
        else:
            too_little = allowed
    return Curve(curve.mw[kept], curve.cost[kept]), error


class _Chords:
    def __init__(self, curve: Curve) -> None:
        self.mw: list[float] = curve.mw.tolist()
        self.cost: list[float] = curve.cost.tolist()
        self.slopes: list[float] = curve.slopes.tolist()

    def error(self, start: int, end: int) -> float:
        """A chord lies farthest above the curve where the curve's slope passes its own."""
        if end == start + 1:
            return 0.0
        slope = (self.cost[end] - self.cost[start]) / (self.mw[end] - self.mw[start])
        worst = bisect_left(self.slopes, slope, start + 1, end - 1)
        chord = self.cost[start] + slope * (self.mw[worst] - self.mw[start])
        return max(0.0, chord - self.cost[worst])

    def farthest(self, allowed: float, count: int) -> list[int]:
        """The ends of up to `count` chords from the first point, each as long as is allowed."""
        ends = [0]
        while len(ends) <= count and ends[-1] < len(self.mw) - 1:
            onward = range(ends[-1] + 1, len(self.mw))
            steps = bisect_right(onward, allowed, key=lambda end: self.error(ends[-1], end))
            ends.append(ends[-1] + steps)
        return ends
