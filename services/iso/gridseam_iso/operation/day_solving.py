"""What runs in a worker process a day ahead: the commitment, and each hour's settlement."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gridseam import plans
from gridseam.arrays import Floats
from gridseam.contracts.exchange import DSO_TAKES
from gridseam.contracts.iso_days import DayReport
from gridseam.contracts.iso_inputs import PlantStorage, reserve_terms
from gridseam.contracts.iso_results import Generator, Supply
from gridseam.curves import Curve
from gridseam.money import Entry, dollars, total
from gridseam_iso.market.costs import as_offer, as_supply
from gridseam_iso.market.day.bids import as_plans
from gridseam_iso.market.day.blends import storage
from gridseam_iso.market.day.committing import commit
from gridseam_iso.market.day.inputs import Bidder, Commitment, Day, Unit
from gridseam_iso.market.day.schedule import Schedule
from gridseam_iso.market.outcome import Outcome
from gridseam_iso.market.reserves import zones
from gridseam_iso.market.results import ClearedRequirement, Clearing
from gridseam_iso.market.settlement import LOAD, MAKE_WHOLE, Guarantee
from gridseam_iso.network.offers import Offer
from gridseam_iso.network.powerflow import power_flow
from gridseam_iso.operation.solving import grid_in, rules_of, settled
from gridseam_iso.operation.tasks import DayOutcome, DayTask, Task
from gridseam_iso.store import day_bids, supply


def clear_day(task: DayTask) -> DayOutcome:
    market = _Market(task)
    schedule = commit(market.day, market.rules, gap=task.gap, seconds=task.seconds, on=task.on)
    hours = [market.hour(schedule, index) for index in range(len(task.hours))]
    paid = list(market.make_whole(schedule))
    uplift = [*paid, Entry(LOAD, MAKE_WHOLE, -total(paid))] if paid else []
    hours[0] = replace(hours[0], entries=hours[0].entries + uplift)
    report = DayReport(
        day=task.day,
        cost=schedule.cost,
        bound=max(schedule.bound, -1e300),
        gap=min(schedule.gap, 1e300),
        make_whole={entry.subject: entry.amount for entry in paid},
        hours=[],
        notes=list(dict.fromkeys([*market.notes, *schedule.notes])),
    )
    on = {name: hourly.tolist() for name, hourly in schedule.on.items()}
    return DayOutcome(report, hours, on, market.guarantees(on, paid))


class _Market:
    """A day's frozen inputs as the commitment takes them, and its schedule as hours to settle."""

    def __init__(self, task: DayTask) -> None:
        self._task, inputs = task, task.inputs
        self._grid = grid = grid_in(task.grid_file)
        self._registered = {unit.name: unit for unit in inputs.hours[0].generators}
        self.notes = [note for hour in inputs.hours for note in hour.notes]
        self._offers = [
            supply.with_file_generators(list(supply.offers(x, task.grid, {}, 0)), x, task.grid)
            for x in inputs.hours
        ]
        conditions = [hour.conditions for hour in inputs.hours]
        out = [set(hour.branch_outages) for hour in conditions]
        brief = sorted(set.union(*out) - set.intersection(*out))
        self.notes += [f"the outage of {name} counts for the whole day" for name in brief]
        self.rules = replace(
            rules_of(conditions[0]),
            requirements=(),
            branch_outages=frozenset().union(*out),
            generator_outages=frozenset(
                set.intersection(*(set(hour.generator_outages) for hour in conditions))
                - {name for name, unit in self._registered.items() if unit.storage}
            ),
        )
        bids = [(dso, day_bids.read(packed)) for dso, packed in task.bids]
        self._bids = [(dso, x) for dso, x in bids if self._is_on_grid(dso, x.feeder, x.bus)]
        self._absent = [
            replace(as_offer(one), name=f"{one.participant}/{one.name}")
            for one in inputs.default_bids
            if self._is_on_grid(one.participant, one.name, one.bus)
        ]
        units = [Unit((offer,) * len(task.hours)) for offer in self._absent]
        bidders = [Bidder(f"{dso}/{bid.feeder}", bid.bus, as_plans(bid)) for dso, bid in self._bids]
        for offers in zip(*self._offers, strict=True):
            terms = self._registered.get(offers[0].name)
            if terms and terms.storage:
                bidders.append(self._plant(offers, terms.storage))
            else:
                hourly = tuple(map(as_offer, offers))
                units.append(Unit(hourly, self._commitment(terms) if terms else None))
        load = [np.mean([grid.with_load(*x).load_mw for x in own], axis=0) for own in inputs.loads]
        required = tuple(rules_of(hour).requirements for hour in conditions)
        self.day = Day(grid, np.array(load), tuple(units), tuple(bidders), required)

    def hour(self, schedule: Schedule, index: int) -> Outcome:
        """Settled as an interval is. Feeders that did not bid count as load."""
        grid, inputs = self._grid, self._task.inputs.hours[index]
        mw = {name: float(hourly[index]) for name, hourly in schedule.mw.items()}

        def by_bus(hourly: dict[int, Floats]) -> Floats:
            return np.array([hourly[b][index] if b in hourly else 0.0 for b in grid.buses.tolist()])

        offers = [Offer(x.name, x.bus, _fixed(mw[x.name])) for x in self._offers[index]]
        bids = [Offer(x.feeder, x.bus, _fixed(mw[f"{dso}/{x.feeder}"])) for dso, x in self._bids]
        absent = grid.positions([one.bus for one in self._absent])
        load_mw = self.day.load_mw[index] - np.bincount(
            absent, [mw[one.name] for one in self._absent], len(grid.buses)
        )
        lmp = by_bus(schedule.lmp)
        off = {name for name, on in schedule.on.items() if not on[index]}
        running = [x for x in self._offers[index] if x.name not in off]
        required = self.day.requirements[index]
        names = [x.name for x in offers] + [f"{dso}/{x.feeder}" for dso, x in self._bids]
        held = [
            [each[name][index] for name in names] for each in (schedule.up_mw, schedule.down_mw)
        ]
        # A plan may carry a product that nobody requires.
        at = grid.positions([x.bus for x in offers + bids])
        wanted = zones(grid, required)[:, :, at].any(axis=0)
        met = schedule.requirement_prices[index], schedule.reserve_shortage_mw[index]
        clearing = Clearing(
            grid=replace(grid, load_mw=load_mw),
            offers=tuple(offers),
            bids=tuple(bids),
            mw=np.array([one.range_mw[0] for one in offers + bids]),
            cost=sum(as_offer(one).cost.at(mw[one.name]) for one in running),
            lmp=lmp,
            energy=self._energy(lmp, load_mw + grid.shunt_mw),
            flows_mw=np.zeros(0),
            dc_flows_mw=np.zeros(0),
            shortage_mw=by_bus(schedule.shortage_mw),
            surplus_mw=by_bus(schedule.surplus_mw),
            binding_limits=schedule.binding_limits[index],
            splitting_outages=(),
            notes=(),
            reserve_mw=np.round(held, 9).clip(min=0) * wanted,
            reserve_prices=np.array([by_bus(schedule.up_price), by_bus(schedule.down_price)]).clip(
                min=0
            ),
            requirements=tuple(map(ClearedRequirement, required, *met)),
        )
        owners = [dso for dso, _ in self._bids]
        task = Task(
            interval=self._task.hours[index],
            seconds=3600,
            grid_file=b"",
            conditions=inputs.conditions,
            supply=[
                *self._offers[index],
                *(as_supply(bid, "feeder", dso) for dso, bid in zip(owners, bids, strict=True)),
            ],
            notes=[],
            settlement_rules=inputs.settlement_rules,
            takes={dso: list(DSO_TAKES) for dso in owners},
        )
        return settled(task, clearing)

    def make_whole(self, schedule: Schedule) -> Iterator[Entry]:
        """For units that the market turns on. The cost of being on is the generator's own claim,
        and no cap binds it, so this is at most the starts and the price cap on each MWh."""
        for name, loss in schedule.make_whole.items():
            if (terms := self._registered[name].commitment) is None:
                continue
            before = self._task.inputs.before.get(name)
            on = np.append(before is None or before.on, schedule.on[name])
            most = int((on[1:] & ~on[:-1]).sum()) * terms.start_costs[-1][1]
            most += max(self._task.inputs.price_cap, 0) * float(abs(schedule.mw[name]).sum())
            note = "for the whole day" + (f"; cut from {loss:.2f} by the cap" * (loss > most))
            if amount := dollars(min(loss, most), 3600):
                yield Entry(self._registered[name].participant, MAKE_WHOLE, amount, name, note=note)

    def guarantees(
        self, on: dict[str, list[bool]], paid: list[Entry]
    ) -> list[dict[str, Guarantee]]:
        """Each payment, spread over the hours in which its unit is on and must make something."""
        hourly: list[dict[str, Guarantee]] = [{} for _ in self._offers]
        for entry in paid:
            name = entry.subject
            least = [x.min_mw for offers in self._offers for x in offers if x.name == name]
            due = [hour for hour, mw in enumerate(least) if on[name][hour] and mw > 0]
            for hour in due:
                share = float(entry.amount) / len(due)
                hourly[hour][name] = Guarantee(entry.account, share, least[hour])
        return hourly

    def _is_on_grid(self, dso: str | None, feeder: str, bus: int) -> bool:
        if bus not in self._task.grid.positions:
            self.notes.append(f"left out {feeder} of {dso}: no bus {bus}")
        return bus in self._task.grid.positions

    def _commitment(self, unit: Generator) -> Commitment | None:
        """A unit with ramp limits and no commitment terms is always on."""
        before = self._task.inputs.before.get(unit.name)
        rates = unit.ramp_up_mw_per_minute, unit.ramp_down_mw_per_minute
        up, down = (math.inf if rate is None else 60 * rate for rate in rates)
        ramps = Commitment(ramp_up_mw=up, ramp_down_mw=down, start_mw=up, stop_mw=down)
        if (terms := unit.commitment) is None:
            return None if up == down == math.inf else replace(ramps, must_run=True)
        rule = replace(
            ramps,
            start_costs=terms.start_costs,
            min_up_hours=terms.min_up_hours,
            min_down_hours=terms.min_down_hours,
        )
        if before is None:
            return rule
        mw = before.mw if before.on else None
        return replace(rule, initially_on=before.on, initial_hours=before.hours, initial_mw=mw)

    def _plant(self, offers: Sequence[Supply], terms: PlantStorage) -> Bidder:
        """Of its offers, only the reserves count."""
        mw = np.array([-terms.charge_mw, 0, terms.discharge_mw])
        wear = Curve.below(mw, mw.clip(min=0) * terms.wear_price)
        mwh = terms.capacity_mwh - terms.min_mwh, terms.initial_mwh - terms.min_mwh
        efficiencies = terms.charge_efficiency, terms.discharge_efficiency
        hourly = []
        for unit, inputs in zip(offers, self._task.inputs.hours, strict=True):
            offer = Offer(unit.name, unit.bus, wear, **reserve_terms(unit))
            plant = storage(offer, 1, *mwh, *efficiencies)
            is_out = unit.name in inputs.conditions.generator_outages
            hourly.append((plans.Plan(_fixed(0), (0.0,)),) if is_out else plant.bid.plans[0])
        return replace(plant, bid=replace(plant.bid, plans=tuple(hourly)))

    def _energy(self, lmp: Floats, load_mw: Floats) -> Floats:
        """By bus, the load-weighted mean LMP of its island."""
        islands, load = power_flow(self._grid, self.rules.branch_outages).islands, load_mw.clip(0)
        weights = np.where(np.bincount(islands, load)[islands] > 0, load, 1.0)
        return (np.bincount(islands, weights * lmp) / np.bincount(islands, weights))[islands]


def _fixed(mw: float) -> Curve:
    return Curve(np.array([mw]), np.zeros(1))
