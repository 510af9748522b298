"""Help with a mistyped name."""

import difflib
import heapq
from collections.abc import Iterable

_SHORTLIST = 40


def nearest_hint(name: str, known: Iterable[str]) -> str:
    """The end of an error message: "; did you mean 'x'?", or nothing if no name is near."""
    wanted = name.casefold()[:100]
    spelled = {candidate.casefold(): candidate for candidate in known}
    pairs = {wanted[start : start + 2] for start in range(max(1, len(wanted) - 1))}

    def likeness(candidate: str) -> tuple[int, int]:
        return sum(map(candidate.__contains__, pairs)), -abs(len(candidate) - len(wanted))

    # Comparing in full with each of a large feeder's names would take too long for a bad file.
    shortlist = heapq.nlargest(_SHORTLIST, spelled, key=likeness)
    nearest = difflib.get_close_matches(wanted, shortlist, n=1, cutoff=0.5)
    return f"; did you mean {spelled[nearest[0]]!r}?" if nearest else ""
