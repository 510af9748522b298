"""An RTS-GMLC day with its network and many feeders, traded a day ahead by real services."""

import logging
import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import date

import psutil

from benchmarks.harness import Figure
from gridseam.client import DsoClient, IsoClient
from gridseam.intervals import hours_of
from gridseam_demo.generated_feeders import generate_feeder, generate_offers
from gridseam_demo.launcher import Launcher
from gridseam_iso import read_day
from gridseam_iso.market.day.inputs import Day, curve_of
from tests.public_models import models_folder

FOLDER = models_folder() / "rts-gmlc"
SOURCE_DAY, DAY = date(2020, 7, 6), date(2030, 7, 6)
DSOS, NODES, OFFERS, BATTERIES = 2, 240, 30, 8
MOST_SECONDS = 600


def trade_a_day(feeders: int) -> Iterator[Figure]:
    logging.getLogger("httpx").setLevel(logging.WARNING)
    day = read_day(FOLDER, SOURCE_DAY)
    buses = day.grid.buses[day.grid.load_mw > 0].tolist()
    with Launcher() as launcher, ExitStack() as clients, ThreadPoolExecutor(DSOS) as threads:
        settings = {"day_ahead": True, "interval_seconds": 3600, "workers": 1}
        service = launcher.start("iso", **settings)
        services = [launcher.start("dso", f"dso{index}", **settings) for index in range(DSOS)]
        launcher.wait_until_ready()
        iso = clients.enter_context(IsoClient(service.url, service.key))
        dsos = [clients.enter_context(DsoClient(one.url, one.key)) for one in services]
        _set_up_iso(iso, day)
        for index, dso in enumerate(dsos):
            credentials = iso.enrol(f"dso{index}", "dso", dso.callback_url)
            dso.link_iso(iso.url, credentials.key, credentials.signing_secret)
            dso.register_aggregator("fleet")
            for seed in range(index, feeders, DSOS):
                _add_feeder(dso, seed, buses[seed % len(buses)])

        cpu, marks = _cpu_seconds(), [time.perf_counter()]
        list(threads.map(lambda dso: dso.close_day(DAY), dsos))
        marks.append(time.perf_counter())
        report = iso.clear_day(DAY)
        marks.append(time.perf_counter())
        list(threads.map(lambda dso: dso.wait_for_day(DAY), dsos))
        marks.append(time.perf_counter())
        cpu = _cpu_seconds() - cpu

        # A time counts only if every feeder met every hour's award.
        hours = [hour for dso in dsos for one in dso.feeder_days(DAY) for hour in one.hours]
        assert len(hours) == feeders * day.hours
        assert all(abs(hour.dispatch.export_mw - hour.award_mw) < 1e-4 for hour in hours)
        bid = dsos[0].feeder_day(DAY, "feeder0").bid
    points = sum(len(plan.points) for hour in bid.intervals for plan in hour.plans)
    seconds = marks[-1] - marks[0]
    work = f"RTS-GMLC {SOURCE_DAY} and {feeders} feeders over HTTP: gate to last award"
    yield Figure(work, f"{seconds:.0f} s", f"{MOST_SECONDS} s", seconds <= MOST_SECONDS)
    steps = (
        f"Of that, bidding; one bid has {len(bid.stores)} stores and {points:,} points",
        f"Committing and settling at the ISO, to a gap of {report.gap:.2%}",
        "Dispatching and settling at the DSOs",
    )
    for step, start, end in zip(steps, marks, marks[1:], strict=False):
        yield Figure(step, f"{end - start:.0f} s")
    yield Figure("Processor time of all the services", f"{cpu:.0f} s")


def _set_up_iso(iso: IsoClient, day: Day) -> None:
    iso.load_grid(_as_matpower(day))
    key = iso.enrol("plants", "generator").key
    for unit in day.units:
        terms = {}
        if rule := unit.commitment:
            (_, hot), *colder = rule.start_costs
            starts = {"start_cost": hot, "colder_starts": [x for x in colder if x[0] <= day.hours]}
            times = {"min_up_hours": rule.min_up_hours, "min_down_hours": rule.min_down_hours}
            ramps = {f"ramp_{way}_mw_per_minute": rule.ramp_up_mw / 60 for way in ("up", "down")}
            terms = {"commitment": starts | times, **ramps}
        iso.register_generator(unit.name, "plants", unit.bus, **terms)
    battery = {"charge_mw": 50, "discharge_mw": 50, "capacity_mwh": 150, "initial_mwh": 75}
    iso.register_generator("battery", "plants", 313, storage=battery | {"charge_efficiency": 0.85})
    for index, hourly in enumerate(zip(*day.requirements, strict=True)):
        most = max(hourly, key=lambda one: one.mw)
        iso.require_reserve(f"zone{index}", most.product, most.mw, buses=sorted(most.buses))
    with IsoClient(iso.url, key) as plants:
        for index, hour in enumerate(hours_of(DAY, "UTC")):
            load = zip(day.grid.buses.tolist(), day.load_mw[index].tolist(), strict=True)
            iso.set_load(hour, buses=dict(load))
            offers = [
                {"generator": offer.name, "points": curve_of(offer).points}
                | {"up_mw": offer.up_mw, "down_mw": offer.down_mw}
                for offer in (unit.offers[index] for unit in day.units)
            ]
            plants.post_offers(offers, hour)


def _as_matpower(day: Day) -> bytes:
    """The network alone, so that the only generators are those that register."""
    buses, lines = day.grid.buses, day.grid.branches
    ends = zip(buses[lines.start], buses[lines.end], strict=True)
    tables = {
        "bus": [f"{bus} 1 0 0 0 0 1 1 0 230 1 1.1 0.9" for bus in buses],
        "gen": [],
        "gencost": [],
        "branch": [
            f"{start} {end} 0 {100 * x} 0 {mw} 0 0 0 0 1 -360 360"
            for (start, end), x, mw in zip(ends, lines.reactance, lines.rating_mw, strict=True)
        ],
        "dcline": [
            f"{buses[one.start]} {buses[one.end]} 1 0 0 0 0 1 1 {one.min_mw} {one.max_mw}"
            + " 0" * 6
            for one in day.grid.dc_lines
        ],
    }
    text = "".join(f"mpc.{name} = [{';'.join(rows)}];\n" for name, rows in tables.items())
    return f"function mpc = rts\nmpc.baseMVA = 100;\n{text}".encode()


def _add_feeder(dso: DsoClient, seed: int, bus: int) -> None:
    feeder, generated = f"feeder{seed}", generate_feeder(seed, NODES, span_km=1.0)
    dso.register_feeder(feeder, generated.model.encode(), bus)
    resources, offers, draw = [], [], random.Random(seed)
    for index, offer in enumerate(generate_offers(generated, seed, OFFERS + BATTERIES)):
        name, where = f"resource{index}", {"node": offer.node, "phases": offer.phases}
        kind, terms = {"kind": offer.kind}, {"blocks": [vars(block) for block in offer.blocks]}
        if index < BATTERIES:
            mw = offer.blocks[0].mw
            mwh, efficiency = mw * draw.uniform(1, 5), draw.uniform(0.85, 0.98)
            sizes = {
                "charge_mw": mw,
                "discharge_mw": mw,
                "capacity_mwh": mwh,
                "initial_mwh": mwh / 2,
            }
            kind = {"kind": "storage", "storage": sizes | {"charge_efficiency": efficiency}}
            terms = {"wear_price": draw.uniform(0, 4)}
        resources.append({"name": name, "feeder": feeder, "aggregator": "fleet"} | where | kind)
        offers.append({"resource": name, "feeder": feeder} | terms)
    dso.register_resources(resources)
    with DsoClient(dso.url, dso.issue_key("aggregator", "fleet").key) as fleet:
        fleet.post_offers(offers)


def _cpu_seconds() -> float:
    return sum(sum(one.cpu_times()[:4]) for one in psutil.Process().children(recursive=True))
