"""The grid in the day's programme. Arrays are by hour and bus, and flat in that order.

"buses":     supply + DC lines + shortage - surplus - "injections" = load     dual: the LMP
"balances":  injections sum to zero in each island
"limits":    PTDFs @ injections <= limit + overload, for the limits and hours that need a row
"""

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam.optimisation.programme import Programme
from gridseam_iso.market.day.inputs import Day
from gridseam_iso.market.day.thermal import Terms
from gridseam_iso.market.limits import INTACT, Limits, Monitor
from gridseam_iso.market.results import BindingLimit
from gridseam_iso.market.rules import Rules
from gridseam_iso.market.ties import SAME_PRICE
from gridseam_iso.network.powerflow import power_flow

TOLERANCE_MW = 1e-6
SLACKS = "shortage", "surplus", "overloads"


class Transmission:
    def __init__(self, day: Day, rules: Rules) -> None:
        self._grid, self._rules, self._hours = day.grid, rules, day.hours
        self._flow = power_flow(day.grid, frozenset(rules.branch_outages))
        self._monitor = Monitor(day.grid.branches, self._flow, rules)
        self._each_hour = sparse.eye_array(day.hours, format="csr")
        self._load_mw = day.load_mw + day.grid.shunt_mw
        for line in day.grid.dc_lines:
            self._load_mw[:, line.end] += line.loss_mw
        self._limits: list[tuple[int, Limits]] = []
        """With their hour, in the order of the rows."""
        self._monitored: set[tuple[int, tuple[int, int, float]]] = set()
        self._overloads: dict[tuple[int, int], int] = {}
        """The column of each hour and `Limits.allowance`."""
        self.most_slack_mw = 0.0

        islands = sparse.eye_array(self._flow.island_count, format="csc")[:, self._flow.islands]
        self._islands = sparse.kron(self._each_hour, islands, format="csr")
        weights = self._load_mw.clip(min=0).ravel()
        weights += self._islands.T @ (self._islands @ weights) == 0
        self._shares = (self._islands * (weights / (self._islands.T @ (self._islands @ weights)))).T
        """An island's shortage or surplus falls on its buses as its load does."""

    def add_to(self, programme: Programme, supply: Terms) -> None:
        load, legs = self._load_mw.ravel(), self._grid.dc_legs
        ends = np.zeros((len(self._grid.buses), len(legs)))
        for column, leg in zip(ends.T, legs, strict=True):
            column[leg.start] -= 1
            column[leg.end] += 1 - leg.loss_share
        least, most = (
            np.array([(leg.min_mw, leg.max_mw) for leg in legs] * self._hours).reshape(-1, 2).T
        )
        programme.add_columns("dc lines", least, most)
        programme.add_columns("injections", np.full(len(load), -np.inf), np.inf)
        none = np.zeros(self._islands.shape[0])
        programme.add_columns("shortage", none, 0.0, self._rules.shortage_price)
        programme.add_columns("surplus", none, 0.0, -self._rules.surplus_price)
        terms = {
            "dc lines": sparse.kron(self._each_hour, sparse.csr_array(ends)),
            "injections": -sparse.eye_array(len(load)),
            "shortage": self._shares,
            "surplus": -self._shares,
        }
        programme.add_rows("buses", supply | terms, load, load)
        programme.add_rows("balances", {"injections": self._islands}, 0.0, 0.0)

    @property
    def limit_count(self) -> int:
        return len(self._monitored)

    @property
    def notes(self) -> tuple[str, ...]:
        splitting = np.flatnonzero(self._flow.splitting).tolist() if self._rules.n_1 else []
        names = ", ".join(self._grid.branches.names[branch] for branch in splitting[:20])
        note = f"N-1 leaves out the {len(splitting)} branches whose loss splits the grid"
        return (f"{note}: {names}{', ...' * (len(splitting) > 20)}",) if splitting else ()

    def give_way(self, programme: Programme, allowed: bool) -> None:
        """Allow shortage, surplus and overloads at their prices, or forbid them."""
        self.most_slack_mw = np.inf if allowed else 0.0
        for name in SLACKS:
            programme.set_bounds(name, 0.0, self.most_slack_mw)

    def bring_in(self, programme: Programme, margin: float = 0.0) -> bool:
        """Give rows to the limits that are broken, or that are within this share of a rating."""
        injections = programme.values("injections").reshape(self._hours, -1)
        ratings = np.nan_to_num(self._grid.branches.rating_mw, posinf=0.0).repeat(2)
        allowed = np.tile(TOLERANCE_MW - margin * ratings, (self._hours, 1))
        for place, mw in zip(self._overloads, programme.values("overloads"), strict=True):
            allowed[place] += mw
        count = len(self._limits)
        for hour, mw in enumerate(injections):
            flows = self._flow.flows(mw)
            found = self._monitor.past(flows, allowed[hour], worst_only=True)
            new = np.array([(hour, key) not in self._monitored for key in found.keys], bool)
            if new.any():
                self._add_limits(programme, hour, found.only(new))
        return len(self._limits) > count

    def _add_limits(self, programme: Programme, hour: int, limits: Limits) -> None:
        count, buses = len(self._overloads), np.arange(len(self._grid.buses))
        columns = [
            self._overloads.setdefault((hour, place), len(self._overloads))
            for place in limits.allowance.tolist()
        ]
        new = np.zeros(len(self._overloads) - count)
        programme.add_columns("overloads", new, self.most_slack_mw, self._rules.overload_price)
        ptdfs = sparse.csr_array(limits.ptdfs(self._flow, buses))
        terms = {
            "injections": sparse.kron(self._each_hour[[hour]], ptdfs),
            "overloads": -sparse.eye_array(len(self._overloads), format="csr")[columns],
        }
        room = -limits.excess_mw(self._flow.flows(np.zeros(len(buses))))
        programme.add_rows("limits", terms, upper=room)
        self._limits.append((hour, limits))
        self._monitored.update((hour, key) for key in limits.keys)

    def penalty(self, programme: Programme) -> float:
        prices = self._rules.shortage_price, -self._rules.surplus_price, self._rules.overload_price
        return float(np.dot(prices, [programme.values(name).sum() for name in SLACKS]))

    def unmet_mw(self, programme: Programme, name: str) -> Floats:
        """The "shortage" or "surplus" at each hour and bus."""
        return np.asarray(self._shares @ programme.values(name))

    def binding_limits(self, programme: Programme) -> tuple[tuple[BindingLimit, ...], ...]:
        injections = programme.values("injections").reshape(self._hours, -1)
        worths, names = iter((-programme.duals("limits")).tolist()), self._grid.branches.names
        found: list[list[BindingLimit]] = [[] for _ in injections]
        for hour, limits in self._limits:
            excesses = limits.excess_mw(self._flow.flows(injections[hour])).tolist()
            for (branch, outage, sign), bound, excess in zip(
                limits.keys, limits.bound_mw.tolist(), excesses, strict=True
            ):
                overload = excess if excess > 10 * TOLERANCE_MW else 0.0
                if (worth := next(worths)) > SAME_PRICE or overload:
                    lost = None if outage == INTACT else names[outage]
                    flow, limit = sign * (bound + excess), sign * bound
                    found[hour].append(
                        BindingLimit(names[branch], lost, flow, limit, worth, overload)
                    )
        return tuple(tuple(sorted(each, key=lambda one: -one.shadow_price)) for each in found)
