"""Prometheus metrics. No label holds anything that a caller chooses."""

from collections.abc import Callable, Iterable

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import func, select
from sqlalchemy.orm import QueryableAttribute

from gridseam.contracts.problems import UnavailableError
from gridseam.service.storage.database import Database

_SECONDS = (0.005, 0.02, 0.1, 0.5, 2, 10, 60, 300)


class Metrics:
    def __init__(self, database: Database) -> None:
        self._database = database
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "gridseam_requests", "HTTP requests.", ["route", "status"], registry=registry
        )
        self.request_seconds = Histogram(
            "gridseam_request_seconds",
            "Time to answer.",
            ["route"],
            buckets=_SECONDS,
            registry=registry,
        )
        self.step_seconds = Histogram(
            "gridseam_step_seconds",
            "Time of a market step, such as clearing.",
            ["step"],
            buckets=_SECONDS,
            registry=registry,
        )
        self.events = Counter(
            "gridseam_events",
            "Fallbacks and failures, such as a default bid.",
            ["event"],
            registry=registry,
        )

    def count_rows(self, name: str, meaning: str, state: QueryableAttribute[str]) -> None:
        """A gauge of the rows in each state, read from the database at each scrape."""

        def read() -> Iterable[GaugeMetricFamily]:
            gauge = GaugeMetricFamily(f"gridseam_{name}", meaning, labels=["state"])
            try:
                with self._database.read() as db:
                    for value, count in db.execute(select(state, func.count()).group_by(state)):
                        gauge.add_metric([value], count)
            except UnavailableError:
                return []
            return [gauge]

        self.registry.register(_Scraped(read))


class _Scraped(Collector):
    def __init__(self, read: Callable[[], Iterable[GaugeMetricFamily]]) -> None:
        self._read = read

    def collect(self) -> Iterable[GaugeMetricFamily]:
        return self._read()
