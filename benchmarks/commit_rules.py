"""Checks a schedule against the rules of a PGLib-UC file, one hour at a time, in plain Python.

It reads the file and the command's JSON, and imports nothing of gridseam.
"""

from collections.abc import Iterator
from itertools import pairwise

SAME_MW = 1e-4


def broken_rules(case: dict, schedule: dict) -> list[str]:
    broken, cost = [], 0.0
    thermal, renewable = case["thermal_generators"], case["renewable_generators"]
    for name, unit in thermal.items():
        hours = list(zip(*(schedule[key][name] for key in ("on", "mw", "up_mw")), strict=True))
        broken += [f"{name}: {rule}" for rule in _thermal(unit, hours)]
        cost += _cost(unit, hours)
    for name, unit in renewable.items():
        ends = unit["power_output_minimum"], unit["power_output_maximum"]
        for hour, (mw, least, most) in enumerate(zip(schedule["mw"][name], *ends, strict=True)):
            if not least - SAME_MW <= mw <= most + SAME_MW:
                broken.append(f"{name}: range in hour {hour}")
    for hour in range(case["time_periods"]):
        made = sum(schedule["mw"][name][hour] for name in (*thermal, *renewable))
        if abs(made - case["demand"][hour]) > SAME_MW:
            broken.append(f"demand in hour {hour}")
        if (
            sum(schedule["up_mw"][name][hour] for name in thermal)
            < case["reserves"][hour] - SAME_MW
        ):
            broken.append(f"reserves in hour {hour}")
    if abs(cost - schedule["cost"]) > 1e-7 * cost + 1e-4:
        broken.append(f"cost: {cost} and not {schedule['cost']}")
    return broken


def _thermal(unit: dict, hours: list[tuple]) -> Iterator[str]:
    least, most = unit["power_output_minimum"], unit["power_output_maximum"]
    before = unit["unit_on_t0"], unit["power_output_t0"], 0.0
    since = unit["time_up_t0" if unit["unit_on_t0"] else "time_down_t0"]
    for hour, ((was_on, was_mw, was_up), (on, mw, up)) in enumerate(pairwise([before, *hours])):
        rise = (mw - least) * on - (was_mw - least) * was_on
        excesses = {
            "state": on not in (0, 1),
            "must run": unit["must_run"] - on,
            "minimum": max(least * on - mw, -up),
            "maximum": mw + up - most * on,
            "ramp up": rise + up - unit["ramp_up_limit"],
            "ramp down": -rise - unit["ramp_down_limit"],
            "start-up limit": (on > was_on) * (mw + up - unit["ramp_startup_limit"]),
            "shut-down limit": (on < was_on) * (was_mw + was_up - unit["ramp_shutdown_limit"]),
            "minimum down time": (on > was_on) * (unit["time_down_minimum"] - since),
            "minimum up time": (on < was_on) * (unit["time_up_minimum"] - since),
        }
        yield from (f"{rule} in hour {hour}" for rule, by in excesses.items() if by > SAME_MW)
        since = since + 1 if on == was_on else 1


def _cost(unit: dict, hours: list[tuple]) -> float:
    points, starts = unit["piecewise_production"], unit["startup"]
    cost, hours_off = 0.0, 0 if unit["unit_on_t0"] else unit["time_down_t0"]
    was_on = unit["unit_on_t0"]
    for on, mw, _ in hours:
        if on and not was_on:
            cost += ([starts[0]] + [one for one in starts if one["lag"] <= hours_off])[-1]["cost"]
        cost += on * points[0]["cost"]
        for low, high in pairwise(points):
            share = (mw - low["mw"]) / (high["mw"] - low["mw"])
            cost += on * min(max(share, 0), 1) * (high["cost"] - low["cost"])
        was_on, hours_off = on, 0 if on else hours_off + 1
    return cost
