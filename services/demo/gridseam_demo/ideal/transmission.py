"""S^Tra in (1): the DC power flow in bus angles, and the LMPs that it can give."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridseam.arrays import Floats, Indices
from gridseam_demo.ideal.solving import solve
from gridseam_iso.network.grid import Grid


class Transmission:
    """`constraints` hold when the grid carries `injection`, in MW at each bus, to its load."""

    def __init__(self, grid: Grid, injection: cp.Expression) -> None:
        branches, lines, count = grid.branches, grid.dc_legs, len(grid.buses)
        live = branches.in_service
        # In this unit of angle, the solver's tolerance on an equation is about as much in MW.
        radians = np.median(abs(branches.reactance[live & (branches.reactance != 0)]).tolist() or 1)
        self._reactance = branches.reactance[live] / radians
        self._across = _ends(branches.start[live], count) - _ends(branches.end[live], count)
        receivers = _ends([line.end for line in lines], count)
        arriving = sparse.diags_array(np.array([1.0 - line.loss_share for line in lines]))
        self._sent = _ends([line.start for line in lines], count) - arriving @ receivers
        load = grid.load_mw + grid.shunt_mw + receivers.T @ np.array([x.loss_mw for x in lines])

        angle = cp.Variable(count)
        self._flow = flow = _between(-branches.rating_mw[live], branches.rating_mw[live])
        self._transfer = _between([x.min_mw for x in lines], [x.max_mw for x in lines])
        self.balance = load + self._across.T @ flow + self._sent.T @ self._transfer == injection
        difference = self._across @ angle - branches.shift[live] / radians
        self.constraints = [self.balance, cp.multiply(self._reactance, flow) == difference]

    def price_gap(self, published: Floats, near_mw: float) -> float:
        """Once solved: how far these LMPs lie from any that the limits now binding can explain."""
        lmp, kirchhoff = cp.Variable(len(published)), cp.Variable(len(self._reactance))
        on_flow, on_transfer = _shadow(self._flow, near_mw), _shadow(self._transfer, near_mw)
        stationary = [
            self._across @ lmp + cp.multiply(self._reactance, kirchhoff) + on_flow == 0,
            self._across.T @ kirchhoff == 0,
            self._sent @ lmp + on_transfer == 0,
        ]
        return solve(cp.norm_inf(lmp - published), stationary)


def carrying_gaps(
    grid: Grid, injection_mw: Floats, lmp: Floats, near_mw: float
) -> tuple[float, float]:
    """How far the injections lie from any that the grid can carry, and the LMPs from theirs."""
    carried = cp.Variable(len(grid.buses))
    transmission = Transmission(grid, carried)
    missed_mw = solve(cp.norm1(carried - injection_mw), transmission.constraints)
    return missed_mw, transmission.price_gap(lmp, near_mw)


def at_buses(grid: Grid, buses: Sequence[int]) -> sparse.csr_array:
    """(grid's buses, these): adds up what stands at each bus."""
    return _ends(grid.positions(buses), len(grid.buses)).T.tocsr()


def _ends(positions: Sequence[int] | Indices, buses: int) -> sparse.csr_array:
    return sparse.eye_array(buses, format="csr")[np.array(positions, dtype=np.intp)]


def _between(lower: ArrayLike, upper: ArrayLike) -> cp.Expression:
    bounds = np.array([lower, upper], dtype=float)
    return cp.Variable(bounds.shape[1], bounds=list(bounds)) if bounds.size else np.zeros(0)


def _shadow(solved: cp.Expression, near: float) -> cp.Expression:
    """Shadow prices: positive only at an upper limit, and negative only at a lower one."""
    if solved.size == 0:
        return solved
    lower, upper = solved.bounds
    at_lower, at_upper = solved.value <= lower + near, solved.value >= upper - near
    return _between(np.where(at_lower, -np.inf, 0.0), np.where(at_upper, np.inf, 0.0))
