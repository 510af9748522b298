"""A MATPOWER case as a transmission grid, under the conventions of MATPOWER's own DC model."""

from collections import Counter

import numpy as np

from gridseam.arrays import Flags, Floats
from gridseam.curves import Curve
from gridseam.errors import Fault, InputError
from gridseam.files.matpower import Branch, Bus, BusType, Case, Cost, Gen
from gridseam.files.matpower import DcLine as Dc
from gridseam.files.matpower.case import MOST_FAULTS
from gridseam_iso.network.grid import UNLIMITED_MW, Branches, DcLine, Grid
from gridseam_iso.network.offers import Offer, Quadratic, piecewise, rounding_notes

_PIECEWISE, _POLYNOMIAL = 1, 2

_KNOWN_FIELDS = {
    "A": "user constraints",
    "N": "user costs",
    "H": "user costs",
    "Cw": "user costs",
    "dclinecost": "costs of DC lines",
    "if": "interface limits",
    "reserves": "reserve requirements",
    "softlims": "soft limits",
    **dict.fromkeys(["branchdc", "busdc", "convdc", "dcbranch", "dcbus", "dcconv"], "an HVDC grid"),
}


def from_matpower(case: Case) -> Grid:
    live = case.bus[:, Bus.BUS_TYPE] != BusType.NONE
    branches = _branches(case, live)
    generators, rounded = _generators(case, live)
    return Grid(
        buses=case.bus[:, Bus.BUS_I].astype(np.intp),
        load_mw=case.bus[:, Bus.PD] * live,
        shunt_mw=case.bus[:, Bus.GS] * live,
        branches=branches,
        generators=generators,
        dc_lines=_dc_lines(case, live),
        notes=_notes(case, live) + rounding_notes(rounded),
    )


def _branches(case: Case, live: Flags) -> Branches:
    table = case.branch
    start, end = case.bus_rows(table[:, Branch.F_BUS]), case.bus_rows(table[:, Branch.T_BUS])
    in_service = (table[:, Branch.BR_STATUS] != 0) & live[start] & live[end]
    rating, emergency = table[:, Branch.RATE_A], table[:, Branch.RATE_C]
    least, most = table[:, Branch.ANGMIN], table[:, Branch.ANGMAX]
    faults = [
        *case.faults("branch", in_service & (np.minimum(rating, emergency) < 0), "negative rating"),
        *case.faults("branch", in_service & (start == end), "both ends are the same bus"),
        *case.faults("branch", in_service & (least > most), "ANGMIN is above ANGMAX"),
    ]
    if faults:
        raise InputError(faults)
    tap = np.where(table[:, Branch.TAP] == 0, 1.0, table[:, Branch.TAP])
    rating = np.where(rating > 0, rating, np.inf)
    unlimited = (least == 0) & (most == 0)
    return Branches(
        names=_names(table),
        start=start,
        end=end,
        reactance=table[:, Branch.BR_X] * tap / case.base_mva,
        shift=np.radians(table[:, Branch.SHIFT]),
        rating_mw=rating,
        emergency_mw=np.where(emergency > 0, emergency, rating),
        min_angle=np.where(unlimited | (least <= -360), -np.inf, np.radians(least)),
        max_angle=np.where(unlimited | (most >= 360), np.inf, np.radians(most)),
        in_service=in_service,
        can_fail=np.ones(len(table), dtype=bool),
        circuits=np.ones(len(table), dtype=np.intp),
    )


def _names(table: Floats) -> tuple[str, ...]:
    """ "4-5" for the first branch from bus 4 to bus 5, and "4-5.2" for the second."""
    seen: Counter[str] = Counter()
    names = []
    for start, end in table[:, :2].astype(np.intp).tolist():
        name = f"{start}-{end}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}.{seen[name]}")
    return tuple(names)


def _generators(case: Case, live: Flags) -> tuple[tuple[Offer, ...], list[str]]:
    """The offers, and the names of those whose cost points were rounded."""
    count = len(case.gen)
    if len(case.gencost) not in (count, 2 * count):
        rows = f"has {len(case.gencost)} rows" if len(case.gencost) else "is missing"
        cause = f"{rows}, and clearing needs a cost for each of the {count} generators"
        raise InputError.at("mpc.gencost", cause)
    running = (case.gen[:, Gen.GEN_STATUS] > 0) & live[case.bus_rows(case.gen[:, Gen.GEN_BUS])]
    limits = case.gen[:, [Gen.PMIN, Gen.PMAX]].clip(-UNLIMITED_MW, UNLIMITED_MW)
    faults = case.faults("gen", running & (limits[:, 0] > limits[:, 1]), "PMIN is above PMAX")
    if faults:
        raise InputError(faults)
    offers, rounded = [], []
    for row, bus in enumerate(case.gen[:, Gen.GEN_BUS].astype(np.intp).tolist()):
        try:
            cost, lowered = (
                _cost(case.gencost[row], *limits[row].tolist())
                if running[row]
                else (Quadratic(0.0, 0.0), False)
            )
            offers.append(Offer(f"gen{row + 1}", bus, cost))
            rounded += [offers[-1].name] * lowered
        except InputError as error:
            faults.append(Fault(case.place("gencost", row), error.faults[0].cause))
    if faults:
        raise InputError(faults[:MOST_FAULTS])
    return tuple(offers), rounded


def _cost(row: Floats, min_mw: float, max_mw: float) -> tuple[Curve | Quadratic, bool]:
    model, count, numbers = row[Cost.MODEL], float(row[Cost.NCOST]), row[Cost.COST :].tolist()
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError.at("", "MODEL must be 1 (piecewise) or 2 (polynomial)")
    needed = 2 * count if model == _PIECEWISE else count
    if count % 1 or not 0 <= needed <= len(numbers):
        raise InputError.at("", f"NCOST is {count:g}, but {len(numbers)} numbers follow it")
    numbers = numbers[: int(needed)]
    if model == _PIECEWISE:
        return piecewise(np.reshape(numbers, (-1, 2)), min_mw, max_mw)
    quadratic, linear, constant = [0.0, 0.0, 0.0, *numbers][-3:]
    if any(numbers[:-3]):
        raise InputError.at("", "a cost of degree 3 or more is not modelled; give it as points")
    return Quadratic(min_mw, max_mw, linear, quadratic, constant), False


def _dc_lines(case: Case, live: Flags) -> tuple[DcLine, ...]:
    table = case.dcline
    start, end = case.bus_rows(table[:, Dc.F_BUS]), case.bus_rows(table[:, Dc.T_BUS])
    running = (table[:, Dc.BR_STATUS] > 0) & live[start] & live[end]
    numbers = table[:, [Dc.PMIN, Dc.PMAX, Dc.LOSS0, Dc.LOSS1]].clip(-UNLIMITED_MW, UNLIMITED_MW)
    faults = case.faults("dcline", running & (numbers[:, 0] > numbers[:, 1]), "PMIN is above PMAX")
    if faults:
        raise InputError(faults)
    return tuple(
        DcLine(f"dcline{row + 1}", int(start[row]), int(end[row]), *numbers[row].tolist())
        for row in np.flatnonzero(running).tolist()
    )


def _notes(case: Case, live: Flags) -> tuple[str, ...]:
    notes = []
    for name in case.other_fields:
        meaning = _KNOWN_FIELDS.get(name.partition(".")[0])
        notes.append(f"mpc.{name}{f' ({meaning})' if meaning else ''} is not modelled")
    if len(case.gencost) > len(case.gen):
        notes.append("the reactive power costs in mpc.gencost are not modelled")
    dropped = case.bus[~live & (case.bus[:, Bus.PD] != 0)]
    notes += [
        f"bus {bus[Bus.BUS_I]:.0f} is isolated (type 4), so its {bus[Bus.PD]:g} MW are left out"
        for bus in dropped
    ]
    return tuple(notes)
