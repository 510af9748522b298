"""The grid's limits, found among all branches and outages only when a dispatch comes near them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from gridseam.arrays import Flags, Floats, Indices
from gridseam_iso.market.rules import Rules
from gridseam_iso.network.contingencies import lodfs, screen
from gridseam_iso.network.grid import Branches
from gridseam_iso.network.powerflow import PowerFlow

INTACT = -1


@dataclass(frozen=True, eq=False)
class Limits:
    """Each reads `sign * (flows[branch] + factor * flows[outage]) <= bound_mw`."""

    branch: Indices
    outage: Indices
    """INTACT, with a factor of zero, for a limit on the intact grid."""
    factor: Floats
    """The line outage distribution factor (LODF)."""
    sign: Floats
    bound_mw: Floats

    @classmethod
    def none(cls) -> Self:
        branches, numbers = np.zeros(0, dtype=np.intp), np.zeros(0)
        return cls(branches, branches, numbers, numbers, numbers)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def only(self, picked: Flags | Indices) -> Self:
        return type(self)(*(getattr(self, field.name)[picked] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.branch)

    @property
    def keys(self) -> list[tuple[int, int, float]]:
        return list(zip(*(a.tolist() for a in (self.branch, self.outage, self.sign)), strict=True))

    @property
    def allowance(self) -> Indices:
        """Its place among the overloads: each branch has one intact, and one for all outages."""
        places: Indices = 2 * self.branch + (self.outage != INTACT)
        return places

    def excess_mw(self, flows: Floats) -> Floats:
        return self.sign * (flows[self.branch] + self.factor * flows[self.outage]) - self.bound_mw

    def ptdfs(self, flow: PowerFlow, buses: Indices) -> Floats:
        """The rise in each limit's left side per MW at each bus: PTDF + LODF * outage's PTDF."""
        after = np.flatnonzero(self.outage != INTACT)
        rows = flow.ptdfs(self.branch, buses)
        if len(after):
            rows[after] += self.factor[after, None] * flow.ptdfs(self.outage[after], buses)
        rows *= self.sign[:, None]
        return rows

    def congestion(self, flow: PowerFlow, duals: Floats) -> Floats:
        """By bus, what these duals add to the price at its island's first bus."""
        weights = np.zeros(len(flow.closed))
        np.add.at(weights, self.branch, duals * self.sign)
        np.add.at(weights, self.outage, duals * self.sign * self.factor)
        return flow.weighted_ptdfs(weights)


class Monitor:
    """Contingency analysis: checks flows against every rating, intact and under N-1."""

    def __init__(self, branches: Branches, flow: PowerFlow, rules: Rules) -> None:
        self._flow, self._branches, self._n_1 = flow, branches, rules.n_1
        # Some outage far away leaves a flow as it is, so the emergency rating binds it always.
        rating = branches.rating_mw
        rating = np.minimum(rating, branches.emergency_mw) if rules.n_1 else rating
        self._backward_mw = self._forward_mw = np.where(flow.closed, rating, np.inf)
        if rules.angle_limits:
            least, most = angle_range_mw(branches, flow.closed)
            self._backward_mw = np.minimum(self._backward_mw, -least)
            self._forward_mw = np.minimum(self._forward_mw, most)

    def past(self, flows: Floats, allowed_mw: Floats, worst_only: bool = False) -> Limits:
        """The limits that the flows pass by more than is allowed (by `Limits.allowance`).

        With `worst_only`, just the worst outage for each branch.
        """
        intact = allowed_mw[::2]
        forward = (flows - self._forward_mw > intact).nonzero()[0]
        backward = (-flows - self._backward_mw > intact).nonzero()[0]
        branch = np.concatenate([forward, backward])
        found = Limits(
            branch=branch,
            outage=np.full(len(branch), INTACT),
            factor=np.zeros(len(branch)),
            sign=np.repeat([1.0, -1.0], [len(forward), len(backward)]),
            bound_mw=np.concatenate([self._forward_mw[forward], self._backward_mw[backward]]),
        )
        if not (self._n_1 and len(flows)):
            return found
        return Limits.joined([found, *self._after_outages(flows, allowed_mw[1::2], worst_only)])

    def _after_outages(self, flows: Floats, allowed: Floats, worst_only: bool) -> Iterator[Limits]:
        emergency = self._branches.emergency_mw
        most = np.where(self._flow.closed, emergency + allowed, np.inf)
        at_risk = screen(self._flow, self._branches.rating_mw, flows).worst_mw(flows) > most
        for branches, factors in lodfs(self._flow, np.flatnonzero(at_risk)):
            moved = factors * flows
            after = flows[branches, None] + moved
            size = abs(after) * (abs(moved) > 1e-9)
            # A branch that loses one of its own circuits keeps this share of flow and rating.
            left = 1 - 1 / self._flow.circuits[branches]
            own, rating = (np.arange(len(branches)), branches), emergency[branches]
            size[own] = rating + left * (size[own] - rating)
            size[own] *= left > 0
            if worst_only:
                row = np.flatnonzero(size.max(axis=1) > most[branches])
                lost = size[row].argmax(axis=1)
            else:
                row, lost = np.nonzero(size > most[branches, None])
            branch = branches[row]
            sign = np.sign(after[row, lost])
            kept = np.where(branch == lost, left[row], 1.0)
            factor = kept * factors[row, lost] + (kept - 1)
            yield Limits(branch, lost, factor, sign, kept * emergency[branch])


def angle_range_mw(branches: Branches, closed: Flags) -> tuple[Floats, Floats]:
    """The flows at which each branch reaches its limits on the angle difference."""
    limited = closed & (branches.reactance != 0)
    reactance = np.where(limited, branches.reactance, 1.0)
    one = np.where(limited, branches.min_angle - branches.shift, -np.inf) / reactance
    other = np.where(limited, branches.max_angle - branches.shift, np.inf) / reactance
    return np.minimum(one, other), np.maximum(one, other)
