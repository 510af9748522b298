"""Problem (3) as other solvers take it. They are handed the limits as enforced, for free."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy import sparse

from benchmarks.harness import timed
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.network.physics.linearisation import EXPORT


def one_point(problem: FeederProblem, export_mw: float, method: str) -> float:
    """The cost of one export, with the network written out as sparse equations."""
    blocks, form = problem.blocks, problem.network.sparse_form()
    inputs = np.append(blocks.ports, blocks.ports + form.injection.shape[1] // 2)
    powers = sparse.vstack([blocks.connection.real, blocks.connection.imag])
    mw = cp.Variable(len(blocks.price), bounds=[blocks.lower, blocks.upper])
    state = cp.Variable(form.balance.shape[1])
    quantities = form.base + form.of_state @ state + (form.of_injection[:, inputs] @ powers) @ mw
    low, high = np.isfinite(problem.lower), np.isfinite(problem.upper)
    constraints = [
        form.balance @ state == (form.injection[:, inputs] @ powers) @ mw,
        quantities[low] >= problem.lower[low],
        quantities[high] <= problem.upper[high],
        quantities[EXPORT] == export_mw,
    ]
    program = cp.Problem(cp.Minimize(blocks.price @ mw), constraints)
    return float(program.solve(cp.HIGHS, highs_options={"solver": method}))


def multi_parametric(problem: FeederProblem) -> tuple[Callable[[float], float], float]:
    """The cost of every export by PPOPT, with the network eliminated, and the seconds of its sweep.

    The rest of its time goes on dropping redundant limits. Its graph algorithms are far slower.
    """
    from ppopt.mp_solvers.solve_mpqp import mpqp_algorithm, solve_mpqp
    from ppopt.mplp_program import MPLP_Program

    blocks = problem.blocks
    free = blocks.upper > blocks.lower
    fixed = np.where(free, 0.0, blocks.lower)
    rows = problem.fresh_rows(np.arange(len(problem.lower)))[:, free]
    base, each = problem.quantities(fixed), np.eye(free.sum())
    equal = problem.lower == problem.upper
    high, low = np.isfinite(problem.upper) & ~equal, np.isfinite(problem.lower) & ~equal
    sides = [
        (rows[[EXPORT]], -base[[EXPORT]]),
        (rows[equal], (problem.upper - base)[equal]),
        (rows[high], (problem.upper - base)[high]),
        (-rows[low], (base - problem.lower)[low]),
        (each, blocks.upper[free]),
        (-each, -blocks.lower[free]),
    ]
    left, right = (np.concatenate(side) for side in zip(*sides, strict=True))
    span = base[EXPORT] + np.array([blocks.upper[free].sum(), blocks.lower[free].sum()])
    program = MPLP_Program(
        A=left,
        b=right[:, None],
        c=blocks.price[free, None],
        H=np.zeros((free.sum(), 1)),
        A_t=np.array([[1.0], [-1.0]]),
        b_t=(span * [1, -1])[:, None],
        F=np.eye(len(right), 1),
        equality_indices=list(range(1 + equal.sum())),
    )
    sweep_s, solution = timed(lambda: solve_mpqp(program, mpqp_algorithm.geometric), most=1)

    def cost_at(export_mw: float) -> float:
        mw = solution.evaluate(np.array([[export_mw]]))[:, 0]
        return float(blocks.price[free] @ mw + blocks.price @ fixed)

    return cost_at, sweep_s
