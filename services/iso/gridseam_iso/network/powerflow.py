"""The DC power flow, from one sparse factorisation that serves every interval."""

from collections import defaultdict
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from gridseam.arrays import Flags, Floats, Indices
from gridseam.errors import Fault, InputError
from gridseam.files.names import nearest_hint
from gridseam_iso.network.grid import Branches, Grid

_SOLVES_AT_ONCE = 16
"""More right-hand sides than this no longer fit in the processor's cache."""
_ROUNDING = 1e-12
_RIGID = 1e-8
"""Radians per MW. Below this reactance, the angles at the ends are too close to give the flow."""


class PowerFlow:
    """Flows as a linear function of injections. Each island's first bus takes up its balance.

    The unknowns are the bus angles, then the flow on each rigid branch, then a zero.
    So every flow is `weight * (state[plus] - state[minus])`, less the effect of its own shift.
    """

    def __init__(self, branches: Branches, bus_count: int, closed: Flags) -> None:
        self.bus_count, self.closed = bus_count, closed
        self._start, self._end = branches.start, branches.end
        self._can_fail, self._reactance = branches.can_fail, branches.reactance
        self.circuits = branches.circuits
        _refuse_ideal_loops(branches, bus_count, closed & (branches.reactance == 0))
        rigid = closed & (abs(branches.reactance) < _RIGID)
        self._size = bus_count + int(rigid.sum()) + 1
        self._susceptance = np.divide(
            1.0, branches.reactance, out=np.zeros(len(closed)), where=closed & ~rigid
        )
        self._weight = self._susceptance + rigid
        self._plus = np.where(rigid, bus_count + np.cumsum(rigid) - 1, branches.start)
        self._minus = np.where(rigid, self._size - 1, branches.end)
        matrix = self._matrix(rigid, branches.reactance)
        self.island_count, self.islands, references = _islands(matrix, bus_count)
        self._factors = _factorise(matrix, references, abs(self._susceptance).max(initial=1.0))
        ends = np.concatenate([branches.start[closed], branches.end[closed], references])
        self._leaf = np.bincount(ends, minlength=bus_count) == 1
        """The buses with one branch, other than those that take up a balance."""

        pushed = self._weight * branches.shift
        self._shift_injections = self._gather(self._plus, pushed) - self._gather(
            self._minus, pushed
        )
        self._shift_flows = self._susceptance * branches.shift

    def flows(self, injections_mw: Floats) -> Floats:
        right = self._shift_injections.copy()
        right[: self.bus_count] += injections_mw
        state = self._solve(right)
        flows: Floats = self._weight * (state[self._plus] - state[self._minus]) - self._shift_flows
        return flows

    def ptdfs(self, branches: Indices, buses: Indices) -> Floats:
        """Power transfer distribution factors: MW on each branch (rows) per MW put in at a bus."""
        factors = np.empty((len(branches), len(buses)))
        # The only branch at a bus carries what that bus injects, and needs no solve.
        start, end = self._start[branches], self._end[branches]
        outward = self._leaf[start]
        spur = (outward | self._leaf[end]) & self.closed[branches]
        leaf, way = np.where(outward, start, end)[spur], 2.0 * outward[spur] - 1
        factors[spur] = way[:, None] * (leaf[:, None] == buses)
        meshed = (~spur).nonzero()[0]
        for first in range(0, len(meshed), _SOLVES_AT_ONCE):
            part = meshed[first : first + _SOLVES_AT_ONCE]
            found = self._states(branches[part]).take(buses, axis=1)
            factors[part] = found * (abs(found) > _ROUNDING)
        return factors

    def weighted_ptdfs(self, weights: Floats) -> Floats:
        """By bus, the sum over all branches of weight times PTDF."""
        pushed = self._weight * weights
        right = self._gather(self._plus, pushed) - self._gather(self._minus, pushed)
        return self._solve(right)[: self.bus_count]

    def circulation(self, branches: Indices) -> Floats:
        """The MW on every branch (columns) per radian of shift in each of these. Symmetric."""
        states = self._states(branches)
        flows: Floats = self._weight * (states.take(self._plus, 1) - states.take(self._minus, 1))
        flows[np.arange(len(branches)), branches] -= self._susceptance[branches]
        return flows

    @cached_property
    def outage_effects(self) -> tuple[Floats, Floats]:
        """Per MW on each branch: the shift in radians that acts like losing one of its circuits,
        and the change in its own flow, as if all its circuits carried what the others then do.

        Both are zero for a branch that is not in `contingencies`.
        """
        own = np.full(len(self.closed), np.inf)
        lost = np.flatnonzero(self.contingencies)
        for first in range(0, len(lost), _SOLVES_AT_ONCE):
            part = lost[first : first + _SOLVES_AT_ONCE]
            states, rows = self._states(part), np.arange(len(part))
            across = states[rows, self._plus[part]] - states[rows, self._minus[part]]
            own[part] = self._weight[part] * across - self._susceptance[part]
        # `own` is zero where several circuits are the only path; those are set below.
        shift, change = -1 / np.where(self.circuits > 1, np.inf, own), np.zeros(len(own))
        several = lost[self.circuits[lost] > 1]
        # Of a transfer between its ends, the branch itself carries this share: its own PTDF.
        share = 1 + own[several] * self._reactance[several]
        shift[several] = self._reactance[several] / (self.circuits[several] - share)
        change[several] = share / (self.circuits[several] - share)
        return shift, change

    @cached_property
    def splitting(self) -> Flags:
        """The branches that can fail, and whose loss would split their island."""
        bridges = _bridges(self._start, self._end, self.closed, self.bus_count)
        splitting: Flags = self._can_fail & bridges & (self.circuits == 1)
        return splitting

    @property
    def contingencies(self) -> Flags:
        return self.closed & self._can_fail & ~self.splitting

    def _states(self, branches: Indices) -> Floats:
        right = np.zeros((len(branches), self._size))
        rows = np.arange(len(branches))
        right[rows, self._plus[branches]] = self._weight[branches]
        right[rows, self._minus[branches]] -= self._weight[branches]
        return self._solve(right.T).T

    def _solve(self, right: Floats) -> Floats:
        right[-1] = 0.0
        state: Floats = self._factors.solve(right)
        return state

    def _gather(self, places: Indices, values: Floats) -> Floats:
        return np.bincount(places, values, self._size).astype(float, copy=False)

    def _matrix(self, rigid: Flags, reactance: Floats) -> sparse.csc_array:
        diagonal = self._gather(self._start, self._susceptance)
        diagonal += self._gather(self._end, self._susceptance)
        diagonal[self.bus_count :] = *-reactance[rigid], 1.0

        elastic, ones = self.closed & ~rigid, np.ones(self._size - self.bus_count - 1)
        rows = np.concatenate([self._start[elastic], self._start[rigid], self._end[rigid]])
        columns = np.concatenate([self._end[elastic], self._plus[rigid], self._plus[rigid]])
        values = np.concatenate([-self._susceptance[elastic], ones, -ones])
        every = np.arange(self._size)
        places = np.concatenate([rows, columns, every, columns, rows, every], dtype=np.int32)
        entries = np.concatenate([values, values, diagonal]), places.reshape(2, -1)
        return sparse.coo_array(entries, (self._size,) * 2).tocsc()


def _islands(matrix: sparse.csc_array, bus_count: int) -> tuple[int, Indices, Indices]:
    """How many there are, each bus's island, and each island's first bus."""
    # In a symmetric matrix the strong components are the same, and need no transposed copy.
    labels = connected_components(matrix.T, connection="strong")[1][:bus_count]
    first = np.full(matrix.shape[0], bus_count)
    np.minimum.at(first, labels, np.arange(bus_count))
    references = np.sort(first[first < bus_count])
    return len(references), references.searchsorted(first[labels]), references


def _factorise(matrix: sparse.csc_array, references: Indices, susceptance: float) -> SuperLU:
    # Tying one bus of each island to the ground fixes its angles and moves no flow.
    for bus in references.tolist():
        column = slice(matrix.indptr[bus], matrix.indptr[bus + 1])
        matrix.data[column] += susceptance * (matrix.indices[column] == bus)
    try:
        return splu(
            matrix,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            relax=2,
            panel_size=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        cause = "positive and negative reactances cancel, so the flows are undefined"
        raise InputError.at("branches", cause) from None


_FACTORISED: WeakKeyDictionary[Branches, tuple[frozenset[str], PowerFlow]] = WeakKeyDictionary()


def power_flow(grid: Grid, outages: frozenset[str] = frozenset()) -> PowerFlow:
    """The grid's power flow without these branches, factorised anew only if they have changed."""
    known = _FACTORISED.get(grid.branches)
    if known is None or known[0] != outages:
        closed = grid.branches.in_service & ~_named(grid.branches, outages)
        known = outages, PowerFlow(grid.branches, len(grid.buses), closed)
        _FACTORISED[grid.branches] = known
    return known[1]


def _named(branches: Branches, names: frozenset[str]) -> Flags:
    if not names:
        return np.zeros(len(branches.names), dtype=bool)
    if unknown := sorted(set(names).difference(branches.names)):
        raise InputError(
            Fault("branch_outages", f"no branch {name!r}{nearest_hint(name, branches.names)}")
            for name in unknown
        )
    return np.array([name in names for name in branches.names])


def _refuse_ideal_loops(branches: Branches, bus_count: int, ideal: Flags) -> None:
    if not ideal.any():
        return
    looped = ideal & ~_bridges(branches.start, branches.end, ideal, bus_count)
    if looped.any():
        cause = "has zero reactance in a loop of such branches, so its flow is undefined"
        raise InputError(
            Fault(f"branch {branches.names[i]}", cause) for i in np.flatnonzero(looped)
        )


def _bridges(start: Indices, end: Indices, used: Flags, bus_count: int) -> Flags:
    """The used branches that lie on no loop, by Tarjan's depth-first search."""
    neighbours: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for branch in np.flatnonzero(used).tolist():
        one, other = int(start[branch]), int(end[branch])
        neighbours[one].append((other, branch))
        neighbours[other].append((one, branch))
    bridges = np.zeros(len(used), dtype=bool)
    depth, highest = [0] * bus_count, [0] * bus_count
    for root in list(neighbours):
        path = [] if depth[root] else [(root, -1)]
        while path:
            bus, arrival = path[-1]
            if not depth[bus]:
                depth[bus] = highest[bus] = len(path)
            if neighbours[bus]:
                other, branch = neighbours[bus].pop()
                if not depth[other]:
                    path.append((other, branch))
                elif branch != arrival:
                    highest[bus] = min(highest[bus], depth[other])
                continue
            path.pop()
            if path:
                bridges[arrival] = highest[bus] == depth[bus]
                highest[path[-1][0]] = min(highest[path[-1][0]], highest[bus])
    return bridges
