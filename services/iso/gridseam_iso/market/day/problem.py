"""The day as one linear programme, in which a thermal unit may be partly on until it is held.

minimise    the cost of being on, starts, output, reserves and blends, and any penalties
subject to  each thermal unit's limits                                      thermal.py
            each bid's blends and stores                                    blends.py
            each bus's balance and the grid's limits, in every hour         transmission.py
            "requirements":  reserve in the zone + its shortage >= its MW   dual: its price
"""

import numpy as np
from scipy import sparse

from gridseam.arrays import Floats
from gridseam.optimisation.programme import Programme
from gridseam_iso.market.day.blends import Blends, always_on
from gridseam_iso.market.day.inputs import Day
from gridseam_iso.market.day.schedule import Schedule
from gridseam_iso.market.day.thermal import Terms, Thermal
from gridseam_iso.market.day.transmission import TOLERANCE_MW, Transmission
from gridseam_iso.market.rules import PRODUCTS, Rules

NO_SCHEDULE = "no schedule keeps the units' own limits, the stores' bounds and the DC lines' flows"


class Problem:
    def __init__(self, day: Day, rules: Rules) -> None:
        self.day, hours = day, day.hours
        committed = [unit for unit in day.units if unit.commitment]
        others = [unit for unit in day.units if not unit.commitment]
        self._names = [one.name for one in committed + others] + [b.name for b in day.bidders]
        self.thermal = Thermal(committed, hours)
        self.blends = Blends([*map(always_on, others), *(one.bid for one in day.bidders)], hours)
        self.transmission = Transmission(day, rules)
        self._requirements = [
            (hour, one)
            for hour, own in enumerate(day.requirements or [()] * hours)
            for one in (*own, *rules.requirements)
        ]

        count = len(day.grid.buses)
        buses = day.grid.positions(
            [u.bus for u in committed + others] + [b.bus for b in day.bidders]
        )
        self._places = (buses[:, None] + count * np.arange(hours)).ravel()
        """For each owner and hour, its place among the hours and buses."""
        at_bus = sparse.eye_array(hours * count, format="csc")[:, self._places]
        units, bids = at_bus[:, : len(committed) * hours], at_bus[:, len(committed) * hours :]
        self._zones = {product: self._zone_matrix(product) for product in PRODUCTS}

        self.programme = programme = Programme(
            presolve="on", primal_feasibility_tolerance=1e-7, dual_feasibility_tolerance=1e-7
        )
        self.thermal.add_to(programme)
        supply = self.thermal.supply
        self.transmission.add_to(programme, {n: units @ m for n, m in supply["mw"].items()})
        self._add_requirements({p: self._zones[p] @ units @ supply[p][p] for p in PRODUCTS})
        up, down = (self._zones[p] @ bids @ self.blends.supply[p] for p in PRODUCTS)
        terms = {"buses": bids @ self.blends.supply["mw"], "requirements": up + down}
        self.blends.add_to(programme, terms)

    def solve(self) -> bool:
        """Whether there is an optimum, over all points and within all limits."""
        programme = self.programme
        return programme.solve(
            lambda: self.blends.bring_in(programme) | self.transmission.bring_in(programme)
        )

    def solve_giving_way(self) -> bool:
        """As in real time, the balance and the limits give way only if nothing else will do."""
        if self.solve():
            return True
        if not self.blends.complete:
            # The points that would do may have no column yet. The penalties bring them in.
            self.give_way(True)
            self.solve()
            self.give_way(False)
            if self.solve():
                return True
        self.give_way(True)
        return self.solve()

    def give_way(self, allowed: bool) -> None:
        self.transmission.give_way(self.programme, allowed)
        firm = self.day.firm_reserves and not allowed
        self.programme.set_bounds("reserve shortage", 0.0, 0.0 if firm else np.inf)

    def thermal_lmp(self) -> Floats:
        """By thermal unit and hour."""
        lmp = self.programme.duals("buses")[self._places].reshape(-1, self.day.hours)
        return np.asarray(lmp[: len(self.thermal.units)])

    def _zone_matrix(self, product: str) -> sparse.csr_array:
        """A row for each requirement, with ones at the hour and buses whose reserve counts."""
        grid = self.day.grid
        count = len(grid.buses)
        zones = sparse.lil_array((len(self._requirements), self.day.hours * count))
        for row, (hour, one) in enumerate(self._requirements):
            if one.product == product:
                buses = np.arange(count) if one.buses is None else grid.positions(sorted(one.buses))
                zones[row, hour * count + buses] = 1.0
        return zones.tocsr()

    def _add_requirements(self, held: Terms) -> None:
        needs = [(one.mw, one.shortage_price) for _, one in self._requirements]
        mw, self._shortage_prices = np.array(needs).reshape(-1, 2).T
        self.programme.add_columns("reserve shortage", 0.0, np.inf, self._shortage_prices)
        terms = {**held, "reserve shortage": sparse.eye_array(len(mw))}
        self.programme.add_rows("requirements", terms, lower=mw)
        self.give_way(False)

    def schedule(self) -> Schedule:
        """Of the optimum, once every unit is held on or off."""
        programme, day, names = self.programme, self.day, self._names
        worth = programme.duals("requirements")
        prices = {"mw": programme.duals("buses")} | {p: worth @ self._zones[p] for p in PRODUCTS}
        amounts = {product: self._amounts(product) for product in prices}
        pay = sum(amounts[p] * prices[p][self._places].reshape(-1, day.hours) for p in prices)
        unit_costs = self.thermal.costs(programme)
        losses = unit_costs - np.sum(pay, axis=1)[: len(unit_costs)]
        costs = np.concatenate([unit_costs, self.blends.costs(programme)])
        short = programme.values("reserve shortage").round(9) + 0.0
        hour = np.array([hour for hour, _ in self._requirements])
        stored = self.blends.stored_mwh(programme)[len(day.units) - len(unit_costs) :]

        def by_name(product: str) -> dict[str, Floats]:
            rows = dict(zip(names, amounts[product], strict=True))
            return {name: rows[name] for name in day.names}

        def by_bus(values: Floats) -> dict[int, Floats]:
            rows = values.reshape(day.hours, -1).T + 0.0
            return dict(zip(day.grid.buses.tolist(), rows, strict=True))

        def unmet(name: str) -> dict[int, Floats]:
            rows = by_bus(self.transmission.unmet_mw(programme, name))
            return {bus: mw for bus, mw in rows.items() if mw.max() > TOLERANCE_MW}

        return Schedule(
            cost=programme.cost,
            bound=programme.cost,
            penalty=self.transmission.penalty(programme) + float(self._shortage_prices @ short),
            on=dict(zip(names, programme.values("on").reshape(-1, day.hours) > 0.5, strict=False)),
            mw=by_name("mw"),
            up_mw=by_name("up"),
            down_mw=by_name("down"),
            stored_mwh={one.name: mwh for one, mwh in zip(day.bidders, stored, strict=True)},
            costs=dict(zip(names, costs.tolist(), strict=True)),
            make_whole={n: x for n, x in zip(names, losses.tolist(), strict=False) if x > 1e-4},
            lmp=by_bus(prices["mw"]),
            up_price=by_bus(prices["up"]),
            down_price=by_bus(prices["down"]),
            shortage_mw=unmet("shortage"),
            surplus_mw=unmet("surplus"),
            reserve_shortage_mw=tuple(tuple(short[hour == t].tolist()) for t in range(day.hours)),
            requirement_prices=tuple(tuple(worth[hour == t].tolist()) for t in range(day.hours)),
            binding_limits=self.transmission.binding_limits(programme),
            notes=day.notes + self.transmission.notes,
        )

    def _amounts(self, product: str) -> Floats:
        """MW by owner and hour."""
        programme = self.programme
        units = sum(m @ programme.values(name) for name, m in self.thermal.supply[product].items())
        bids = self.blends.supply[product] @ self.blends.weights(programme)
        return np.asarray(np.append(units, bids).reshape(-1, self.day.hours).round(9) + 0.0)
