import os
import subprocess
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import dask
import psutil
import pytest

from gridseam.client import UnavailableError
from gridseam.errors import InputError, SolveError
from gridseam.service.runtime.executor import WorkerDiedError, open_executor
from gridseam.service.runtime.time_limit import within
from tests.conftest import ROOT
from tests.shared.service import tasks
from tests.shared.service.hosting import eventually, long

WAIT = 120


@pytest.fixture(scope="module", params=["pool", long("dask")])
def executor(request):
    if request.param == "pool":
        with closing(open_executor(workers=1)) as pool:
            yield pool
        return
    with (
        # Otherwise the cluster gives up on a worker that is slow to restart.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        tasks.dask_cluster() as cluster,
        closing(open_executor(cluster.scheduler_address)) as remote,
    ):
        yield remote


def test_a_task_runs_in_another_process_on_one_thread(executor):
    process, threads = executor.submit(tasks.process_and_threads).result(WAIT)
    assert process != os.getpid()
    assert (threads, executor.workers) == ("1", 1)


def test_a_refusal_comes_back_whole(executor):
    with pytest.raises(InputError) as refusal:
        executor.submit(tasks.refuse).result(WAIT)
    assert refusal.value.faults[0].place == "line 7"


def test_a_task_that_exits_fails_and_the_next_one_runs(executor):
    with pytest.raises(SolveError):
        executor.submit(sys.exit, 3).result(WAIT)
    assert executor.submit(pow, 2, 5).result(WAIT) == 32


def test_a_task_outlives_its_worker(executor, tmp_path):
    assert executor.submit(tasks.die_once, str(tmp_path / "died")).result(WAIT) == "lived"


def test_a_task_that_always_kills_its_worker_fails_alone(monkeypatch):
    # Four workers start, and none of them needs a solver.
    monkeypatch.setattr("gridseam.service.runtime.executor._start_worker", os.getpid)
    with closing(open_executor(workers=1)) as pool:
        deadly, bystander = pool.submit(tasks.die), pool.submit(pow, 2, 5)
        with pytest.raises(WorkerDiedError):
            deadly.result(WAIT)
        assert bystander.result(WAIT) == 32
        assert pool.submit(pow, 2, 6).result(WAIT) == 64


def test_a_task_that_a_restarted_dask_scheduler_forgot_is_tried_again():
    with tasks.dask_cluster(processes=False, n_workers=0) as cluster:
        address = cluster.scheduler_address
        remote = open_executor(address)
        forgotten = remote.submit(pow, 2, 3)
        eventually(lambda: cluster.scheduler.tasks)
    port = int(address.rpartition(":")[2])
    with tasks.dask_cluster(processes=False, scheduler_port=port), closing(remote):
        assert forgotten.result(WAIT) == 8
        assert remote.submit(pow, 2, 4).result(WAIT) == 16


def test_the_limit_holds_on_dask_without_a_worker_and_with_one():
    with (
        tasks.dask_cluster(processes=False, n_workers=0) as cluster,
        closing(open_executor(cluster.scheduler_address, solve_seconds=0.2)) as remote,
    ):
        with pytest.raises(SolveError, match=r"no worker for the limit of 0\.2 s"):
            remote.submit(pow, 2, 3).result(WAIT)
        cluster.scale(1)
        cluster.wait_for_workers(1)
        with pytest.raises(SolveError, match="took more than the limit"):
            remote.submit(within, 0.1, tasks.spin).result(WAIT)


@pytest.mark.long
def test_a_dask_scheduler_that_stays_away_is_unavailable_and_no_failure_of_the_task():
    with tasks.dask_cluster(processes=False) as cluster:
        remote = open_executor(cluster.scheduler_address, solve_seconds=1)
    with closing(remote), pytest.raises(UnavailableError, match="is away"):
        remote.submit(pow, 2, 3).result(WAIT)


def test_windows_gets_at_most_61_workers(monkeypatch):
    monkeypatch.setattr("gridseam.service.runtime.executor.sys", SimpleNamespace(platform="win32"))
    for asked, given in (61, 61), (62, 61):
        with closing(open_executor(workers=asked)) as pool:
            assert pool.workers == given


def test_closing_abandons_a_running_task(tmp_path):
    pool = open_executor(workers=1)
    running = pool.submit(tasks.hang, tmp_path / "pid")
    worker = started_worker(tmp_path / "pid")
    pool.close()
    assert isinstance(running.exception(WAIT), WorkerDiedError)
    assert not worker.is_running()


def test_workers_exit_when_their_service_is_killed(tmp_path):
    script = (
        "import sys; from gridseam.service.runtime.executor import open_executor\n"
        "from tests.shared.service import tasks\n"
        "open_executor(workers=1).submit(tasks.hang, sys.argv[1]).result()"
    )
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "pid"], cwd=ROOT) as service:
        worker = started_worker(tmp_path / "pid")
        service.kill()
    deadline = time.monotonic() + 60
    while is_alive(worker):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def started_worker(marker):
    deadline = time.monotonic() + WAIT
    while not (marker.exists() and marker.read_text()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return psutil.Process(int(marker.read_text()))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
