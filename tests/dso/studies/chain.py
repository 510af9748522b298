"""A feeder of four nodes in a row, small enough to write out by hand."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridseam.files.prices import Prices
from gridseam_dso import read_feeder, read_offers

NEW_YORK = ZoneInfo("America/New_York")
LOAD = np.array([0.3, 0.2, 0.4])
"""MW at nodes 2, 3 and 4, each with a third as many Mvar."""
R, X = np.array([0.01, 0.02, 0.02]), np.array([0.02, 0.01, 0.01])
"""Per unit on 1 MVA, of the branch into each."""
HEADER = (
    "resource,kind,node,mw,price,wear_price,charge_mw,capacity_mwh,initial_mwh,min_mwh,"
    "charge_efficiency,discharge_efficiency,daily_mwh,min_mw,max_mvar,mvar_price"
)


def case(ratings=(0, 0, 0), vmin=0.95):
    buses = [
        f"{node} {3 if node == 1 else 1} {mw} {mw / 3} 0 0 1 1 0 12.47 1 1.05 {vmin};"
        for node, mw in enumerate([0, *LOAD], 1)
    ]
    branches = [
        f"{node} {node + 1} {r} {x} 0 {mva} 0 0 0 0 1 -360 360;"
        for node, (r, x, mva) in enumerate(zip(R, X, ratings, strict=True), 1)
    ]
    tables = {"bus": buses, "gen": ["1 0 0 10 -10 1 1 1 10 -10;"], "branch": branches}
    rows = (f"mpc.{name} = [\n" + "\n".join(lines) + "\n];" for name, lines in tables.items())
    return "\n".join(["function mpc = chain", "mpc.version = '2';", "mpc.baseMVA = 1;", *rows])


def chain(*ratings, vmin=0.95):
    return read_feeder(case(ratings or (0, 0, 0), vmin).encode())


def table(*rows):
    return "\n".join([HEADER, *(row + "," * (HEADER.count(",") - row.count(",")) for row in rows)])


def offers(*rows):
    return read_offers(table(*rows).encode())


def prices(lmp, first=datetime(2030, 1, 1, tzinfo=UTC), hours=1.0):
    starts = tuple(first.astimezone(UTC) + timedelta(hours=hours * n) for n in range(len(lmp)))
    return Prices(starts, np.full(len(lmp), hours, float), np.array(lmp, float), first.tzinfo)
