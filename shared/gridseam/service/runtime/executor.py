"""Where solves run: in a pool of local processes, or on a Dask cluster."""

import concurrent.futures
import gc
import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, ParamSpec, Protocol, TypeVar

from gridseam.contracts.problems import UnavailableError
from gridseam.errors import InputError, SolveError

P = ParamSpec("P")
T = TypeVar("T")

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MOST_WORKERS_ON_WINDOWS = 61
"""Python refuses a larger pool there."""
_DASK_POLL_SECONDS = 0.5

log = logging.getLogger(__name__)


class WorkerDiedError(SolveError):
    """A task took its worker down with it, also when it was tried again."""

    def __init__(self, message: str = "the worker process died during the solve") -> None:
        super().__init__(message)


class Executor(Protocol):
    """Runs module-level functions on picklable arguments. A task may run more than once."""

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""

    def submit(self, task: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]: ...

    def close(self) -> None:
        """Abandon what is running; its inputs are stored, and it runs again after a restart."""


def open_executor(
    dask_scheduler: str | None = None, workers: int | None = None, solve_seconds: float = 240
) -> Executor:
    """Dask if there is a scheduler's address, else local workers: by default one for each core."""
    if dask_scheduler:
        return DaskCluster(dask_scheduler, solve_seconds)
    if workers == 0:
        return OwnThread()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = workers or cores or 1
    if sys.platform == "win32" and workers > _MOST_WORKERS_ON_WINDOWS:
        log.warning("Windows allows %d workers, not %d", _MOST_WORKERS_ON_WINDOWS, workers)
        workers = _MOST_WORKERS_ON_WINDOWS
    return ProcessPool(workers)


class OwnThread:
    """No workers: quickest to start, but a solve slows the service and a crash ends it."""

    workers = 1

    def __init__(self) -> None:
        self._thread = concurrent.futures.ThreadPoolExecutor(1, "solver")

    def submit(self, task: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        return self._thread.submit(task, *args, **kwargs)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


class ProcessPool:
    """Spawned workers, started when there is first work for them."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._lock = threading.Lock()
        self._closed = False
        self._pool = _spawned_pool(workers)
        self._retries = concurrent.futures.ThreadPoolExecutor(workers, "retry")
        self._lone_pools: set[ProcessPoolExecutor] = set()

    def submit(self, task: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        call = partial(task, *args, **kwargs)
        with self._lock:
            if self._closed:
                raise WorkerDiedError("the service is stopping")
            try:
                attempt = self._pool.submit(call)
            except BrokenProcessPool:
                self._pool = _spawned_pool(self.workers)
                attempt = self._pool.submit(call)
        outcome: Future[T] = Future()
        outcome.set_running_or_notify_cancel()
        attempt.add_done_callback(partial(self._finish, call, outcome))
        return outcome

    def close(self) -> None:
        with self._lock:
            self._closed = True
            pools = [self._pool, *self._lone_pools]
        for pool in pools:
            # Python 3.11 has no public way to stop a worker that is in the middle of a task.
            for process in list((pool._processes or {}).values()):
                process.kill()
            pool.shutdown()
        self._retries.shutdown()

    def _finish(self, call: Callable[[], T], outcome: Future[T], attempt: Future[T]) -> None:
        if isinstance(attempt.exception(), BrokenProcessPool) and not self._closed:
            self._retries.submit(_relay, partial(self._run_alone, call), outcome)
        else:
            _relay(attempt.result, outcome)

    def _run_alone(self, call: Callable[[], T]) -> T:
        """One death breaks a pool's every task. Alone, only the task that caused it fails again."""
        with self._lock:
            if self._closed:
                raise WorkerDiedError
            pool = _spawned_pool(1)
            self._lone_pools.add(pool)
            attempt = pool.submit(call)
        try:
            return attempt.result()
        finally:
            pool.shutdown()
            with self._lock:
                self._lone_pools.discard(pool)


class DaskCluster:
    """Workers elsewhere, each with gridseam installed and started with `--nthreads 1`."""

    def __init__(self, address: str, patience_seconds: float) -> None:
        """A task waits this long for a scheduler that is away, or on one that has no worker."""
        self._address, self._patience = address, patience_seconds
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._client = _connect(address)

    @property
    def workers(self) -> int:
        try:
            return max(1, sum(self._connected().nthreads().values()))
        except OSError as error:
            raise UnavailableError(f"the Dask scheduler at {self._address} is away") from error

    def submit(self, task: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        # As a partial, the arguments reach the task untouched; Dask would walk through them.
        see_through = partial(self._see_through, partial(task, *args, **kwargs))
        outcome: Future[T] = Future()
        outcome.set_running_or_notify_cancel()
        threading.Thread(target=_relay, args=(see_through, outcome), daemon=True).start()
        return outcome

    def close(self) -> None:
        self._closed.set()
        self._client.close()

    def _see_through(self, call: Callable[[], T]) -> T:
        """A scheduler that restarts forgets its tasks, so hand this one in again."""
        deadline = math.inf
        while True:
            attempt = None
            try:
                client = self._connected()
                attempt = client.submit(_call, call, pure=False)
                self._wait(client, attempt)
                result: T = attempt.result(self._patience)
                return result
            except Exception as error:
                if isinstance(error, SolveError) or (attempt and attempt.status == "error"):
                    raise
                # Dask has many errors for a lost scheduler, a bare Exception among them.
                log.warning("Dask lost a task: %r", error)
                deadline = min(deadline, time.monotonic() + self._patience)
                if self._closed.wait(_DASK_POLL_SECONDS) or time.monotonic() > deadline:
                    cause = f"the Dask scheduler at {self._address} is away"
                    raise UnavailableError(cause) from error

    def _wait(self, client: Any, attempt: Any) -> None:
        """A worker keeps a task's time limit. Without a worker, that falls to us."""
        done, staffed_at = threading.Event(), time.monotonic()
        attempt.add_done_callback(lambda _: done.set())
        while not done.wait(_DASK_POLL_SECONDS):
            if client.status != "running":
                raise ConnectionError("the connection to the scheduler has ended")
            if client.nthreads():
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > self._patience:
                attempt.cancel()
                cause = f"had no worker for the limit of {self._patience:g} s"
                raise SolveError(f"the Dask scheduler at {self._address} {cause}")

    def _connected(self) -> Any:
        """A Dask client that has lost its scheduler for long stays closed, so take a new one."""
        with self._lock:
            if self._closed.is_set():
                raise UnavailableError("the service is stopping")
            if self._client.status != "running":
                self._client.close()
                self._client = _connect(self._address)
            return self._client


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        cause = "Dask is not installed; install gridseam[dask]"
        raise InputError.at("dask_scheduler", cause) from None
    try:
        return Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise UnavailableError(f"no Dask scheduler answers at {address}: {error}") from error


def _call(call: Callable[[], T]) -> T:
    return call()


def _relay(result: Callable[[], Any], outcome: Future[Any]) -> None:
    try:
        outcome.set_result(result())
    except (BrokenProcessPool, concurrent.futures.CancelledError):
        outcome.set_exception(WorkerDiedError())
    except Exception as error:
        killed = type(error).__name__ == "KilledWorker"
        outcome.set_exception(WorkerDiedError() if killed else error)
    except BaseException as error:
        # Such as a task's SystemExit. Raised here, it would end the thread that serves the pool.
        outcome.set_exception(SolveError(f"the solve ended with {error!r}"))


def _spawned_pool(workers: int) -> ProcessPoolExecutor:
    # A worker may import NumPy before its initializer runs, so it has to inherit these.
    for name in THREAD_SETTINGS:
        os.environ.setdefault(name, "1")
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)


def _start_worker() -> None:
    # Ctrl-C reaches the whole process group, and the service decides when its workers stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_service, daemon=True).start()
    # A solve makes many small objects and few cycles, so collecting as often as usual is waste.
    gc.set_threshold(50_000)
    _one_highs_thread()


def _exit_with_service() -> None:
    service = multiprocessing.parent_process()
    if service is not None:
        service.join()
        os._exit(1)


def _one_highs_thread() -> None:
    """HiGHS sizes its one thread pool on a process's first run."""
    import highspy

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    solver.run()
