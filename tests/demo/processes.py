"""`gridseam demo` as a user runs it, and a watch on what it leaves behind."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

import psutil

from tests.shared.service.hosting import eventually

DEMO = [sys.executable, "-m", "gridseam", "demo"]


def run_demo(*arguments):
    return subprocess.run(
        [*DEMO, *map(str, arguments)], capture_output=True, text=True, timeout=600
    )


def demo_json(*arguments):
    done = run_demo(*arguments, "--json")
    assert done.returncode == 0, done.stderr or json.loads(done.stdout)["audit"]
    return json.loads(done.stdout)


@contextmanager
def running_demo(scratch, *arguments):
    """Yields the process. When it has ended, none of its processes or files may remain."""
    scratch.mkdir()
    with subprocess.Popen(
        [*DEMO, *arguments],
        env=os.environ | {"TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as demo:
        started = []
        try:
            yield demo, lambda: started.extend(psutil.Process(demo.pid).children(recursive=True))
            demo.wait(120)
            assert "Traceback" not in demo.stderr.read()
        finally:
            demo.kill()
    assert len(started) >= 3
    eventually(lambda: not any(map(_is_alive, started)))
    eventually(lambda: not list(scratch.iterdir()))


def _is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
