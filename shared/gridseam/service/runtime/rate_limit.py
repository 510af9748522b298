"""A token bucket for each caller."""

import time
from collections import OrderedDict

from gridseam.contracts.problems import RateLimitError

BURST_SECONDS = 2
_MOST_CALLERS = 10_000


class RateLimit:
    """Used from the event loop only, so it needs no lock."""

    def __init__(self, per_second: float) -> None:
        self._per_second = per_second
        self._burst = max(1, per_second * BURST_SECONDS)
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def spend(self, caller: str) -> None:
        if not self._per_second:
            return
        now = time.monotonic()
        tokens, then = self._buckets.pop(caller, (self._burst, now))
        tokens = min(self._burst, tokens + (now - then) * self._per_second)
        self._buckets[caller] = (tokens - 1 if tokens >= 1 else tokens, now)
        if len(self._buckets) > _MOST_CALLERS:
            self._buckets.popitem(last=False)
        if tokens < 1:
            raise RateLimitError(f"more than {self._per_second:g} requests a second")
