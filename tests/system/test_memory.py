"""Memory of real processes, while they trade on the clock and are read and monitored."""

import json
from importlib.resources import files
from statistics import median

import httpx
import psutil
import pytest

from tests.system.unattended.aggregators import posting
from tests.system.unattended.market import GRID, INTERVAL, running_market

WARM_UP, INTERVALS, STRIDE = 200, 1000, 10
"""In intervals. Caches, connections and threads fill during the first."""
MOST_GROWTH_MIB = 2
"""About 2 KiB an interval, which is less than one feeder's inputs and results take."""
FEEDER = (files("gridseam_demo") / "cases/paper/feeder33.m").read_bytes()


@pytest.mark.long
def test_memory_is_flat_over_1000_intervals(tmp_path):
    with running_market(tmp_path, "sqlite", 0.25, workers=1, files=(GRID, FEEDER)) as market:
        [dso], processes = market.dsos, processes_of(market)
        first, samples = market.clock.open_interval(), []
        with posting(market.aggregators):
            for passed in range(0, WARM_UP + INTERVALS + 5 * STRIDE, STRIDE):
                start, end = first + passed * INTERVAL, first + (passed + STRIDE) * INTERVAL
                market.wait_until_settled(start, end)
                read_as_users_do(market, start, end)
                samples.append({name: usage(each) for name, each in processes.items()})
        assert processes_of(market) == processes
        entries = dso.operator.entries(first, end)
        booked = {line.interval for line in entries if line.account == "@iso"}
        assert len(booked) == (end - first) // INTERVAL
    (tmp_path / "samples.json").write_text(json.dumps(samples))

    early, late = typical(samples[WARM_UP // STRIDE :][:5]), typical(samples[-5:])
    print(json.dumps({name: [early[name], late[name]] for name in processes}, indent=2))
    for name in processes:
        assert late[name]["mib"] - early[name]["mib"] < MOST_GROWTH_MIB, name
        # Pools of threads and connections breathe. One leaked in 100 intervals would show.
        assert late[name]["threads"] - early[name]["threads"] < 10, name
        assert late[name]["files"] - early[name]["files"] < 10, name


def processes_of(market):
    found = {}
    for party in market.parties:
        [replica] = party.replicas
        service = psutil.Process(replica.pid)
        [worker] = [each for each in service.children() if "spawn_main" in " ".join(each.cmdline())]
        found |= {replica.kind: service, f"{replica.kind} worker": worker}
    return found


def read_as_users_do(market, start, end):
    for party in market.parties:
        [replica] = party.replicas
        headers = {"authorization": f"Bearer {replica.key}"}
        httpx.get(f"{replica.url}/metrics", headers=headers, timeout=120).raise_for_status()
        assert list(party.operator.entries(start, end))
        assert list(party.operator.awards(start))
        assert party.operator.replay(start).matches


def usage(process):
    """A library's pages come and go with the machine's file cache, so they are left out."""
    memory = process.memory_info()
    mib = (memory.rss - getattr(memory, "shared", 0)) / 2**20
    return {"mib": round(mib, 2), "threads": process.num_threads(), "files": process.num_fds()}


def typical(samples):
    return {
        name: {key: median(sample[name][key] for sample in samples) for key in figures}
        for name, figures in samples[0].items()
    }
