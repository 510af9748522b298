"""One export limit and one import limit for each resource, safe in every interval of a study.

    maximise    sum of log(limit)                                     proportional fairness
    subject to  limit <= the most that the resource ever offers
                sum of max(slope, 0) * limit <= room                  on both sides of each quantity

So a feeder's limit holds at its worst corner, where each resource that harms it is at its own limit
and none helps. Rows are brought in lazily. Under `ac` each is a tangent at a power flow in that
corner, and is taken again until the limits stop moving.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam.errors import SolveError
from gridseam_dso.market.ac import CURRENT_ROOM
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import FeederRules
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics import ac, powerflow
from gridseam_dso.network.physics.linearisation import LimitKind, Limits, Linearisation
from gridseam_dso.studies.days import Days
from gridseam_dso.studies.solving import DaySolver

TOLERANCE = 1e-7
"""By how much, in its own unit, a quantity may pass its limit at a corner."""
LEAST_ROOM = 1e-9
LEAST_MW = 1e-5
NEAR_CORNER = 1e-3
"""A tangent serves for a corner that moves the quantity by no more than this."""
MOST_CORNERS = 16
ROWS_A_ROUND = 64
MOST_AC_ROUNDS = 20


class FixedLimits(NamedTuple):
    export_mw: Floats
    """By offer; likewise `import_mw`. Neither is negative."""
    import_mw: Floats
    offered_mw: Floats
    """(2, offers): the most that each ever offers to export, and to import."""
    set_by: tuple[str, ...]
    """The feeder's limits that have no room left."""


@dataclass(eq=False)
class _Case:
    """A feeder at one firm load, and the bounds that its quantities must keep."""

    feeder: Feeder
    blocks: Blocks
    lower: Floats
    upper: Floats
    linear: Linearisation | None = None
    """None under `ac`."""
    rows: dict[int, tuple[str, Floats]] = field(default_factory=dict)
    """The share of a limit's room that each MW takes: upper sides first, then lower sides."""


class _Tangent(NamedTuple):
    """Each quantity and then its negative, so that `base + slopes @ mw <= bound` is every limit."""

    slopes: Floats
    room: Floats
    at_corner: Floats
    """How much of the room the corner takes at which this was made."""
    names: Sequence[str]


def fixed_limits(days: Days, solver: DaySolver, rules: FeederRules) -> FixedLimits:
    cases = list((_ac_cases if rules.model == "ac" else _lossless_cases)(days, solver, rules))
    sizes = _sizes(days, solver)
    limits = sizes
    for rounds in count():
        try:
            is_safe = all([_survey(case, rules, limits) for case in cases])  # noqa: C419
        except powerflow.NoPowerFlowError:
            if limits.max() < LEAST_MW:
                raise
            limits = limits / 2
            continue
        named = [row for case in cases for row in case.rows.values()]
        rows = np.reshape([row for _, row in named], (len(named), len(sizes)))
        if rules.model == "ac" and rounds >= MOST_AC_ROUNDS:  # Safety comes before the last room.
            fair = limits if is_safe else limits * max(0, 1 - 2 ** (rounds - MOST_AC_ROUNDS) / 1e4)
        else:
            fair = share_fairly(rows, sizes)
        if is_safe and np.allclose(fair, limits, rtol=1e-4, atol=LEAST_MW):
            break
        limits = fair
    full = (name for (name, row) in named if row @ limits > 0.999)
    export_mw, import_mw = np.where(limits < np.minimum(LEAST_MW, sizes), 0, limits).reshape(2, -1)
    return FixedLimits(export_mw, import_mw, sizes.reshape(2, -1), tuple(dict.fromkeys(full)))


def allowed(limits: Limits, firm: Floats, rules: FeederRules) -> tuple[Floats, Floats]:
    """The limits, or "no worse than firm load" where that alone is past them."""
    is_current = (limits.kinds == LimitKind.FLOW) & (rules.model == "ac")
    is_past = (firm < limits.lower) | (firm > limits.upper)
    held = firm * (1 + CURRENT_ROOM * (is_current & is_past))
    return np.minimum(limits.lower, held), np.maximum(limits.upper, held)


def share_fairly(rows: Floats, sizes: Floats) -> Floats:
    """Maximise `sum(log(x))` with `rows @ x <= 1` and `x <= sizes`. No entry is negative."""
    with np.errstate(divide="ignore"):
        alone = np.minimum(sizes, 1 / rows.max(axis=0, initial=0))
    # In shares of what each could have alone, a watt and a megawatt are solved equally well.
    rows = rows * alone
    rows = rows[rows.sum(axis=1) > 1]
    rivals = rows.any(axis=0)
    if rivals.any():
        rows = rows[:, rivals]
        shares = _most_log_sum(rows).clip(0, 1)
        shares /= max(1, (rows @ shares).max())
        for at, column in enumerate(rows.T):  # An interior point leaves a little room.
            room = (1 - rows @ shares)[column > 0].clip(min=0) / column[column > 0]
            shares[at] = min(1, shares[at] + room.min())
        alone[rivals] *= shares
    return np.asarray(alone)


def _most_log_sum(rows: Floats) -> Floats:
    """The columns are x and then t, and t <= log(x) is (t, 1, x) in the exponential cone."""
    size = rows.shape[1]
    one = sparse.eye_array(size)
    cones = [sparse.kron(one, np.array(pick)[:, None]) for pick in ([0, 0, -1.0], [-1.0, 0, 0])]
    matrix = sparse.block_array([[sparse.csr_array(rows), None], [one, None], cones], format="csc")
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    solution = clarabel.DefaultSolver(
        sparse.csc_array((2 * size, 2 * size)),
        np.repeat([0.0, -1.0], size),
        matrix,
        np.append(np.ones(len(rows) + size), np.tile([0.0, 1.0, 0.0], size)),
        [clarabel.NonnegativeConeT(len(rows) + size), *[clarabel.ExponentialConeT()] * size],
        settings,
    ).solve()
    if not abs(solution.obj_val - solution.obj_val_dual) < 1e-4 * size:
        raise SolveError(f"Clarabel could not share the feeder's room: {solution.status}")
    return np.array(solution.x[:size])


def _sizes(days: Days, solver: DaySolver) -> Floats:
    """The most that each resource ever offers to export, and then to import."""
    sizes: Floats = np.zeros(1)
    for day in days:
        for blocks in (solver.blocks(day, at) for at in range(len(day))):
            now = np.append(blocks.totals(blocks.upper)[0], -blocks.totals(blocks.lower)[0])
            sizes = np.maximum(sizes, now) + 0.0
    return sizes


def _lossless_cases(days: Days, solver: DaySolver, rules: FeederRules) -> list[_Case]:
    """For each setting of the taps, the least room that any interval leaves on each limit."""
    cases: dict[Feeder, _Case] = {}
    for day in days:
        for at, setting in enumerate(day.settled):
            problem = solver.problem(day, at)
            network, firm = problem.network, problem.base
            lower, upper = np.subtract(allowed(network.limits, firm, rules), firm)
            if setting not in cases:
                cases[setting] = _Case(setting, _by_offer(problem.blocks), lower, upper, network)
            case = cases[setting]
            case.lower, case.upper = np.maximum(case.lower, lower), np.minimum(case.upper, upper)
    return list(cases.values())


def _ac_cases(days: Days, solver: DaySolver, rules: FeederRules) -> Iterator[_Case]:
    """For each setting of the taps, the lightest and the heaviest load.

    With load shapes a limit may be tighter in some other interval, and gives up the difference.
    """

    def at_firm_load(feeder: Feeder) -> Floats:
        return ac.quantities_at(feeder, rules, powerflow.at_firm_load(feeder))

    ends: dict[Feeder, dict[float, Feeder]] = {}
    columns: dict[Feeder, Blocks] = {}
    spans: dict[Feeder, tuple[Floats, Floats]] = {}
    for day in days:
        for at, setting in enumerate(day.settled):
            loads = ends.get(setting, {}) | {day.scales[at]: day.feeder(at)}
            ends[setting] = {scale: loads[scale] for scale in (min(loads), max(loads))}
            if setting not in columns:
                columns[setting] = _by_offer(solver.blocks(day, at))
            if day.factors:
                firm = at_firm_load(day.feeder(at))
                low, high = spans.get(setting, (firm, firm))
                spans[setting] = np.minimum(low, firm), np.maximum(high, firm)
    for setting, loads in ends.items():
        firms, limits = np.array([*map(at_firm_load, loads.values())]), ac.ac_limits(setting, rules)
        least, most = firms.min(axis=0), firms.max(axis=0)
        low, high = spans.get(setting, (least, most))
        for feeder, firm in zip(loads.values(), firms, strict=True):
            down, up = (least - low) * (firm == least), (high - most) * (firm == most)
            # Less load on a branch leaves less room for a current in reverse.
            up = np.where(limits.kinds == LimitKind.FLOW, np.maximum(up, down), up)
            tight = replace(limits, lower=limits.lower + down, upper=limits.upper - up)
            yield _Case(feeder, columns[setting], *allowed(tight, firm, rules))


def _by_offer(blocks: Blocks) -> Blocks:
    """One column for each offer, in their order. Only its connection is of use."""
    _, first = np.unique(blocks.offer, return_index=True)
    return replace(blocks, connection=blocks.connection[:, first])


def _survey(case: _Case, rules: FeederRules, limits: Floats) -> bool:
    """Whether the limits are safe. Renews the case's rows, and adds those that are most broken."""
    most, least = limits.reshape(2, -1) * [[1], [-1]]
    corners = [most, least] if case.linear is None else [most]
    visited: list[int] = []
    is_safe, distance = True, None
    for corner in corners:
        new = _tangent(case, rules, corner)
        is_safe &= bool((new.at_corner <= new.room + TOLERANCE).all())
        use = new.slopes.clip(min=0) @ most + new.slopes.clip(max=0) @ least
        if distance is None:
            (slopes, room, _, names), taken, distance = new, use, use - new.at_corner
        else:
            nearer = use - new.at_corner < distance
            slopes[nearer], room[nearer] = new.slopes[nearer], new.room[nearer]
            taken[nearer], distance[nearer] = use[nearer], (use - new.at_corner)[nearer]
        if case.linear is None and corner is corners[-1] and len(corners) < MOST_CORNERS:
            # A tangent's error is taken to be under a fifth of the way from its corner.
            doubt = np.where(distance > NEAR_CORNER, taken + distance / 5 - room, 0)
            doubt[visited] = 0
            if doubt.max() > 0:
                visited.append(int(doubt.argmax()))
                corners.append(np.where(slopes[visited[-1]] > 0, most, least))
    room = room.clip(min=LEAST_ROOM)
    broken = np.flatnonzero(taken > room + TOLERANCE)
    worst = broken[np.argsort(-taken[broken] / room[broken], kind="stable")].tolist()
    for at in [*case.rows, *[at for at in worst if at not in case.rows][:ROWS_A_ROUND]]:
        row = np.append(slopes[at], -slopes[at]).clip(min=0) / room[at]
        case.rows[at] = names[at % len(names)], row
    return is_safe and not worst


def _tangent(case: _Case, rules: FeederRules, mw: Floats) -> _Tangent:
    blocks, network, lower = case.blocks, case.linear, case.lower
    if network is None:
        flow = powerflow.solve(case.feeder, blocks.ports, blocks.injections(mw))
        network = ac.linearise_about(case.feeder, rules, flow)
    values = network.quantities(blocks.ports, np.pad(blocks.connection.toarray(), [(0, 0), (1, 0)]))
    slopes = values[:, 1:] - values[:, :1]
    slopes[abs(slopes) < 1e-11] = 0.0  # Rounding in the solve, where the true entry is zero.
    base = np.zeros(len(values)) if case.linear else values[:, 0]
    if case.linear is None:
        # A current counts as positive where export raises it, so each direction has its own row.
        currents = slice(ac.first_current(case.feeder, rules), None)
        ways, lower = np.where(slopes[currents].sum(axis=1) < 0, -1, 1), lower.copy()
        slopes[currents] *= ways[:, None]
        base[currents], lower[currents] = base[currents] * ways, -case.upper[currents]
    slopes = np.vstack([slopes, -slopes])
    room = np.append(case.upper - base, base - lower)
    return _Tangent(slopes, room, slopes @ mw, network.limits.names)
