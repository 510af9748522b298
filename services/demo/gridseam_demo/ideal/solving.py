"""CVXPY, at tolerances well inside those of the audit."""

import warnings
from collections.abc import Iterable

import cvxpy as cp
import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import SolveError

_LINEAR = {
    "solver": cp.HIGHS,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-9,
}
_QUADRATIC = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-11, "max_threads": 1}


class InfeasibleError(SolveError):
    """No point meets every constraint."""


def solve(cost: cp.Expression, constraints: Iterable[cp.Constraint]) -> float:
    """The least cost. The variables and the constraints' duals then hold the solution."""
    problem = cp.Problem(cp.Minimize(cost), [each for each in constraints if each.size])
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(**(_LINEAR if cost.is_pwl() else _QUADRATIC))
    except cp.SolverError as error:
        raise SolveError(f"the ideal case could not be solved: {error}") from error
    if "infeasible" in problem.status:
        raise InfeasibleError("no dispatch serves the load within every limit")
    if "optimal" not in problem.status:
        raise SolveError(f"the ideal case could not be solved: {problem.status}")
    return float(problem.value)


def within(quantity: cp.Expression, lower: Floats, upper: Floats) -> list[cp.Constraint]:
    """`lower <= quantity <= upper`, where some bounds are infinite and some are equal."""
    fixed = lower == upper
    below, above = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
    constraints = [quantity[fixed] == lower[fixed]] if fixed.any() else []
    constraints += [quantity[below] >= lower[below]] if below.any() else []
    constraints += [quantity[above] <= upper[above]] if above.any() else []
    return constraints
