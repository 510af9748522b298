"""A pandapower network's generators, storage and controllable loads, as offers."""

from typing import Any

import numpy as np

from gridseam.curves import Curve
from gridseam.errors import Fault, InputError
from gridseam.files.pandapower import Network
from gridseam_iso.network.grid import UNLIMITED_MW
from gridseam_iso.network.offers import Offer, Quadratic, piecewise

UNIT_TABLES = {"ext_grid": 1.0, "gen": 1.0, "sgen": 1.0, "storage": -1.0, "load": -1.0}
"""Each table's sign: pandapower counts the MW of storage and load as consumption."""

Row = dict[str, Any]


def take_offers(network: Network) -> tuple[tuple[Offer, ...], list[str]]:
    """Take out of the network all that injects, and every load that is not firm.

    Gives their offers, and the names of those whose cost points were rounded.
    """
    costs = _costs(network)
    offers, rounded, faults = [], [], []
    for table, sign in UNIT_TABLES.items():
        taken = []
        for index, unit in network[table].to_dict("index").items():
            if table == "load" and unit.get("controllable") is not True:
                continue
            taken.append(index)
            cost: Curve | Quadratic = Quadratic(0.0, 0.0)
            try:
                if unit["in_service"] and network.bus.in_service[unit["bus"]]:
                    cost, lowered = _offered(table, sign, unit, costs.get((table, index)))
                    rounded += [f"{table}{index}"] * lowered
            except InputError as error:
                faults.append(Fault(f"{table} {index}", str(error.faults[0])))
            offers.append(Offer(f"{table}{index}", int(unit["bus"]), cost))
        network[table] = network[table].drop(taken)
    if faults:
        raise InputError(faults[:50])
    return tuple(offers), rounded


def _costs(network: Network) -> dict[tuple[str, int], Row]:
    real = network.pwl_cost[network.pwl_cost.power_type == "p"]
    rows = network.poly_cost.to_dict("records") + real.to_dict("records")
    if not rows:
        raise InputError.at("poly_cost", "is empty, as is pwl_cost, and clearing needs costs")
    costs: dict[tuple[str, int], Row] = {}
    for row in rows:
        if costs.setdefault((row["et"], row["element"]), row) is not row:
            raise InputError.at(f"{row['et']} {row['element']}", "has two costs")
    return costs


def _offered(
    table: str, sign: float, unit: Row, cost: Row | None
) -> tuple[Curve | Quadratic, bool]:
    stated = unit.get("controllable")
    if table == "ext_grid" or stated is True or (table == "gen" and stated is not False):
        limits = np.array([unit.get("min_p_mw"), unit.get("max_p_mw")], dtype=float)
        limits = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
        least, most = (sign * limits.clip(-UNLIMITED_MW, UNLIMITED_MW))[:: int(sign)].tolist()
    else:
        least = most = sign * unit["p_mw"] * unit["scaling"]
        cost = cost if table == "gen" else None
    free = Quadratic(least, most)
    if cost is None:
        return free, False
    if "points" not in cost:
        terms = sign * cost["cp1_eur_per_mw"], cost["cp2_eur_per_mw2"], cost["cp0_eur"]
        return Quadratic(least, most, *terms), False
    starts, ends, slopes = np.array(cost["points"], dtype=float).T
    if (starts[1:] != ends[:-1]).any():
        raise InputError.at("points", "each segment must start where the last one ends")
    dollars = np.cumsum([starts[0] * slopes[0], *((ends - starts) * slopes)])
    points = np.column_stack([sign * np.array([starts[0], *ends]), dollars])
    return piecewise(points[:: int(sign)], least, most)
