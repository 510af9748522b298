"""A PGLib-UC file as a day: one bus, numbered 1, with no network. Its reserve is firm `up`."""

from collections.abc import Callable, Mapping
from typing import Annotated, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gridseam.contracts.fields import faults_of
from gridseam.errors import Fault, InputError
from gridseam_iso.market.costs import MOST_MW
from gridseam_iso.market.day.inputs import Commitment, Day, Unit
from gridseam_iso.market.rules import Requirement
from gridseam_iso.network.grid import Branches, Grid
from gridseam_iso.network.offers import Offer, Quadratic, piecewise, rounding_notes

BUS = 1
Mw = Annotated[float, Field(ge=0, le=MOST_MW)]
SignedMw = Annotated[float, Field(ge=-MOST_MW, le=MOST_MW)]
Ramp = Annotated[float, Field(ge=0)]
Hours = Annotated[int, Field(ge=0, le=10**8)]
Dollars = Annotated[float, Field(ge=-1e12, le=1e12)]


class _Record(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="allow")
    name: object = None


class _Start(_Record):
    lag: Hours
    cost: Dollars


class _Point(_Record):
    mw: Mw
    cost: Dollars


class _Thermal(_Record):
    must_run: bool
    power_output_minimum: Mw
    power_output_maximum: Mw
    ramp_up_limit: Ramp
    ramp_down_limit: Ramp
    ramp_startup_limit: Ramp
    ramp_shutdown_limit: Ramp
    time_up_minimum: Hours
    time_down_minimum: Hours
    power_output_t0: Mw
    unit_on_t0: bool
    time_down_t0: Hours
    time_up_t0: Hours
    startup: list[_Start]
    piecewise_production: Annotated[list[_Point], Field(min_length=1)]


class _Renewable(_Record):
    power_output_minimum: list[SignedMw]
    power_output_maximum: list[SignedMw]


class _Case(_Record):
    time_periods: Annotated[int, Field(ge=1, le=8784)]
    demand: list[SignedMw]
    reserves: list[Mw] | None = None
    thermal_generators: dict[str, _Thermal]
    renewable_generators: dict[str, _Renewable] = {}


def from_pglib(text: str) -> Day:
    try:
        case = _Case.model_validate_json(text)
    except ValidationError as error:
        raise InputError(faults_of(error.errors())) from None
    hours, reserves = case.time_periods, case.reserves
    series = {"demand": case.demand, "reserves": case.demand if reserves is None else reserves}
    for name, unit in case.renewable_generators.items():
        series[f"renewable_generators/{name}/power_output_minimum"] = unit.power_output_minimum
        series[f"renewable_generators/{name}/power_output_maximum"] = unit.power_output_maximum
    if wrong := {place: len(values) for place, values in series.items() if len(values) != hours}:
        cause = "has {} values, and time_periods is {}"
        raise InputError(Fault(place, cause.format(n, hours)) for place, n in wrong.items())

    rounded: list[str] = []
    units = _each("renewable_generators", case.renewable_generators, _renewable)
    units[:0] = _each(
        "thermal_generators",
        case.thermal_generators,
        lambda name, unit: _thermal(name, unit, hours, rounded),
    )
    records = case, *case.thermal_generators.values(), *case.renewable_generators.values()
    unread = sorted({key for record in records for key in record.model_extra or ()})
    notes = (f"these keys are not read: {', '.join(unread)}",) if unread else ()
    ends, none = np.zeros(0, np.intp), np.zeros(0)
    branches = Branches.plain((), ends, ends, none, none, none)
    grid = Grid(np.array([BUS]), np.zeros(1), np.zeros(1), branches, ())
    return Day(
        grid,
        np.array(case.demand)[:, None],
        tuple(units),
        requirements=tuple((Requirement("up", mw),) for mw in reserves or ()),
        firm_reserves=True,
        notes=notes + rounding_notes(rounded),
    )


Record = TypeVar("Record")


def _each(
    group: str, records: Mapping[str, Record], convert: Callable[[str, Record], Unit]
) -> list[Unit]:
    units, faults = [], []
    for name, record in records.items():
        try:
            units.append(convert(name, record))
        except InputError as error:
            faults += [Fault(f"{group}/{name}", str(fault)) for fault in error.faults]
    if faults:
        raise InputError(faults)
    return units


def _renewable(name: str, unit: _Renewable) -> Unit:
    ranges = zip(unit.power_output_minimum, unit.power_output_maximum, strict=True)
    return Unit(tuple(Offer(name, BUS, Quadratic(least, most)) for least, most in ranges))


def _thermal(name: str, unit: _Thermal, hours: int, rounded: list[str]) -> Unit:
    least, most = unit.power_output_minimum, unit.power_output_maximum
    points = np.array([(point.mw, point.cost) for point in unit.piecewise_production])
    if not np.allclose(points[[0, -1], 0], [least, most], rtol=1e-5, atol=1e-3):
        cause = f"must run from the minimum output, {least:g} MW, to the maximum, {most:g} MW"
        raise InputError.at("piecewise_production", cause)
    for key in "ramp_startup_limit", "ramp_shutdown_limit":
        if getattr(unit, key) < least - 1e-6:
            raise InputError.at(key, f"is below the minimum output, {least:g} MW")
    curve, lowered = piecewise(points if len(points) > 1 else points[[0, 0]], least, most)
    rounded += [name] * lowered
    commitment = Commitment(
        start_costs=tuple(sorted((start.lag, start.cost) for start in unit.startup)),
        min_up_hours=unit.time_up_minimum,
        min_down_hours=unit.time_down_minimum,
        ramp_up_mw=unit.ramp_up_limit,
        ramp_down_mw=unit.ramp_down_limit,
        start_mw=unit.ramp_startup_limit,
        stop_mw=unit.ramp_shutdown_limit,
        must_run=unit.must_run,
        initially_on=unit.unit_on_t0,
        initial_hours=unit.time_up_t0 if unit.unit_on_t0 else unit.time_down_t0,
        initial_mw=unit.power_output_t0,
    )
    return Unit((Offer(name, BUS, curve, up_mw=most - least),) * hours, commitment)
