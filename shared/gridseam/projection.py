"""The point of a polytope nearest to the origin.

That point is unique, so it settles what an optimum leaves open, in any input order: how tied
offers share, and which of several supporting prices is published.
"""

import clarabel
import numpy as np
from scipy import sparse

from gridseam.arrays import Flags, Floats

TOLERANCE = 1e-9
EQUAL = 1e-13


def nearest_point(
    weights: Floats,
    lower: Floats,
    upper: Floats,
    rows: Floats,
    row_lower: Floats,
    row_upper: Floats,
) -> Floats | None:
    """Minimise `sum(weights * x**2)` within the bounds on `x` and `rows @ x`, or None if none is.

    Weights are positive, and bounds may be infinite.
    """
    count = len(weights)
    rows = np.reshape(rows, (len(row_lower), count))
    # In units of x * sqrt(weight) and with rows of unit length, one tolerance suits everything.
    scale = np.sqrt(weights / weights.max(initial=0.0)) if count else weights
    length = np.linalg.norm(rows / scale, axis=1)
    empty = length < 1e-12
    if (row_lower[empty] > 100 * TOLERANCE).any() or (row_upper[empty] < -100 * TOLERANCE).any():
        return None
    rows, length = rows[~empty] / scale / length[~empty, None], length[~empty]
    least = np.concatenate([lower * scale, row_lower[~empty] / length])
    most = np.concatenate([upper * scale, row_upper[~empty] / length])

    point: Floats | None = np.clip(0.0, least[:count], most[:count])
    if point is not None and _excess(point, rows, least, most) > TOLERANCE:
        # The nearest point on the equalities alone often meets the rest, and is then the answer.
        point = _on_face(rows, most - least <= EQUAL, most)
        if _excess(point, rows, least, most) > TOLERANCE:
            point = _solve(rows, least, most)
    return None if point is None else np.clip(point / scale, lower, upper)


def _solve(rows: Floats, least: Floats, most: Floats) -> Floats | None:
    """An interior-point solve finds the bounds that hold, and linear algebra the last digits."""
    count = rows.shape[1]
    bounded = sparse.vstack([sparse.eye_array(count), sparse.csr_array(rows)], format="csr")
    equal = most - least <= EQUAL
    above, below = ~equal & np.isfinite(most), ~equal & np.isfinite(least)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    found = clarabel.DefaultSolver(
        sparse.eye_array(count, format="csc"),
        np.zeros(count),
        sparse.vstack([bounded[equal], bounded[above], -bounded[below]], format="csc"),
        np.concatenate([most[equal], most[above], -least[below]]),
        [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(above.sum() + below.sum()),
        ],
        settings,
    ).solve()
    rough = np.array(found.x)
    if "Infeasible" in str(found.status) or not np.isfinite(rough).all():
        return None

    holds = (np.array(found.z) > np.array(found.s))[equal.sum() :]
    at_most, at_least = equal.copy(), np.zeros_like(equal)
    at_most[above], at_least[below] = holds[: above.sum()], holds[above.sum() :]
    size = max(1.0, abs(rough).max())
    exact = _on_face(rows, at_most | at_least, np.where(at_most, most, least))
    if _excess(exact, rows, least, most) <= TOLERANCE * size and np.allclose(
        exact, rough, rtol=0, atol=1e-4 * size
    ):
        return exact
    return rough if _excess(rough, rows, least, most) <= 10 * TOLERANCE * size else None


def _on_face(rows: Floats, held: Flags, bounds: Floats) -> Floats:
    count = rows.shape[1]
    fixed, tight = held[:count], rows[held[count:]]
    point = np.where(fixed, bounds[:count], 0.0)
    rest = bounds[count:][held[count:]] - tight @ point
    point[~fixed] = np.linalg.lstsq(tight[:, ~fixed], rest, rcond=1e-11)[0]
    return point


def _excess(point: Floats, rows: Floats, least: Floats, most: Floats) -> float:
    values = np.concatenate([point, rows @ point])
    return float(np.maximum(least - values, values - most).max(initial=0.0))
