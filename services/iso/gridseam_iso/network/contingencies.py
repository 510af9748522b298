"""Flows after the loss of one branch, without ever holding all the LODFs at once."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam_iso.network.powerflow import PowerFlow

_KEPT = 48
_ROWS_AT_ONCE = 16
_UNAFFECTED = 1e-9


class Screen:
    """Bounds each branch's worst flow from the few outages that matter most to it."""

    def __init__(self, flow: PowerFlow, typical_mw: Floats) -> None:
        count = len(typical_mw)
        kept = min(_KEPT, count - 1)
        self._typical_mw = typical_mw
        self._outages = np.empty((count, kept), dtype=np.intp)
        self._factors, self._tail_mw = np.empty((count, kept)), np.empty(count)
        for branches, factors in lodfs(flow, np.arange(count)):
            effect = abs(factors) * typical_mw
            order = np.argpartition(-effect, kept, axis=1)
            self._outages[branches] = order[:, :kept]
            self._factors[branches] = np.take_along_axis(factors, order[:, :kept], axis=1)
            self._tail_mw[branches] = effect[np.arange(len(branches)), order[:, kept]]

    def worst_mw(self, flows: Floats) -> Floats:
        """No less than the size of each branch's flow after any one outage."""
        near = abs(flows[:, None] + self._factors * flows[self._outages]).max(axis=1, initial=0.0)
        far = abs(flows) + self._tail_mw * (abs(flows) / self._typical_mw).max()
        worst: Floats = np.maximum(near, far)
        return worst


_SCREENS: WeakKeyDictionary[PowerFlow, Screen] = WeakKeyDictionary()


def screen(flow: PowerFlow, rating_mw: Floats, flows: Floats) -> Screen:
    """The power flow's screen. The first flows that it sees decide how tight it is, and no more."""
    if flow not in _SCREENS:
        _SCREENS[flow] = Screen(flow, np.minimum(rating_mw, abs(flows).max(initial=1.0)))
    return _SCREENS[flow]


def lodfs(flow: PowerFlow, branches: Indices) -> Iterator[tuple[Indices, Floats]]:
    """Line outage distribution factors (LODFs), for a few branches at a time.

    Each is the share of a lost branch's flow (columns) that one of these branches takes on.
    Losing a branch acts like the phase shift in it that brings its flow to zero. Losing one of
    its circuits loads the others, which shows as a factor of the branch on itself.
    """
    per_mw, own = flow.outage_effects
    for first in range(0, len(branches), _ROWS_AT_ONCE):
        part = branches[first : first + _ROWS_AT_ONCE]
        factors = flow.circulation(part) * per_mw
        factors[np.arange(len(part)), part] = own[part]
        yield part, factors * (abs(factors) > _UNAFFECTED)
