"""A linear or mixed-integer programme as named groups of columns and rows, solved by HiGHS."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from gridseam.arrays import Flags, Floats, Indices
from gridseam.errors import SolveError

Status = highspy.HighsModelStatus
Basis = highspy.HighsBasisStatus
Options = Mapping[str, bool | int | float | str]
Places = NDArray[np.int32]

OPTIONS: Options = {
    "output_flag": False,
    "presolve": "off",
    "solver": "choose",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
FALLBACKS: tuple[Options, ...] = (
    {"presolve": "on"},
    {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-8},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
)
"""Each adds to those before it. Limits that are nearly parallel can stall the simplex method."""
_NO_SOLUTION = Status.kInfeasible, Status.kUnboundedOrInfeasible, Status.kObjectiveBound
_DECIDED = Status.kOptimal, *_NO_SOLUTION


class Programme:
    """Minimise the cost of the columns, with every column and row within its bounds.

    Adding to a name again extends its group. Each solve starts from the last one's basis.
    """

    def __init__(self, **options: bool | int | float | str) -> None:
        """`options` are HiGHS's own.

        Set `objective_bound` above any cost that the columns' bounds allow. Passing it then proves
        that there is no solution, where the dual simplex method could creep on for hours.
        """
        self._highs = highspy.Highs()
        self._options = {**OPTIONS, **options}
        self._set(self._options)
        self._columns: dict[str, Places] = defaultdict(lambda: np.zeros(0, np.int32))
        self._rows: dict[str, Places] = defaultdict(lambda: np.zeros(0, np.int32))
        self._values = self._duals = np.zeros(0)
        self._fallbacks: tuple[Options, ...] = FALLBACKS

    def add_columns(
        self,
        name: str,
        lower: ArrayLike,
        upper: ArrayLike,
        cost: ArrayLike = 0.0,
        *,
        integer: bool = False,
        terms: Mapping[str, sparse.sparray] | None = None,
    ) -> None:
        """As many columns as the longest of the arrays has entries.

        `terms` puts them into rows that are there already, with a matrix for each group of rows.
        """
        cost, lower, upper = np.broadcast_arrays(np.atleast_1d(cost), lower, upper)
        new = _extend(self._columns, name, self._highs.getNumCol(), len(cost))
        if len(new):
            parts = [_entries(part.T, self._rows[group]) for group, part in (terms or {}).items()]
            entries = _packed(parts, len(new)) if parts else (0, new[:0], new[:0], [])
            _check(self._highs.addCols(len(new), cost, lower, upper, *entries), name)
        if integer:
            self._highs.changeColsIntegrality(len(new), new, np.ones(len(new), np.uint8))
            # Told to use another solver, HiGHS may drop integrality.
            self._fallbacks = tuple(options for options in FALLBACKS if "solver" not in options)

    def add_rows(
        self,
        name: str,
        terms: Mapping[str, Floats | sparse.sparray],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """`lower <= sum of matrix @ columns <= upper`, with a matrix for each group of columns."""
        (count,) = {matrix.shape[0] for matrix in terms.values()}
        parts = [_entries(matrix, self._columns[group]) for group, matrix in terms.items()]
        bounds = np.full(count, lower, float), np.full(count, upper, float)
        _extend(self._rows, name, self._highs.getNumRow(), count)
        _check(self._highs.addRows(count, *bounds, *_packed(parts, count)), name)

    def keep_rows(self, name: str, kept: Flags) -> None:
        """Drop the group's other rows."""
        if len(gone := self._rows[name][~kept]):
            self._highs.deleteRows(len(gone), gone)
            self._rows[name] = self._rows[name][kept]
            for places in self._rows.values():
                places -= np.searchsorted(gone, places).astype(np.int32)

    def set_costs(self, name: str, cost: ArrayLike) -> None:
        places = self._columns[name]
        self._highs.changeColsCost(len(places), places, np.full(len(places), cost, float))

    def set_bounds(self, name: str, lower: ArrayLike, upper: ArrayLike) -> None:
        places = self._columns[name]
        bounds = np.full(len(places), lower, float), np.full(len(places), upper, float)
        self._highs.changeColsBounds(len(places), places, *bounds)

    def start_with(self, columns: str, rows: str) -> None:
        """Start from the basis in which these columns stand for as many rows that define them."""
        basis = highspy.HighsBasis()
        column_status = np.full(self._highs.getNumCol(), Basis.kLower, object)
        row_status = np.full(self._highs.getNumRow(), Basis.kBasic, object)
        column_status[self._columns[columns]] = Basis.kBasic
        row_status[self._rows[rows]] = Basis.kLower
        basis.col_status, basis.row_status = column_status.tolist(), row_status.tolist()
        _check(self._highs.setBasis(basis), columns)

    def solve(self, bring_in: Callable[[], bool] = lambda: False) -> bool:
        """Whether there is a solution. SolveError if HiGHS cannot tell, even by its fallbacks.

        For lazy limits, `bring_in` is called at each optimum. It adds rows for limits that the
        optimum breaks, and says whether it did.
        """
        while self._run():
            solution = self._highs.getSolution()
            self._values, self._duals = np.array(solution.col_value), np.array(solution.row_dual)
            if not bring_in():
                return True
        return False

    def search(
        self,
        whole: Sequence[str],
        start: Floats | None,
        watch: Callable[[float, float], bool],
        **options: bool | int | float | str,
    ) -> tuple[float, float]:
        """Branch and cut with these groups' columns whole, on a copy, so that the basis is kept.

        `start` is an earlier `solution`; columns added since are zero. `watch` is shown the best
        cost and the bound as they go, and says whether to stop. Returns the same two, the cost
        infinite if nothing was found. `values` then gives the best solution.
        """
        highs = highspy.Highs()
        for option, value in {"output_flag": False, **options}.items():
            _check(highs.setOptionValue(option, value), option)
        highs.passModel(self._highs.getLp())
        places = np.concatenate([self._columns[name] for name in whole])
        highs.changeColsIntegrality(len(places), places, np.ones(len(places), np.uint8))
        if start is not None:
            known = highspy.HighsSolution()
            known.col_value = np.pad(start, (0, highs.getNumCol() - len(start))).tolist()
            highs.setSolution(known)
        highs.cbMipInterrupt.subscribe(
            lambda event: event.interrupt(
                watch(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
            )
        )
        highs.run()
        if highs.getModelStatus() in _NO_SOLUTION:
            return np.inf, np.inf
        solution, info = highs.getSolution(), highs.getInfo()
        if not solution.value_valid:
            return np.inf, info.mip_dual_bound
        self._values = np.array(solution.col_value)
        return info.objective_function_value, info.mip_dual_bound

    @property
    def solution(self) -> Floats:
        """The value of every column."""
        return self._values

    @property
    def cost(self) -> float:
        """At the last optimum of `solve`."""
        return float(self._highs.getObjectiveValue())

    def values(self, name: str) -> Floats:
        return self._values[self._columns[name]]

    def duals(self, name: str) -> Floats:
        """By row, the rise in cost for each unit by which its bound rises. Not with integers."""
        return self._duals[self._rows[name]]

    def basic(self, name: str) -> Flags:
        """Which of a group's columns or rows are in the basis."""
        basis, is_row = self._highs.getBasis(), name in self._rows
        statuses = basis.row_status if is_row else basis.col_status
        places = (self._rows if is_row else self._columns)[name].tolist()
        return np.array([statuses[i] == Basis.kBasic for i in places], bool)

    def conflict(self, name: str) -> Flags:
        """With no solution, the group's rows in the proof of that (a Farkas ray), or else all."""
        if self._highs.getModelStatus() == Status.kObjectiveBound:
            found, ray = True, np.array(self._highs.getSolution().row_dual)
        else:
            _, found, ray = self._highs.getDualRay()
        if not found:
            return np.ones(len(self._rows[name]), dtype=bool)
        return np.asarray(abs(ray[self._rows[name]]) > 1e-9 * abs(ray).max())

    def _run(self) -> bool:
        highs = self._highs
        if not highs.getNumCol():
            # Without a column, HiGHS would not look at the rows.
            highs.addVar(0.0, 0.0)
        highs.run()
        if highs.getModelStatus() not in _DECIDED:
            for options in self._fallbacks:
                highs.clearSolver()
                self._set(options)
                highs.run()
                if highs.getModelStatus() in _DECIDED:
                    break
            self._set(self._options)
        if (status := highs.getModelStatus()) not in _DECIDED:
            raise SolveError(f"HiGHS stopped with '{highs.modelStatusToString(status)}'")
        return bool(status == Status.kOptimal)

    def _set(self, options: Options) -> None:
        for option, value in options.items():
            _check(self._highs.setOptionValue(option, value), option)


def _extend(groups: dict[str, Places], name: str, first: int, count: int) -> Places:
    new = np.arange(first, first + count, dtype=np.int32)
    groups[name] = np.concatenate([groups[name], new])
    return new


def _entries(matrix: Floats | sparse.sparray, columns: Places) -> tuple[Places, Places, Floats]:
    """The row, column and value of each entry that is not zero."""
    if matrix.shape[1] != len(columns):
        raise ValueError(f"a matrix of {matrix.shape[1]} columns for a group of {len(columns)}")
    if isinstance(matrix, np.ndarray):
        used = matrix != 0
        row = np.arange(len(matrix), dtype=np.int32).repeat(used.sum(axis=1))
        return row, np.broadcast_to(columns, used.shape)[used], matrix[used]
    entries = sparse.coo_array(matrix)
    return entries.row, columns[entries.col], entries.data


def _packed(
    parts: Sequence[tuple[Places, Places, Floats]], count: int
) -> tuple[int, Indices, Places, Floats]:
    """The entries of `count` rows, as HiGHS takes them."""
    row, column, value = (np.concatenate(each) for each in zip(*parts, strict=True))
    order = np.argsort(row, kind="stable") if (row[1:] < row[:-1]).any() else slice(None)
    return len(value), np.searchsorted(row[order], np.arange(count)), column[order], value[order]


def _check(status: highspy.HighsStatus, name: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolveError(f"HiGHS refused {name!r}")
