"""The window of net injection that a resource's own limits leave to its offer."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from gridseam_dso.market.resources.offers import Offer


@dataclass(frozen=True)
class Window:
    """MW, injection positive."""

    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def around(cls, mw: float, reach_mw: float) -> Self:
        return cls(mw - reach_mw, mw + reach_mw)

    def nearest(self, mw: float) -> float:
        return min(max(mw, self.low), self.high)

    def narrowed(self, wanted: "Window") -> "Window":
        """The overlap, or else this window's nearest end: the earlier limit always prevails."""
        return Window(self.nearest(wanted.low), self.nearest(wanted.high))


def offered(offer: Offer) -> Window:
    """All that an offer's blocks could give or take."""
    total = sum(block.mw for block in offer.blocks)
    if offer.kind == "demand":
        return Window(-total, 0.0)
    must_take = sum(block.mw for block in offer.blocks if block.price is None)
    return Window(must_take - sum(block.mw for block in offer.charge_blocks), total)


def ramp_window(last_mw: float, step_mw: float, intervals: int, undecided: Window | None) -> Window:
    """What can be reached from an award that lies some intervals back.

    Where the interval just before has no award yet, every MW here must be within one step of
    every MW there. A window a full step to each side would leave the next one a single point, so
    it is kept to a third, which leaves a third for it to move by.
    """
    if undecided is None:
        return Window.around(last_mw, step_mw * intervals)
    ends = undecided.high - step_mw, undecided.low + step_mw
    likely = Window.around(undecided.nearest(last_mw), step_mw / 3)
    return Window(min(ends), max(ends)).narrowed(likely)


def bounded(offer: Offer, most_mw: float, wanted: Iterable[Window] = ()) -> Offer:
    """The offer within a rating or derate, and then within each further window that it can meet.

    The rating also curtails must-take output, which no other window does.
    """
    whole = offered(offer)
    window = Window.around(0.0, most_mw).narrowed(whole)
    for limit in wanted:
        window = window.narrowed(limit)
    if window == whole:
        return offer
    return replace(offer, min_injection_mw=window.low + 0.0, max_injection_mw=window.high + 0.0)


def window_of(offer: Offer) -> Window:
    """Where the award for an offer will lie."""
    return Window(offer.min_injection_mw, offer.max_injection_mw).narrowed(offered(offer))
