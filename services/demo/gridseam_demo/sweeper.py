"""A small process that clears up after the launcher, however the launcher ends.

It reads "+PID" and "-PID" lines from a pipe. The pipe closes when the launcher is done, is
interrupted or is killed outright; then the sweeper ends the services and removes their folder.
It runs as a script and imports nothing of gridseam, so it is ready at once.
"""

import contextlib
import os
import shutil
import signal
import sys
import time


def signal_service(pid: int, *, at_once: bool) -> None:
    """Ask a service to stop, or kill it together with its workers."""
    with contextlib.suppress(OSError):
        if at_once and sys.platform != "win32":
            os.killpg(pid, signal.SIGKILL)
        else:
            os.kill(pid, signal.SIGTERM)


def _sweep(scratch: str) -> None:
    running = set()
    for line in sys.stdin:
        if (pid := int(line)) > 0:
            running.add(pid)
        else:
            running.discard(-pid)
    for pid in running:
        signal_service(pid, at_once=True)
    if running:
        time.sleep(0.2)  # A write that was under way could put a file back.
    if scratch:
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    _sweep(sys.argv[1])
