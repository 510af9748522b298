from types import SimpleNamespace

import pytest

from gridseam.service.runtime.executor import open_executor
from tests.iso.api.markets import Iso
from tests.shared.service.hosting import DATABASES, database_url


@pytest.fixture(scope="session")
def workers():
    pool = open_executor(workers=1)
    yield SimpleNamespace(submit=pool.submit, close=lambda: None)
    pool.close()


@pytest.fixture
def start_iso(tmp_path, monkeypatch, workers):
    """Starts an ISO on this test's data. All share one worker, which is slow to start."""
    monkeypatch.setattr("gridseam_iso.operation.market.open_executor", lambda *_, **__: workers)
    started = []

    def start(grid=None, data=tmp_path / "iso", **settings):
        started.append(iso := Iso(data, **settings))
        if grid is not None:
            iso.operator.load_grid(grid)
        return iso

    yield start
    for iso in started:
        iso.stop()


@pytest.fixture(params=DATABASES)
def start_on_each(request, start_iso):
    """The same, once on each kind of database."""
    url = database_url(request.param)
    return lambda grid=None, **settings: start_iso(grid, database_url=url, **settings)
