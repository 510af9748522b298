"""Many intervals on one set of services, with the wire between the ISO and the DSOs recorded."""

import json
import re
import threading
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise

import httpx
import pytest

from gridseam_demo.addresses import Addresses
from gridseam_demo.books import audit_run
from gridseam_demo.case_file import read_case
from gridseam_demo.launcher import Launcher
from gridseam_demo.market import STORAGE_EFFICIENCY, Market, Models
from gridseam_demo.published import Published
from gridseam_demo.simulation import BATTERY, Simulation

MIDNIGHT = datetime(2030, 6, 1, tzinfo=UTC)
RAMP_MW_PER_MINUTE = 0.001


@contextmanager
def tapped(url, wire):
    """Yields an address that relays to `url`, and adds (method, path, sent, answer) to `wire`."""

    class Tap(BaseHTTPRequestHandler):
        def relay(self):
            sent = self.rfile.read(int(self.headers.get("content-length", 0)))
            answer = onward.request(
                self.command, self.path, content=sent, headers=self.headers.items()
            )
            wire.append((self.command, self.path, sent.decode(), answer.text))
            self.send_response(answer.status_code)
            self.send_header("content-type", answer.headers.get("content-type", ""))
            self.end_headers()
            self.wfile.write(answer.content)

        do_GET = do_POST = relay

        def log_message(self, *_):
            pass

    with (
        httpx.Client(base_url=url, timeout=60) as onward,
        ThreadingHTTPServer(("127.0.0.1", 0), Tap) as tap,
    ):
        threading.Thread(target=tap.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{tap.server_port}"
        finally:
            tap.shutdown()


class Day:
    """The paper's case, with solar, batteries and a ramp limit, from midnight to midnight."""

    def __init__(self, intervals):
        self.hours_apart = 24 / intervals
        self.seconds = min(3600, 86_400 // intervals)
        self.wire, self.runs, self.states = [], [], []
        case = read_case("paper")
        with ExitStack() as stack:
            launcher = stack.enter_context(Launcher())
            addresses = Addresses.launched(launcher, case.dsos, interval_seconds=self.seconds)
            self.models = Models(case)
            market = stack.enter_context(Market(case, self.models, addresses))
            launcher.wait_until_ready()
            self._set_up(market, lambda url: stack.enter_context(tapped(url, self.wire)))
            for index in range(intervals):
                self._trade(market, MIDNIGHT + index * timedelta(hours=self.hours_apart))

    def _set_up(self, market, tap):
        market.load_grid()
        for name, dso in market.dsos.items():
            credentials = market.iso.enrol(name, "dso", f"{tap(dso.url)}/v1/iso/awards")
            dso.link_iso(tap(market.iso.url), credentials.key, credentials.signing_secret)
        for name in market.case.feeders:
            market.register_feeder(name)
        self._simulation = Simulation(market)
        east = market.dso_of("feeder33")
        slow = next(each for each in east.resources() if each.name == "DDGAG3")
        fields = slow.model_dump(exclude={"state_of_charge_mwh"})
        east.register_resources([fields | {"ramp_mw_per_minute": RAMP_MW_PER_MINUTE}])
        self.states.append(self._batteries(market))

    def _trade(self, market, start):
        self._simulation.post_offers(start)
        market.close_gates(start)
        market.iso.clear(start)
        market.wait_until_settled(start)
        self.runs.append(Published.fetch(market, start))
        self.states.append(self._batteries(market))

    def _batteries(self, market):
        return {r.feeder: r for dso in market.dsos.values() for r in dso.resources() if r.storage}

    def injections(self, feeder, resource):
        return [
            next(a.injection_mw for a in run.feeders[feeder].awards if a.resource == resource)
            for run in self.runs
        ]


@pytest.fixture(
    scope="module",
    params=[pytest.param(8, marks=pytest.mark.long), pytest.param(288, marks=pytest.mark.long)],
)
def day(request):
    return Day(request.param)


def test_the_audit_passes_in_every_interval(day):
    for run in day.runs:
        failed = [check for check in audit_run(run, day.models).checks if not check.passed]
        assert failed == [], run.clearing.interval


def test_the_audit_fails_when_a_cent_moves_in_a_ledger(day):
    run = day.runs[0]
    iso, paid, *rest = run.dso_ledgers["east"]

    def failed(*lines):
        tampered = replace(run, dso_ledgers=run.dso_ledgers | {"east": [*lines, *rest]})
        return {check.claim for check in audit_run(tampered, day.models).checks if not check.passed}

    def plus(line, dollars):
        return line.model_copy(update={"amount": line.amount + Decimal(dollars)})

    assert "each ledger sums to zero" in failed(iso, plus(paid, "0.01"))
    assert failed(plus(iso, "-0.02"), plus(paid, "0.02")) == {
        "the ISO's and the DSOs' books agree",
        "the ledgers pay each award, to the cent",
    }


def test_energy_balances_on_the_grid_and_on_each_feeder_also_at_negative_prices(day):
    for run in day.runs:
        assert sum(a.mw for a in run.awards) == pytest.approx(sum(p.load_mw for p in run.prices))
        for feeder in run.feeders.values():
            net_mw = sum(a.injection_mw for a in feeder.awards) - feeder.dispatch.firm_load_mw
            assert net_mw == pytest.approx(feeder.award.mw, abs=1e-6)
    lmps = [run.prices[0].lmp for run in day.runs]
    assert min(lmps) < 0 < max(lmps)


@pytest.mark.parametrize("feeder", ["feeder33", "feeder240"])
def test_a_batterys_state_follows_its_awards_and_stays_in_range(day, feeder):
    injections = day.injections(feeder, BATTERY)
    storage = day.states[0][feeder].storage
    state = storage.initial_mwh
    for mw, reported in zip(injections, day.states[1:], strict=True):
        mwh = mw * day.seconds / 3600
        state -= mwh / STORAGE_EFFICIENCY if mw > 0 else mwh * STORAGE_EFFICIENCY
        assert reported[feeder].state_of_charge_mwh == pytest.approx(state, abs=1e-6)
        assert -1e-6 <= state <= storage.capacity_mwh + 1e-6
    assert min(injections) < 0 < max(injections)


def test_a_ramp_limit_binds_and_holds(day):
    mw = day.injections("feeder33", "DDGAG3")
    steepest = max(abs(after - before) for before, after in pairwise(mw))
    assert steepest == pytest.approx(RAMP_MW_PER_MINUTE * 60 * day.hours_apart)


def test_one_bid_goes_up_and_one_award_comes_down_for_each_feeder_and_interval(day):
    posted = [json.loads(sent) for method, _, sent, _ in day.wire if method == "POST"]
    assert {key for message in posted for key in message} == {"bids", "awards"}
    for kind, fields in (
        ("bids", {"feeder", "interval", "bus", "points"}),
        ("awards", {"feeder", "interval", "mw", "lmp", "default_bid", "amount"}),
    ):
        items = [item for message in posted for item in message.get(kind, ())]
        assert all(item.keys() == fields for item in items)
        counts = Counter((item["feeder"], item["interval"]) for item in items)
        assert list(counts.values()) == [1] * 2 * len(day.runs)
    fetched = {path.rpartition("/")[2] for method, path, *_ in day.wire if method == "GET"}
    buses = {"27", "87"}  # At a feeder's registration, whether the ISO has its bus.
    assert fetched <= {"rules", "feeder-awards", *buses}


def test_no_node_branch_aggregator_or_resource_crosses_the_wire(day):
    words = set(
        re.findall(r"[\w.-]+", " ".join(text for call in day.wire for text in call).lower())
    )
    feeder = day.models.feeders["feeder240"]
    private = {*feeder.nodes.names, *feeder.branches.names, *day.models.grid.branches.names}
    private |= {offer.name for offer in day.models.grid.generators}
    for published in day.runs[len(day.runs) // 2].feeders.values():
        private |= {name for a in published.awards for name in (a.resource, a.aggregator)}
    assert "feeder240" in words
    assert not words & {name.lower() for name in private}
