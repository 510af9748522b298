"""Whether 1,000 VENs that poll every ten seconds delay a gate. The DSO runs on its own clock."""

import asyncio
import logging
import statistics
import time
from collections.abc import Iterator
from contextlib import ExitStack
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
        quiet, _, quiet_cpu = _gates(operator, process, [])
        polled, answers, polled_cpu = _gates(operator, process, tokens)
    size = f"{vens:,} VENs polling"
    for index, step in enumerate(["the gate closes", "every bid is made"]):
        alone, among = (statistics.median(gate[index] for gate in run) for run in (quiet, polled))
        yield Figure(f"From the gate's time until {step}, with no polls", f"{alone:.2f} s")
        is_met = among - alone <= MOST_DELAY
        yield Figure(f"The same with {size}", f"{among:.2f} s", f"{MOST_DELAY} s later", is_met)
    cuts = statistics.quantiles(answers, n=100)
    yield Figure(
        "A poll's answer: median / 99th percentile",
        f"{cuts[49] * 1e3:.1f} / {cuts[98] * 1e3:.0f} ms",
    )
    each = (polled_cpu - quiet_cpu) / len(answers)
    yield Figure(
        f"The DSO's processor time for each of {len(answers):,} polls", f"{each * 1e3:.1f} ms"
    )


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


def _gates(
    operator: DsoClient, process: psutil.Process, tokens: list[str]
) -> tuple[list[tuple[float, float]], list[float], float]:
    """Each gate's delays, each poll's wait, and the service's processor time, all in seconds."""
    clock = operator.clock()
    time.sleep((clock.gate_closes_at - clock.now).total_seconds() + INTERVAL_SECONDS * 0.7)
    first, before = operator.clock().open_interval, sum(process.cpu_times()[:2])
    answers = asyncio.run(_poll(operator.url, tokens, GATES * INTERVAL_SECONDS))
    cpu, delays = sum(process.cpu_times()[:2]) - before, []
    for step in range(GATES):
        start = first + timedelta(seconds=step * INTERVAL_SECONDS)
        operator.wait_until_settled(start)
        assert {each.basis for each in operator.feeder_intervals(start)} == {"bid"}
        done = operator.interval(start)
        closed, bid = (at - done.gate_closes_at for at in (done.closed_at, done.bid_at))
        delays.append((closed.total_seconds(), bid.total_seconds()))
    return delays, answers, cpu


async def _poll(url: str, tokens: list[str], seconds: float) -> list[float]:
    """On bare sockets, a new one for each poll: httpx would cost more than the service does."""
    address, began, answers = urlsplit(url), time.perf_counter(), []

    async def ven(token: str, due: float) -> None:
        head = f"Host: {address.netloc}\r\nAuthorization: Bearer {token}\r\nConnection: close"
        while due < began + seconds:
            await asyncio.sleep(due - time.perf_counter())
            reader, writer = await asyncio.open_connection(address.hostname, address.port)
            writer.write(f"GET {BASE}/events?active=true HTTP/1.1\r\n{head}\r\n\r\n".encode())
            answer = await reader.read()
            writer.close()
            assert answer.startswith(b"HTTP/1.1 200") and b"CONTROL_SETPOINT" in answer, answer
            answers.append(time.perf_counter() - due)
            due += POLL_SECONDS

    each = (ven(token, began + POLL_SECONDS * n / len(tokens)) for n, token in enumerate(tokens))
    await asyncio.gather(asyncio.sleep(seconds), *each)
    return answers
