"""A real DSO and a real ISO on loopback ports, with feeders small enough to settle by hand."""

from contextlib import ExitStack

import httpx

from gridseam.client import DsoClient
from gridseam.service.delivery.outbox import signed_headers
from gridseam_dso.api.app import create_app
from gridseam_dso.settings import DsoSettings
from tests.iso.api.markets import HOUR, NOON, grid_file
from tests.shared.service.hosting import OPERATOR_KEY, hosted


def feeder_file(load_mw=0, rating_mw=0.1, impedance=0.001):
    """The paper's small feeder: node 1 is the substation, and node 2 lies behind one line."""
    rest = "0 0 0 1 1 0 12.47 1 1.05 0.95"
    return (
        "function mpc = feeder\nmpc.version = '2';\nmpc.baseMVA = 10;\n"
        f"mpc.bus = [1 3 0 {rest}; 2 1 {load_mw} {rest}];\n"
        "mpc.gen = [1 0 0 10 -10 1 10 1 10 -10];\n"
        f"mpc.branch = [1 2 {impedance} {impedance} 0 {rating_mw} 0 0 0 0 1 -360 360];\n"
    ).encode()


def grid_at(price):
    """A grid so large that every feeder sees this LMP."""
    return grid_file({1: 0, 2: 500}, [(1, 1000, price)], [(1, 2, 0)])


def resource(name, node="2", kind="generator", feeder="north", aggregator="acme", **limits):
    return dict(feeder=feeder, name=name, aggregator=aggregator, kind=kind, node=node, **limits)


def offer(name, *blocks, **terms):
    return {"resource": name, "blocks": [{"mw": mw, "price": p} for mw, p in blocks], **terms}


PAPER_OFFERS = [offer("DDG1", (0.5, 25)), offer("DDG2", (0.5, 15))]


class Dso:
    """Intervals last an hour unless set otherwise, so that $/h and $ are the same figure."""

    def __init__(self, data, port=0, **settings):
        defaults = {"operator_key": OPERATOR_KEY, "interval_seconds": 3600}
        self.settings = DsoSettings(data=data, **(defaults | settings))
        self.app = create_app(self.settings)
        self.database = self.app.state.service.database
        self._running = ExitStack()
        self.url = self._running.enter_context(hosted(self.app, port))
        self.operator = self.client(OPERATOR_KEY)
        self.http = self._running.enter_context(httpx.Client(base_url=self.url, verify=False))
        self.http.headers["authorization"] = f"Bearer {OPERATOR_KEY}"

    def client(self, key):
        return self._running.enter_context(DsoClient(self.url, key, retries=0))

    def enrolled(self, name, **settings):
        self.operator.register_aggregator(name, **settings)
        return self.client(self.operator.issue_key("aggregator", name).key)

    def link(self, iso, push=True, **terms):
        self.iso = iso
        callback = self.operator.callback_url if push else None
        self.credentials = iso.operator.enrol("town", "dso", callback, **terms)
        self.operator.link_iso(iso.url, **self.credentials.model_dump())

    def with_paper_feeder(self, file=None, **settings):
        self.operator.register_feeder("north", file or feeder_file(), 2, **settings)
        self.acme = self.enrolled("acme")
        self.operator.register_resources([resource("DDG1", "1"), resource("DDG2", "2")])
        return self

    def trade(self, interval=NOON):
        """Steps both services through an interval, and gives the awards by resource."""
        if isinstance(interval, int):
            interval = NOON + interval * HOUR
        self.operator.close_gate(interval)
        self.iso.operator.clear(interval)
        self.operator.wait_until_settled(interval, 60)
        return {award.resource: award for award in self.operator.awards(interval)}

    def push(self, body, **changed_headers):
        headers = signed_headers(self.credentials.signing_secret, "msg_1", body) | changed_headers
        return httpx.post(self.operator.callback_url, content=body, headers=headers, verify=False)

    def balances(self, start=None, end=None):
        return {one.account: str(one.amount) for one in self.operator.balances(start, end)}

    def lines(self, account):
        return [(e.kind, e.subject, str(e.amount)) for e in self.operator.statement(account).items]

    def assert_books_agree(self, start=None, end=None):
        ours = {one.account: one.amount for one in self.operator.balances(start, end)}
        theirs = {one.account: one.amount for one in self.iso.operator.balances(start, end)}
        assert sum(ours.values()) == 0
        assert ours["@iso"] == -theirs["town"]

    def stop(self):
        self._running.close()
