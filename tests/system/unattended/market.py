"""An ISO and its DSOs as real processes on one fast clock, with a proxy on every link."""

import secrets
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from gridseam.client import DsoClient, IsoClient
from gridseam_demo.launcher import Launcher
from tests.dso.service.markets import feeder_file
from tests.iso.api.markets import NOON, grid_file
from tests.shared.service.hosting import eventually
from tests.system.unattended.aggregators import Aggregator
from tests.system.unattended.databases import database_of
from tests.system.unattended.proxy import Proxy, listening

INTERVAL = timedelta(minutes=5)
GATE_SHARES = {"dso": 3, "iso": 1.5}
"""Several intervals are under way at once, so that a fault meets one at every stage."""
LMPS = 20.37, 41.13
GRID = grid_file({1: 0, 2: 100}, [(1, 100, lmp) for lmp in LMPS], [(1, 2, 0)])
FEEDER = feeder_file(load_mw=0.11, rating_mw=0.3)
OWNERS = {"north": "acme", "south": "brio"}
PATIENCE_SECONDS = 300


@dataclass(frozen=True)
class Clock:
    real_seconds: float
    """Of one interval."""
    epoch: datetime = field(default_factory=lambda: datetime.now(UTC))

    @property
    def speed(self):
        return INTERVAL.total_seconds() / self.real_seconds

    def now(self):
        return NOON + (datetime.now(UTC) - self.epoch) * self.speed

    def gate(self, interval):
        """A DSO's."""
        return interval - GATE_SHARES["dso"] * INTERVAL

    def open_interval(self, ahead=0):
        return NOON + ((self.now() - self.gate(NOON)) // INTERVAL + 1 + ahead) * INTERVAL

    def wait(self, intervals):
        time.sleep(intervals * self.real_seconds)


def slowness():
    """How many times longer than on an idle machine work takes just now."""
    wall, work = time.perf_counter(), time.thread_time()
    while time.thread_time() < work + 0.2:
        pass
    return (time.perf_counter() - wall) / 0.2


@dataclass
class Party:
    name: str
    replicas: list
    operator: IsoClient | DsoClient
    """Of the last replica."""
    aggregators: list = field(default_factory=list)
    proxies: dict = field(default_factory=dict)
    """A DSO's two, by what they carry."""


class Market:
    def __init__(self, stack, folder, kind, clock, seed):
        self.clock = clock
        self.secrets = []
        self._stack, self._seed = stack, seed
        self.database = stack.enter_context(database_of(kind))
        self.launcher = stack.enter_context(Launcher(folder))

    def start(self, dsos, replicas, workers):
        self.iso = self._party("iso", "iso", IsoClient, replicas, workers)
        self.dsos = [self._party("dso", name, DsoClient, replicas, workers) for name in dsos]
        self.parties = [self.iso, *self.dsos]
        self.launcher.wait_until_ready()

    def register(self, grid, feeder):
        self.iso.operator.load_grid(grid)
        self.iso.operator.set_load(profile=[0.8, 0.8, 1.1] * 96)
        for dso in self.dsos:
            self._link(dso)
            for name, owner in OWNERS.items():
                dso.operator.register_feeder(name, feeder, 2)
                dso.operator.set_load_profile(name, [0.5 + step / 600 for step in range(288)])
                dso.aggregators.append(self._aggregator(dso, owner, name))
            # The other feeder's default bid is its last award.
            self.iso.operator.set_default_bid(dso.name, "north", 2, [(-0.1, 0), (0.2, 9)])

    @property
    def aggregators(self):
        return [aggregator for dso in self.dsos for aggregator in dso.aggregators]

    def wait_for_trade(self):
        """Until every DSO has settled, on its own bids, an interval that is still open now."""
        since = self.clock.open_interval()
        for dso in self.dsos:
            self._eventually(lambda dso=dso: _has_traded(dso.operator, since))

    def wait_until_settled(self, start, end):
        def is_settled(dso):
            states = [each.state for each in dso.operator.intervals(start, end)]
            return states == ["settled"] * ((end - start) // INTERVAL)

        for dso in self.dsos:
            self._eventually(lambda dso=dso: is_settled(dso))

    def _eventually(self, condition):
        eventually(lambda: condition() or self.clock.wait(0.5), PATIENCE_SECONDS)

    def _party(self, kind, name, client, replicas, workers):
        settings = {
            "operator_key": secrets.token_urlsafe(32),
            "database_url": self.database.new_url(name),
            "workers": workers,
            "clock": True,
            "clock_speed": self.clock.speed,
            "clock_epoch": self.clock.epoch.isoformat(),
            "clock_start": NOON.isoformat(),
            "gate_share": GATE_SHARES[kind],
        }
        started = [self.launcher.start(kind, f"{name}-{n}", **settings) for n in range(replicas)]
        self.secrets.append(started[-1].key)
        operator = self._stack.enter_context(client(started[-1].url, started[-1].key, retries=10))
        return Party(name, started, operator)

    def _link(self, dso):
        urls = {}
        for carried, receiver in ("bids", self.iso), ("awards", dso):
            ports = [replica.port for replica in receiver.replicas]
            seed = f"{self._seed} {dso.name} {carried}"
            dso.proxies[carried] = Proxy(ports, seed, longest_delay=2 * self.clock.real_seconds)
            urls[carried] = self._stack.enter_context(listening(dso.proxies[carried]))
        callback = dso.operator.callback_url.replace(dso.operator.url, urls["awards"])
        credentials = self.iso.operator.enrol(dso.name, "dso", callback)
        self.secrets += [credentials.key, credentials.signing_secret]
        dso.operator.link_iso(urls["bids"], **credentials.model_dump())

    def _aggregator(self, dso, name, feeder):
        dso.operator.register_aggregator(name)
        key = dso.operator.issue_key("aggregator", name).key
        self.secrets.append(key)
        clients = [self._stack.enter_context(DsoClient(each.url, key)) for each in dso.replicas]
        aggregator = Aggregator(name, feeder, clients, self.clock)
        dso.operator.register_resources(aggregator.resources())
        return aggregator


def _has_traded(operator, since):
    settled = (each.start for each in operator.intervals(since) if each.state == "settled")
    return any(
        all(feeder.basis == "bid" for feeder in operator.feeder_intervals(start))
        for start, _ in zip(settled, range(3), strict=False)
    )


@contextmanager
def running_market(
    folder, kind, seconds, *, seed=0, dsos=("east",), replicas=1, workers=0, files=(GRID, FEEDER)
):
    """An interval takes `seconds` on an idle machine, and longer on a busy one."""
    with ExitStack() as stack:
        market = Market(stack, folder, kind, Clock(seconds * slowness()), seed)
        market.start(dsos, replicas, workers)
        market.register(*files)
        market.wait_for_trade()
        yield market
