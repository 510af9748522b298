"""A study as other tools take it."""

import logging
import time
import warnings
from collections.abc import Callable, Iterable

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridseam_dso.market.day.lossless import lossless_day
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.linearisation import EXPORT
from gridseam_dso.studies.days import Days
from gridseam_dso.studies.results import Study
from gridseam_dso.studies.solving import DaySolver

Loop = Callable[[FeederProblem, float], float]


def parametrised_loop(ours: Study, hours: Iterable[int]) -> tuple[float, float]:
    """The seconds that these hours take in the quicker of two forms, and their surplus.

    The peer is handed the taps and the limits as enforced, and compiles its problems, for free.
    """
    solver, wanted = DaySolver(ours.offers, ours.rules), set(hours)
    loops: dict[object, list[Loop]] = {}
    seconds, surplus = np.zeros(2), np.zeros(2)
    for day in Days.of(ours):
        if not (picked := [at for at in range(len(day)) if day.first + at in wanted]):
            continue
        problems = [solver.problem(day, at) for at in range(len(day))]
        outcomes = lossless_day(problems, solver.horizon(day))
        for at in picked:
            problem, network = outcomes[at].stage.problem, day.settled[at].network
            if network not in loops:
                loops[network] = [_compiled(problem, is_dense) for is_dense in (False, True)]
            for form, loop in enumerate(loops[network]):
                started = time.perf_counter()
                surplus[form] += loop(problem, float(day.lmp[at]))
                seconds[form] += time.perf_counter() - started
    return float(seconds.min()), float(surplus[seconds.argmin()])


def _compiled(first: FeederProblem, is_dense: bool) -> Loop:
    """With the network eliminated, or written out as sparse equations."""
    blocks = first.blocks
    mw = cp.Variable(len(blocks.price), bounds=[blocks.lower, blocks.upper])
    if is_dense:
        change, laws = sparse.csr_array(first.fresh_rows(np.arange(len(first.lower)))) @ mw, []
    else:
        form = first.network.sparse_form()
        inputs = np.append(blocks.ports, blocks.ports + form.injection.shape[1] // 2)
        powers = sparse.vstack([blocks.connection.real, blocks.connection.imag])
        state = cp.Variable(form.balance.shape[1])
        change = form.of_state @ state + (form.of_injection[:, inputs] @ powers) @ mw
        laws = [form.balance @ state == (form.injection[:, inputs] @ powers) @ mw]
    low, high = np.isfinite(first.lower), np.isfinite(first.upper)
    least, most, lmp = cp.Parameter(low.sum()), cp.Parameter(high.sum()), cp.Parameter()
    gain = cp.Maximize(lmp * cp.sum(mw) - blocks.price @ mw)
    programme = cp.Problem(gain, [*laws, change[low] >= least, change[high] <= most])

    def solve(problem: FeederProblem, price: float) -> float:
        base, lmp.value = problem.base, price
        least.value, most.value = (problem.lower - base)[low], (problem.upper - base)[high]
        return float(programme.solve(cp.HIGHS, enforce_dpp=True) + price * base[EXPORT])

    solve(first, 0.0)
    return solve


def ratings_by_load(feeder: Feeder) -> dict[str, float]:
    """MW for each branch of a radial feeder: a fifth above the load behind it, and 0.1 more."""
    branches, behind = feeder.branches, _load_by_node(feeder)
    ratings = {}
    for at in np.flatnonzero(branches.in_service)[np.argsort(-branches.end[branches.in_service])]:
        behind[branches.start[at]] += behind[branches.end[at]]
        ratings[branches.names[at]] = 1.2 * float(behind[branches.end[at]]) + 0.1
    return ratings


def pypsa(ours: Study) -> tuple[float, float]:
    """The seconds that the whole study takes as one problem, and its surplus."""
    import pandas as pd
    import pypsa

    for name in "pypsa", "linopy":
        logging.getLogger(name).setLevel(logging.ERROR)
    feeder, series, span = ours.feeder, ours.series, list(range(len(ours.lmp)))
    network, nodes, branches = pypsa.Network(), list(feeder.nodes.names), feeder.branches
    network.set_snapshots(span)
    network.add("Bus", nodes)
    for name, mw in ours.rules.branch_mw.items():
        at = list(branches.names).index(name)
        ends = {"bus0": nodes[branches.start[at]], "bus1": nodes[branches.end[at]]}
        network.add("Line", name, **ends, x=0.01, r=0.01, s_nom=mw)
    load = pd.DataFrame(np.outer(series.load[span], _load_by_node(feeder)), span, nodes)
    network.add("Load", nodes, bus=nodes, p_set=load)
    lmp = pd.Series(ours.lmp[span], span)
    network.add("Generator", "grid", bus=nodes[0], p_nom=100, p_min_pu=-1, marginal_cost=lmp)
    for offer in ours.offers:
        (block,), battery = offer.blocks, offer.managed
        rated = {"bus": offer.node, "p_nom": block.mw, "marginal_cost": block.price}
        if battery is None:
            sun = pd.Series(series.available[offer.resource][span], span)
            network.add("Generator", offer.resource, **rated, p_max_pu=sun)
            continue
        at_midnight = np.where(np.array(span) % 24 == 23, battery.initial_mwh, np.nan)
        network.add(
            "StorageUnit",
            offer.resource,
            **rated,
            max_hours=battery.capacity_mwh / block.mw,
            efficiency_store=battery.charge_efficiency,
            efficiency_dispatch=battery.discharge_efficiency,
            state_of_charge_initial=battery.initial_mwh,
            state_of_charge_set=pd.Series(at_midnight, span),
        )
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        network.optimize(solver_name="highs", io_api="direct", log_to_console=False)
    return time.perf_counter() - started, -float(network.objective)


def _load_by_node(feeder: Feeder) -> np.ndarray:
    return np.bincount(feeder.ports.node_index, feeder.firm_load.real, len(feeder.nodes))
