"""Whether 1,000 VENs that poll every ten seconds delay a gate. The DSO runs on its own clock."""

import asyncio
import logging
import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import timedelta
from urllib.parse import urlsplit

import httpx
import psutil

from benchmarks.harness import Figure
from gridseam.client import DsoClient, IsoClient
from gridseam_demo.generated_feeders import generate_feeder, generate_offers
from gridseam_demo.launcher import Launcher
from tests.dso.service.markets import grid_at

VENS = 1000
PER_FEEDER = 100
POLL_SECONDS = 10
INTERVAL_SECONDS = 10
GATES = 3
MOST_DELAY = 0.25
"""Seconds: how often the clock looks for a gate, at this length of interval."""
BASE = "/openadr3/3.1.0"


@dataclass
class Run:
    """Times are in seconds."""

    delays: list[tuple[float, float]] = field(default_factory=list)
    """For each gate, until it closed and until every bid was made."""
    missed_bids: int = 0
    waits: list[float] = field(default_factory=list)
    """For each poll's answer."""
    empty_answers: int = 0
    cpu: float = 0.0


def run(vens: int = VENS) -> Iterator[Figure]:
    logging.getLogger("httpx").setLevel(logging.WARNING)
    with Launcher() as launcher, ExitStack() as clients:
        clock = {"clock": True, "interval_seconds": INTERVAL_SECONDS, "workers": 1}
        iso = launcher.start("iso", gate_share=0.2, **clock)
        dso = launcher.start("dso", requests_per_second=0, **clock)
        launcher.wait_until_ready()
        operator = clients.enter_context(DsoClient(dso.url, dso.key))
        tokens = _set_up(clients.enter_context(IsoClient(iso.url, iso.key)), operator, vens)
        operator.wait_until_settled(operator.clock().open_interval)  # The worker factorises.
        process = psutil.Process(dso.pid)
        quiet, polled = _gates(operator, process, []), _gates(operator, process, tokens)
    size = f"{vens:,} VENs polling"
    for index, step in enumerate(["the gate closes", "every bid is made"]):
        alone, among = (statistics.median(d[index] for d in r.delays) for r in (quiet, polled))
        yield Figure(f"From the gate's time until {step}, with no polls", f"{alone:.2f} s")
        is_met = among - alone <= MOST_DELAY
        yield Figure(f"The same with {size}", f"{among:.2f} s", f"{MOST_DELAY} s later", is_met)
    yield Figure(
        "Bids that missed the ISO's gate: with no polls / with them",
        f"{quiet.missed_bids} / {polled.missed_bids}",
        "none",
        quiet.missed_bids == polled.missed_bids == 0,
    )
    empty = polled.empty_answers
    yield Figure("Polls answered with no setpoint", f"{empty:,}", "none", empty == 0)
    cuts, polls = statistics.quantiles(polled.waits, n=100), len(polled.waits)
    yield Figure(
        "A poll's answer: median / 99th percentile",
        f"{cuts[49] * 1e3:.1f} / {cuts[98] * 1e3:.0f} ms",
    )
    each = (polled.cpu - quiet.cpu) / polls
    yield Figure(f"The DSO's processor time for each of {polls:,} polls", f"{each * 1e3:.1f} ms")


def _set_up(iso: IsoClient, operator: DsoClient, vens: int) -> list[str]:
    """Each aggregator has one resource with a standing offer. Returns their tokens."""
    iso.load_grid(grid_at(30))
    credentials = iso.enrol("dso", "dso", operator.callback_url)
    operator.link_iso(iso.url, credentials.key, credentials.signing_secret)
    tokens, resources, offers = [], [], []
    with httpx.Client(base_url=operator.url + BASE) as http:
        for seed in range(vens // PER_FEEDER):
            feeder, generated = f"feeder{seed}", generate_feeder(seed, 240, span_km=1.0)
            operator.register_feeder(feeder, generated.model.encode(), 2)
            for offer in generate_offers(generated, seed, PER_FEEDER):
                name = f"ven{len(tokens)}"
                operator.register_aggregator(name)
                key = operator.issue_key("aggregator", name).key
                form = {"grant_type": "client_credentials"}
                token = http.post("/auth/token", data=form, auth=(name, key)).json()
                tokens.append(token["access_token"])
                where = {"feeder": feeder, "node": offer.node, "phases": offer.phases}
                resources.append(where | {"name": name, "kind": offer.kind, "aggregator": name})
                offers.append({"resource": name, "blocks": [vars(b) for b in offer.blocks]})
    operator.register_resources(resources)
    operator.post_offers(offers)
    return tokens


def _gates(operator: DsoClient, process: psutil.Process, tokens: list[str]) -> Run:
    clock, found = operator.clock(), Run()
    time.sleep((clock.gate_closes_at - clock.now).total_seconds() + INTERVAL_SECONDS * 0.7)
    first, before = operator.clock().open_interval, sum(process.cpu_times()[:2])
    asyncio.run(_poll(operator.url, tokens, GATES * INTERVAL_SECONDS, found))
    found.cpu = sum(process.cpu_times()[:2]) - before
    for step in range(GATES):
        start = first + timedelta(seconds=step * INTERVAL_SECONDS)
        done = operator.wait_until_settled(start)
        found.missed_bids += sum(each.basis != "bid" for each in operator.feeder_intervals(start))
        # A bid that the ISO's award overtook is made with the dispatch.
        times = done.closed_at, done.bid_at or done.settled_at
        closed, bid = ((at - done.gate_closes_at).total_seconds() for at in times)
        found.delays.append((closed, bid))
    return found


async def _poll(url: str, tokens: list[str], seconds: float, found: Run) -> None:
    """On bare sockets, a new one for each poll: httpx would cost more than the service does."""
    address, began = urlsplit(url), time.perf_counter()

    async def ven(token: str, due: float) -> None:
        head = f"Host: {address.netloc}\r\nAuthorization: Bearer {token}\r\nConnection: close"
        while due < began + seconds:
            await asyncio.sleep(due - time.perf_counter())
            reader, writer = await asyncio.open_connection(address.hostname, address.port)
            writer.write(f"GET {BASE}/events?active=true HTTP/1.1\r\n{head}\r\n\r\n".encode())
            answer = await reader.read()
            writer.close()
            found.empty_answers += b"CONTROL_SETPOINT" not in answer
            found.waits.append(time.perf_counter() - due)
            due += POLL_SECONDS

    each = (ven(token, began + POLL_SECONDS * n / len(tokens)) for n, token in enumerate(tokens))
    await asyncio.gather(asyncio.sleep(seconds), *each)
