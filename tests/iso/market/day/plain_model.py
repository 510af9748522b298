"""Random days, and their cost by a plain CVXPY model: one binary a unit, bus angles, loose rows."""

import cvxpy as cp
import numpy as np

from gridseam.curves import Curve
from gridseam.plans import DayBid, Plan, Store
from gridseam_iso import Bidder, Offer, Quadratic, Requirement
from gridseam_iso.market.day.inputs import Commitment, Day, Unit
from tests.iso.grids import line, small_grid

BIG = 1000


def random_day(seed, hours=6):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    ends = (1, 2), (2, 3), (1, 3)
    lines = [line(*each, pick(0.1, 0.2), pick(25, 40, 0), pick(0, 70)) for each in ends]
    grid, units = small_grid({1: 0, 2: 0, 3: 0}, lines), []
    for index in range(4):
        least, width, price = pick(0, 10, 15), pick(20, 40, 60), random.uniform(10, 40)
        held = {"up_mw": pick(0, 8, 99), "down_mw": pick(0, 8), "up_price": pick(0, 2)}
        offers, bus, varies = [], pick(1, 2, 3), pick(0, 2)
        for low, high in random.uniform(0, varies, (hours, 2)):
            mw = np.array([least + low, least + width / 2, least + width + high])
            cost = 80 + price * mw + np.array([0, 0, 4 * width])
            offers.append(Offer(f"unit{index}", bus, Curve(mw, cost), **held))
        on = pick(True, False, None)
        rule = Commitment(
            pick((), ((1, 50), (3, 200)), ((2, 20), (3, 60), (5, 400))),
            *(pick(1, 1, 2, 3, 4) for _ in range(2)),
            *(pick(6, 12, 25, np.inf) for _ in range(2)),
            *(least + pick(2, 10, 30, np.inf) for _ in range(2)),
            must_run=bool(on) and pick(False, False, True),
            initially_on=on,
            initial_hours=pick(1, 2, 9),
            initial_mw=least + 2 + pick(0, 8) if on else None,
        )
        units.append(Unit(tuple(offers), rule))
    for bus in 1, 2, 3:
        spare = Offer(f"spare{bus}", bus, Curve.from_points([(-99, 9900), (0, 0), (200, 18000)]))
        units.append(Unit((spare,) * hours))
    wind = (Quadratic(0, mw) for mw in random.uniform(0, 30, hours))
    units.append(Unit(tuple(Offer("wind", 2, mw, up_mw=5, down_mw=9, up_price=1) for mw in wind)))

    def plan(mw, up=0, down=0):
        points = [(mw + step, 3 * abs(mw) + 25 * step + step**2) for step in (-4, -1, 0, 3)]
        stored = -mw * (1.1 if mw > 0 else 0.9), -mw / 2
        return Plan(Curve.from_points(points), stored, up, down, (up, 0.0), (0.0, down))

    plans = plan(0), plan(5), plan(-5), plan(0, up=4), plan(1, down=3)
    bid = DayBid((Store(-6, 8, 0), Store(-4, 3, -1)), (plans,) * hours)
    needs = [
        (
            Requirement("up", random.uniform(0, 20), shortage_price=60),
            Requirement("up", pick(0, 5), frozenset({2, 3}), 40),
            Requirement("down", random.uniform(0, 15), shortage_price=30),
        )
        for _ in range(hours)
    ]
    load = random.uniform(0.1, 1, (hours, 1)) * random.uniform(20, 70, 3)
    return Day(grid, load, tuple(units), (Bidder("feeder", 3, bid),), tuple(needs))


def least_cost(day, n_1=False):
    rows, cost, supply = [], 0, []
    for unit in day.units:
        own_cost, *amounts = _unit(unit, day.hours, rows)
        cost, supply = cost + own_cost, [*supply, (unit.bus, *amounts)]
    for bidder in day.bidders:
        own_cost, *amounts = _bid(bidder.bid, rows)
        cost, supply = cost + own_cost, [*supply, (bidder.bus, *amounts)]
    for hour, needs in enumerate(day.requirements):
        for need in needs:
            at = 2 if need.product == "up" else 3
            held = sum(x[at][hour] for x in supply if need.buses is None or x[0] in need.buses)
            cost += need.shortage_price * cp.pos(need.mw - held)
    lines, buses = day.grid.branches, day.grid.buses
    made = cp.vstack([sum(x[1] for x in supply if x[0] == bus) for bus in buses])
    incidence = np.eye(len(buses))[lines.start] - np.eye(len(buses))[lines.end]
    for lost in [None, *range(len(incidence) * n_1)]:
        kept = np.arange(len(incidence)) != lost
        flows = (incidence * (kept / lines.reactance / 1000)[:, None]) @ cp.Variable(made.shape)
        most = (lines.rating_mw if lost is None else lines.emergency_mw).clip(max=BIG)
        rows += [incidence.T @ flows == made - day.load_mw.T]
        rows += [flows <= most[:, None], -flows <= most[:, None]]
    return cp.Problem(cp.Minimize(cost), rows).solve("HIGHS", mip_rel_gap=0)


def _unit(unit, hours, rows):
    rule, offer = unit.commitment, unit.offers[0]
    on = cp.Variable(hours, boolean=True) if rule else np.ones(hours)
    mw, paid = cp.Variable(hours), cp.Variable(hours)
    up, down = cp.Variable(hours, nonneg=True), cp.Variable(hours, nonneg=True)
    least, most = np.array([one.range_mw for one in unit.offers]).T
    rows += [mw + up <= cp.multiply(most, on), mw - down >= cp.multiply(least, on)]
    rows += [up <= offer.up_mw, down <= offer.down_mw]
    if isinstance(offer.cost, Quadratic):
        rows += [paid == offer.cost.linear * mw]
    else:
        for k in range(len(offer.cost.slopes)):
            x, y, slope = np.array(
                [(o.cost.mw[k], o.cost.cost[k], o.cost.slopes[k]) for o in unit.offers]
            ).T
            rows += [paid >= cp.multiply(y - slope * x, on) + cp.multiply(slope, mw)]
    cost = cp.sum(paid + offer.up_price * up + offer.down_price * down)
    if rule:
        cost += _commitment(rule, on, mw, up, down, least, rows)
    return cost, mw, up, down


def _commitment(rule, on, mw, up, down, least, rows):
    hours, past = len(least), 10
    if rule.initially_on is None:
        every, before = cp.hstack([on[0]] * past + [on]), None
    else:
        earlier = (np.arange(past, 0, -1) <= rule.initial_hours) == rule.initially_on
        every, before = cp.hstack([earlier * 1.0, on]), rule.initial_mw or 0.0

    def ago(lag):
        return every[past - lag : past - lag + hours]

    starts, stops, both = on - ago(1), ago(1) - on, on + ago(1)
    rows += [on >= ago(lag) - ago(lag + 1) for lag in range(rule.min_up_hours)]
    rows += [1 - on >= ago(lag + 1) - ago(lag) for lag in range(rule.min_down_hours)]
    rows += [on >= int(rule.must_run)]
    rise, fall = min(rule.ramp_up_mw, BIG), min(rule.ramp_down_mw, BIG)
    last, last_up = cp.hstack([before or 0.0, mw[:-1]]), cp.hstack([0.0, up[:-1]])
    counted = slice(before is None, None)
    rows += [
        (mw + up - last - BIG * (2 - both))[counted] <= rise,
        (last - mw + down - BIG * (2 - both))[counted] <= fall,
        mw + up <= np.minimum(rule.start_mw, least + rise) + BIG * (1 - starts),
        last <= np.append(least[0], least[:-1]) + fall + BIG * (1 - stops),
        last + last_up <= min(rule.stop_mw, BIG) + BIG * (1 - stops),
    ]
    paid = cp.Variable(hours, nonneg=True)
    for index, (rest, dollars) in enumerate(rule.start_costs):
        rows += [paid >= dollars * (on - sum(ago(1 + n) for n in range(rest if index else 1)))]
    return cp.sum(paid)


def _bid(bid, rows):
    least, most, final = np.array([[s.min_mwh, s.max_mwh, s.final_mwh] for s in bid.stores]).T
    level, hourly = np.zeros(len(least)), []
    for plans in bid.plans:
        points = [(*point, plan) for plan in plans for point in plan.curve.points]
        weights = cp.Variable(len(points), nonneg=True)
        stored, energy, room = (
            np.array([getattr(plan, name) for *_, plan in points]).T @ weights
            for name in ("stored_mwh", "up_mwh", "down_mwh")
        )
        for moment in level, level + stored:
            rows += [moment - energy >= least, moment + room <= most]
        level = level + stored
        rows += [cp.sum(weights) == 1]
        hourly.append(weights @ np.array([(c, mw, p.up_mw, p.down_mw) for mw, c, p in points]))
    rows += [level >= final]
    table = cp.vstack(hourly)
    return cp.sum(table[:, 0]), table[:, 1], table[:, 2], table[:, 3]
