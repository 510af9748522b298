from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from gridseam.service.runtime.executor import open_executor
from tests.dso.service.markets import Dso
from tests.iso.api.markets import PAPER_GRID, Iso
from tests.shared.service.hosting import DATABASES, database_url


@pytest.fixture(scope="session")
def solver():
    thread = open_executor(workers=0)
    yield SimpleNamespace(submit=thread.submit, workers=1, close=lambda: None)
    thread.close()


@pytest.fixture
def start(tmp_path, monkeypatch, solver):
    """Starts services on this test's data. Unless given workers, they share a solver thread."""

    def executor(scheduler, workers, seconds):
        return open_executor(scheduler, workers, seconds) if workers or scheduler else solver

    monkeypatch.setattr("gridseam_iso.operation.market.open_executor", lambda *_, **__: solver)
    monkeypatch.setattr("gridseam_dso.operation.market.open_executor", executor)
    started = []

    def iso(grid=PAPER_GRID, **settings):
        started.append(service := Iso(tmp_path / "iso", **settings))
        service.operator.load_grid(grid)
        return service

    def dso(**settings):
        started.append(service := Dso(tmp_path / "dso", **settings))
        return service

    def linked(grid=PAPER_GRID, **settings):
        length = {"interval_seconds": settings.get("interval_seconds", 3600)}
        service = dso(**settings)
        service.link(iso(grid, **length))
        return service

    yield SimpleNamespace(iso=iso, dso=dso, linked=linked)
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda service: service.stop(), started))


@pytest.fixture(params=DATABASES)
def database(request):
    """The setting for a new database of each kind."""
    return {"database_url": database_url(request.param)}
