"""Equation (2) in bus angles with every outage written out, as an independent reference."""

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from gridseam.curves import Curve


def outage_flows(grid, injections, lost=None):
    """A dense power flow of a connected grid, or None if the outage splits it."""
    branches = grid.branches
    closed = branches.in_service & (np.arange(len(branches.names)) != lost)
    incidence = np.eye(len(grid.buses))[branches.start] - np.eye(len(grid.buses))[branches.end]
    weighted = incidence * (closed / branches.reactance)[:, None]
    laplacian = (incidence.T @ weighted)[1:, 1:]
    if np.linalg.matrix_rank(laplacian) < len(laplacian):
        return None
    factors = weighted[:, 1:] @ np.linalg.inv(laplacian)
    shifted = closed * branches.shift / branches.reactance
    return factors @ (injections + incidence.T @ shifted)[1:] - shifted


def injections(clearing):
    grid = clearing.grid
    places = grid.positions([offer.bus for offer in clearing.offers + clearing.bids])
    unmet = clearing.shortage_mw - clearing.surplus_mw
    return np.bincount(places, clearing.mw, len(unmet)) - grid.load_mw - grid.shunt_mw + unmet


def flows_without(grid, injections, lost):
    """As `outage_flows`, but sparse, for large grids."""
    branches, count = grid.branches, len(grid.buses)
    closed = branches.in_service & (np.arange(len(branches.names)) != lost)
    buses = sparse.eye_array(count, format="csr")
    incidence = buses[branches.start] - buses[branches.end]
    if connected_components(incidence[closed].T @ incidence[closed])[0] > 1:
        return None
    weighted = sparse.diags_array(closed / branches.reactance) @ incidence
    shifted = closed * branches.shift / branches.reactance
    laplacian = (incidence.T @ weighted)[1:, 1:].tocsc()
    return weighted[:, 1:] @ spsolve(laplacian, (injections + incidence.T @ shifted)[1:]) - shifted


def overloads_by_brute_force(clearing):
    grid, found = clearing.grid, {}
    names, injected = grid.branches.names, injections(clearing)
    for lost, outage in enumerate(names):
        flows = flows_without(grid, injected, lost)
        assert (flows is None) == (outage in clearing.splitting_outages)
        if flows is not None:
            excess = abs(flows) - grid.branches.emergency_mw
            found |= {(names[i], outage): excess[i] for i in np.flatnonzero(excess > 1e-5)}
    return found


def least_cost(grid, offers, n_1=False, prices=None):
    """The optimum, or None. Given `prices`, the dual bound that they prove instead."""
    mw = cp.Variable(len(offers))
    cost, constraints = 0, []
    for index, offer in enumerate(offers):
        curve, (least, most) = offer.cost, offer.range_mw
        constraints += [mw[index] >= least, mw[index] <= most]
        if isinstance(curve, Curve):
            cost += cp.max(curve.cost[:-1] + cp.multiply(curve.slopes, mw[index] - curve.mw[:-1]))
        else:
            cost += curve.constant + curve.linear * mw[index]
            cost += curve.quadratic * cp.square(mw[index]) if curve.quadratic else 0
    at_bus = np.eye(len(grid.buses))[grid.positions([offer.bus for offer in offers])].T
    injected, carried = at_bus @ mw - grid.load_mw, cp.Variable(len(grid.buses))
    if prices is None:
        constraints.append(carried == injected)
    else:
        cost += prices @ (carried - injected)
    constraints += [cp.sum(carried) == 0, cp.abs(carried) <= 1000]
    for lost in [None, *range(len(grid.branches.names) * n_1)]:
        rating = grid.branches.rating_mw if lost is None else grid.branches.emergency_mw
        flows, rated = outage_flows(grid, carried, lost), np.isfinite(rating)
        if flows is not None and rated.any():
            constraints.append(cp.abs(flows[rated]) <= rating[rated])
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(solver=cp.CLARABEL)
    return problem.value if problem.status == cp.OPTIMAL else None
