"""Aggregators that keep posting offers, and remember what they were told."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime

from gridseam.contracts.problems import LateError, UnavailableError
from tests.dso.service.markets import offer

ENGINE_MW = 0.5
BATTERY = {"charge_mw": 0.3, "discharge_mw": 0.3, "capacity_mwh": 0.2, "initial_mwh": 0.1}


@dataclass(frozen=True)
class Post:
    resource: str
    interval: datetime | None
    """None for a standing offer."""
    price: float
    """That of its first block. No two posts have the same."""
    answer: str
    sent: datetime
    answered: datetime


class Aggregator:
    """On its feeder it has an engine, a battery, and a heater whose offer stands."""

    def __init__(self, name, feeder, clients, clock):
        self.name, self.feeder = name, feeder
        self.posts = []
        self._clients, self._clock = clients, clock
        self._random = random.Random(f"{name} {feeder}")

    def resources(self):
        owned = {"feeder": self.feeder, "aggregator": self.name}
        return [
            owned | {"name": "engine", "kind": "generator", "node": "1"},
            owned | {"name": "battery", "kind": "storage", "node": "2", "storage": BATTERY},
            owned | {"name": "heater", "kind": "demand", "node": "2"},
        ]

    def post_until(self, stopped):
        while not stopped.wait(self._random.uniform(0, 1) * self._clock.real_seconds):
            price = self._random.randrange(12, 48) + (len(self.posts) + 1) / 100_000
            if self._random.random() < 0.2:
                self._post([offer("heater", (0.07, price))], None, price)
                continue
            # Some are for a gate that has just closed, and some replace an earlier offer.
            interval = self._clock.open_interval(self._random.choice([-1, 0, 0, 0, 1, 2]))
            charge = [{"mw": 0.3, "price": price - 2}]
            battery = offer("battery", (0.3, price), charge_blocks=charge)
            self._post([offer("engine", (ENGINE_MW, price)), battery], interval, price)

    def possible_prices(self, resource, interval):
        """What the gate may have frozen. There is a choice only where the answers leave one."""
        gate = self._clock.gate(interval)
        possible = {None}
        for post in self.posts:
            applies = post.resource == resource and post.interval in (None, interval)
            if not applies or post.answer == "late" or post.sent >= gate:
                continue
            if post.answer == "acknowledged" and (post.interval or post.answered < gate):
                possible.clear()
            possible.add(post.price)
        return possible

    def _post(self, offers, interval, price):
        sent = self._clock.now()
        try:
            self._random.choice(self._clients).post_offers(offers, interval)
            answer = "acknowledged"
        except LateError:
            answer = "late"
        except UnavailableError:
            answer = "none"
        facts = interval, price, answer, sent, self._clock.now()
        self.posts += [Post(each["resource"], *facts) for each in offers]


@contextmanager
def posting(aggregators):
    stopped = threading.Event()
    with ThreadPoolExecutor(len(aggregators)) as threads:
        running = [threads.submit(each.post_until, stopped) for each in aggregators]
        try:
            yield
        finally:
            stopped.set()
        for each in running:
            each.result()
