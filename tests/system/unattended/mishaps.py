"""Kills and database outages, at seeded random moments of a running market."""

import random
import time
from collections import Counter

import psutil

from tests.shared.service.hosting import eventually
from tests.system.unattended.proxy import FAULTS


class Mishaps:
    def __init__(self, market, seed):
        self.happened = Counter()
        self.seen_booked = {party.name: {} for party in market.parties}
        """Ledger lines by id, as they were read just before a mishap."""
        self._market, self._random = market, random.Random(seed)

    def spoil_messages(self, faulty):
        for dso in self._market.dsos:
            for proxy in dso.proxies.values():
                proxy.faulty = faulty

    def messages(self):
        """How often each fault has met bids, and awards."""
        return {
            f"{carried} {fault}": sum(d.proxies[carried].happened[fault] for d in self._market.dsos)
            for carried in ("bids", "awards")
            for fault in FAULTS
        }

    def await_every_message_fault(self):
        for dso in self._market.dsos:
            for proxy in dso.proxies.values():
                proxy.hurried = True
        eventually(lambda: all(self.messages().values()), 300)

    def round(self, calm=0):
        """One of each kind in a random order. After each, a normal trade and `calm` intervals."""
        dso = self._random.choice(self._market.dsos)
        mishaps = [
            lambda: self.crash(self._market.iso),
            lambda: self.crash(dso),
            self.interrupt_database,
        ]
        for mishap in self._random.sample(mishaps, len(mishaps)):
            mishap()
            self._market.wait_for_trade()
            self._market.clock.wait(calm)

    def kill(self, party):
        """Its first replica, with SIGKILL."""
        service = party.replicas[0]
        service.require_running()
        self._await_moment(party)
        service.kill()
        assert not psutil.pid_exists(service.pid), f"{party.name} outlived its kill"
        self.happened[f"{service.kind} killed"] += 1
        return service

    def crash(self, party):
        service = self.kill(party)
        self._market.clock.wait(self._random.uniform(0, 2))
        service.start()
        service.wait_until_ready()

    def interrupt_database(self):
        market = self._market
        self._await_moment(self._random.choice(market.parties))
        with market.database.away(market.launcher.services):
            market.clock.wait(self._random.uniform(1, 3))
        self.happened["database away"] += 1

    def _await_moment(self, party):
        """A service is mostly idle, so two moments in three come just after it got a push."""
        since = self._market.clock.open_interval(-10)
        for each in self._market.parties:
            self.seen_booked[each.name] |= {line.id: line for line in each.operator.entries(since)}
        if self._random.random() < 1 / 3:
            return self._market.clock.wait(self._random.random())
        dso = self._random.choice(self._market.dsos)
        proxy = dso.proxies["bids"] if party is self._market.iso else party.proxies["awards"]
        proxy.delivering.clear()
        assert proxy.delivering.wait(300), f"nothing is pushed to {party.name}"
        return time.sleep(self._random.uniform(0, 0.04))
