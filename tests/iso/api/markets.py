"""A real ISO on a loopback port, and grids small enough to clear by hand."""

from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import httpx

from gridseam.client import IsoClient
from gridseam_iso.api.app import create_app
from gridseam_iso.settings import IsoSettings
from tests.shared.service.hosting import OPERATOR_KEY, hosted

NOON = datetime(2030, 1, 1, 12, tzinfo=UTC)
HOUR = timedelta(hours=1)
PAPER_BID = [[0, 0], [0.1, 1.5], [0.6, 14]]


def grid_file(loads, units, lines):
    """Loads are {bus: MW}, units (bus, MW, $/MWh), and lines (from, to, MW or 0 for no limit)."""
    tables = {
        "bus": [
            f"{bus} {3 if bus == 1 else 1} {mw} 0 0 0 1 1 0 138 1 1.05 0.95"
            for bus, mw in loads.items()
        ],
        "gen": [f"{bus} 0 0 0 0 1 100 1 {mw} 0" for bus, mw, _ in units],
        "branch": [f"{a} {b} 0 0.1 0 {mw} 0 0 0 0 1 -360 360" for a, b, mw in lines],
        "gencost": [f"2 0 0 2 {price} 0" for _, _, price in units],
    }
    body = "".join(f"mpc.{name} = [{'; '.join(rows)}];\n" for name, rows in tables.items())
    return f"function mpc = grid\nmpc.version = '2';\nmpc.baseMVA = 100;\n{body}".encode()


PAPER_GRID = grid_file({1: 0, 2: 5.2}, [(1, 5, 20)], [(1, 2, 6)])
TWO_UNITS = grid_file({1: 0, 2: 50}, [(1, 100, 20), (2, 100, 40)], [(1, 2, 0)])
TRIANGLE = grid_file(
    {1: 0, 2: 0, 3: 100}, [(1, 200, 10), (3, 200, 50)], [(1, 2, 0), (1, 3, 0), (2, 3, 20)]
)


def bid(feeder="north", interval=NOON, bus=2, points=PAPER_BID):
    return {"feeder": feeder, "interval": interval.isoformat(), "bus": bus, "points": points}


def offer(generator, *blocks, **terms):
    listed = [{"mw": mw, "price": price} for mw, price in blocks]
    return {"generator": generator, "blocks": listed, **terms}


class Iso:
    """Intervals last an hour unless set otherwise, so that $/h and $ are the same figure."""

    def __init__(self, data, **settings):
        defaults = {"operator_key": OPERATOR_KEY, "interval_seconds": 3600}
        self.settings = IsoSettings(data=data, **(defaults | settings))
        self.app = create_app(self.settings)
        self.service = self.app.state.service
        self._running = ExitStack()
        self.url = self._running.enter_context(hosted(self.app))
        self.operator = self.client(OPERATOR_KEY)
        self.http = self._running.enter_context(httpx.Client(base_url=self.url, verify=False))
        self.http.headers["authorization"] = f"Bearer {OPERATOR_KEY}"

    def client(self, key, **options):
        return self._running.enter_context(IsoClient(self.url, key, **{"retries": 0} | options))

    def enrolled(self, name, role, **terms):
        return self.client(self.operator.enrol(name, role, **terms).key)

    def dispatch(self, interval=NOON):
        self.operator.clear(interval)
        return {award.name: award.mw for award in self.operator.awards(interval)}

    def balances(self, start=None, end=None):
        return {one.account: str(one.amount) for one in self.operator.balances(start, end)}

    def stop(self):
        self._running.close()
