"""S^Dis in (1): a feeder's lossless equations (9), and the D-LMPs that they can give."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from gridseam.arrays import Floats
from gridseam_demo.ideal.resources import products
from gridseam_demo.ideal.solving import within
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.market.results import RelaxedLimit
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.lindistflow import linearise
from gridseam_dso.network.physics.linearisation import EXPORT, LimitKind, Limits

_BATCH = 64


class Distribution:
    """With the voltages solved for, every limited quantity is `base + response @ mw`."""

    def __init__(
        self,
        feeder: Feeder,
        offers: Sequence[Offer],
        rules: FeederRules,
        relaxed_limits: Iterable[RelaxedLimit] = (),
    ) -> None:
        network = linearise(feeder, rules)
        self._feeder, self._form = feeder, network.sparse_form()
        self._factors = splu(self._form.balance.tocsc())
        sold = products(offers)
        self._at_offers = self._placed([(p.offer.node, p.offer.phases, p.power) for p in sold])
        self.resources = [each.resource for each in sold]
        self.lower, self.upper = _as_enforced(network.limits, relaxed_limits)
        self.base = self._form.base
        self.response = np.empty((len(self.base), len(sold)))
        for start in range(0, len(sold), _BATCH):
            batch = slice(start, start + _BATCH)
            self.response[:, batch] = self._moved_by(self._at_offers[:, batch].toarray())

    def export(self, mw: cp.Expression | Floats) -> cp.Expression:
        return self.base[EXPORT] + self.response[EXPORT] @ mw

    def constraints(
        self, mw: cp.Expression, held: cp.Expression | None = None
    ) -> list[cp.Constraint]:
        """(9g) to (9i), less the limits that no dispatch of these resources can reach.

        With reserves `held`, up and down, each limit is tightened by the calls that would harm it.
        """
        least, most = np.array([(r.least, r.most) for r in self.resources]).reshape(-1, 2).T
        middle = self.base + self.response @ (least + most) / 2
        reach = abs(self.response) @ (most - least) / 2
        rows = (middle - reach < self.lower - 1e-9) | (middle + reach > self.upper + 1e-9)
        quantities = self.base[rows] + self.response[rows] @ mw
        lower, upper = self.lower[rows], self.upper[rows]
        if held is None:
            return within(quantities, lower, upper)
        rise, fall = _swings(self.response[rows], held)
        none = np.full(len(lower), np.inf)
        return within(quantities + rise, -none, upper) + within(quantities - fall, lower, none)

    def excess(self, mw: Floats, moves: Floats | None = None) -> float:
        """The most by which a quantity passes its limit, in its own unit.

        With `moves`, up and down, each limit is taken at its worst corner.
        """
        values = self.base + self.response @ mw
        rise, fall = (0.0, 0.0) if moves is None else _swings(self.response, moves)
        past = np.maximum(self.lower - values + fall, values + rise - self.upper)
        return float(past.max(initial=0.0))

    def price_gap(
        self,
        mw: Floats,
        lmp: float,
        at_offers: Floats,
        at_nodes: Mapping[tuple[str, str], complex],
        near: float,
    ) -> float:
        """How far the published prices lie from any that the LMP and binding limits explain.

        A dual of (1) is the LMP times the export's sensitivity, less each binding limit's shadow
        price times its own. Shadow prices need not be unique, so they are fitted.
        """
        nodes = self._placed([(*place, power) for power in (1, 1j) for place in at_nodes])
        prices = np.array(list(at_nodes.values()), dtype=complex)
        published = np.concatenate([at_offers, prices.real, prices.imag])
        values = self.base + self.response @ mw
        at_upper = np.flatnonzero(values >= self.upper - near)
        at_lower = np.flatnonzero(values <= self.lower + near)
        rows = self._sensitivities(np.concatenate([[EXPORT], at_upper, at_lower]).tolist())
        rates = sparse.hstack([self._at_offers, nodes]).T @ rows
        rest = published - lmp * rates[:, 0]
        binding = rates[:, 1:] * np.repeat([-1, 1], [len(at_upper), len(at_lower)])
        binding = binding[:, abs(binding).max(axis=0, initial=0.0) > 1e-9]
        if binding.size:
            binding /= np.linalg.norm(binding, axis=0)
            rest -= binding @ optimize.nnls(binding, rest, maxiter=100 * binding.shape[1])[0]
        return float(abs(rest).max(initial=0.0))

    def _placed(self, places: Sequence[tuple[str, str, complex]]) -> sparse.csc_array:
        """H in (9b) and (9c): a column of MW, then Mvar, at each port for each of these powers."""
        count = self._form.injection.shape[1] // 2
        ports = [self._feeder.connect(node, phases) for node, phases, _ in places]
        sizes = np.array([len(each) for each in ports], dtype=np.intp)
        shares = (np.array([power for *_, power in places], dtype=complex) / sizes).repeat(sizes)
        indices = np.concatenate([sizes[:0], *ports])
        placed = sparse.csc_array(
            (shares, indices, np.append(0, sizes.cumsum())), shape=(count, len(places))
        )
        return sparse.vstack([placed.real, placed.imag], format="csc")

    def _moved_by(self, injections: Floats) -> Floats:
        form = self._form
        state = self._factors.solve(form.injection @ injections)
        return np.asarray(form.of_state @ state + form.of_injection @ injections)

    def _sensitivities(self, rows: list[int]) -> Floats:
        form = self._form
        adjoint = self._factors.solve(form.of_state[rows].T.toarray(), trans="T")
        return np.asarray(form.injection.T @ adjoint + form.of_injection[rows].T)


def _swings(response: Floats, moves: Any) -> tuple[Any, Any]:
    """How far each quantity can rise, and fall, as each resource moves up or down by so much."""
    gains, losses = response.clip(min=0), (-response).clip(min=0)
    return gains @ moves[0] + losses @ moves[1], losses @ moves[0] + gains @ moves[1]


def _as_enforced(limits: Limits, relaxed_limits: Iterable[RelaxedLimit]) -> tuple[Floats, Floats]:
    lower, upper = limits.lower.copy(), limits.upper.copy()
    rows = {name: row for row, name in enumerate(limits.names)} if relaxed_limits else {}
    for relaxed in relaxed_limits:
        row = rows[relaxed.name]
        held = relaxed.held_at ** (2 if limits.kinds[row] == LimitKind.VOLTAGE else 1)
        lower[row], upper[row] = min(lower[row], held), max(upper[row], held)
    return lower, upper
