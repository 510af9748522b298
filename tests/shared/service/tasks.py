"""Tasks for the executor's tests, in a module that workers can import."""

import os
import time
from pathlib import Path

from gridseam.errors import InputError


def process_and_threads():
    return os.getpid(), os.environ["OPENBLAS_NUM_THREADS"]


def refuse():
    raise InputError.at("line 7", "no such node")


def die():
    os._exit(9)


def die_once(marker):
    if not Path(marker).exists():
        Path(marker).touch()
        die()
    return "lived"


def hang(marker):
    Path(marker).write_text(str(os.getpid()))
    time.sleep(120)


def dask_cluster(**options):
    """A real scheduler and by default one worker, on loopback."""
    from distributed import LocalCluster

    places = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options = {"n_workers": 1} | options
    options = {"scheduler_kwargs": {"dashboard": False}} | options
    return LocalCluster(threads_per_worker=1, **places, **options)


def spin():
    for _ in range(12_000):
        time.sleep(0.01)
