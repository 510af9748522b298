"""Starts the engine in a process of its own: it has one global circuit, and a file can crash it."""

import atexit
import io
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from gridseam.errors import InputError, SolveError
from gridseam.files.opendss.script import Script
from gridseam.input_limits import MAX_NODES
from gridseam_dso.network.readers.opendss import engine

TIME_LIMIT_SECONDS = 120
_INHERITED = ("PYTHON", "LD_LIBRARY_PATH", "DYLD_", "SYSTEMROOT", "HOME", "APPDATA", "USERPROFILE")
"""What Python needs to find its packages. The service's secrets stay behind."""
_MOST_IDLE = 2
_idle: deque[subprocess.Popen[bytes]] = deque()


@dataclass(frozen=True)
class Changes:
    """How an interval differs from the file."""

    scales: dict[str, float] = field(default_factory=dict)
    """If there are any, a load that is not named is set to zero."""
    added: list[str] = field(default_factory=list)
    opened: list[str] = field(default_factory=list)


def run_engine(script: Script, changes: Changes, *, shapes: bool = False) -> dict[str, Any]:
    """The solved circuit, or if asked only its load shapes."""
    with tempfile.TemporaryDirectory(prefix="gridseam-") as scratch:
        _write_request(scratch, script, changes, "shapes" if shapes else "circuit")
        started = time.monotonic()
        _hand_over(scratch)
        try:
            report: dict[str, Any] = json.loads(Path(scratch, engine.ANSWER).read_bytes())
        except FileNotFoundError:
            timed_out = time.monotonic() - started >= TIME_LIMIT_SECONDS
            late = f"did not finish this model within {TIME_LIMIT_SECONDS} s"
            cause = f"OpenDSS {late if timed_out else 'crashed on this model'}"
            raise InputError.at("", cause) from None
    if "refused" in report:
        raise InputError.at(*report["refused"])
    return report


class Session:
    """An engine that stays at firm load, and tries one dispatch after another from there."""

    def __init__(self, script: Script, changes: Changes) -> None:
        self.case = script, changes
        self._scratch = tempfile.TemporaryDirectory(prefix="gridseam-", ignore_cleanup_errors=True)
        _write_request(self._scratch.name, script, changes, "trials")
        self._child, self._can_fork = _take_child(), True
        assert self._child.stdout
        self._answers = io.BufferedReader(cast(io.RawIOBase, self._child.stdout))
        try:
            self.layout = self._exchange(os.fsencode(self._scratch.name))
        except BaseException:
            self.end()
            raise
        if self._can_fork:  # It reads the files no more, and a worker may end without warning.
            self._scratch.cleanup()

    @property
    def is_running(self) -> bool:
        return self._child.poll() is None

    def ask(self, loads: list[str]) -> dict[str, Any]:
        return self._exchange(json.dumps(loads).encode())

    def end(self, is_sound: bool = False) -> None:
        """A sound child is asked to leave this circuit, and is kept for the next."""
        with suppress(OSError):
            is_sound = is_sound and self._reply(b"") == engine.DONE
            if is_sound and len(_idle) < _MOST_IDLE:
                self._answers.detach()
                _idle.append(self._child)
                self._scratch.cleanup()
                return
        _end(self._child)
        self._scratch.cleanup()

    def _exchange(self, line: bytes) -> dict[str, Any]:
        try:
            answer: dict[str, Any] = json.loads(self._reply(line))
        except (OSError, ValueError):
            raise SolveError("OpenDSS stopped before it had solved the controls") from None
        return answer

    def _reply(self, line: bytes) -> bytes:
        assert self._child.stdin
        unsent = memoryview(line + b"\n")
        while unsent:
            unsent = unsent[self._child.stdin.write(unsent) :]
        reply = self._answers.readline().strip()
        if reply != engine.ONLY_ONCE:
            return reply
        self._can_fork = False
        return self._answers.readline().strip()


_waiting: deque[Session] = deque()
"""The last one used, since a bid or a study asks about the same feeder again and again."""


@contextmanager
def session(script: Script, changes: Changes) -> Iterator[Session]:
    found = None
    with suppress(IndexError):
        while (found := _waiting.pop()).case != (script, changes) or not found.is_running:
            found.end(is_sound=True)
            found = None
    found = found or Session(script, changes)
    try:
        yield found
    except BaseException:
        found.end()  # It may be in the middle of an answer.
        raise
    _waiting.append(found)


def _write_request(scratch: str, script: Script, changes: Changes, wanted: str) -> None:
    request = {
        "commands": script.commands,
        "data": script.data,
        "missing": script.missing,
        "runs_solves": script.runs_solves,
        "changes": vars(changes),
        "wanted": wanted,
        "seconds": TIME_LIMIT_SECONDS,
        "most_nodes": MAX_NODES,
    }
    Path(scratch, engine.REQUEST).write_text(json.dumps(request))


def _hand_over(scratch: str) -> None:
    """Returns when the work in the folder has ended, in whatever way. The child times itself."""
    child, reply = _take_child(), b""
    assert child.stdin and child.stdout
    try:
        with suppress(OSError):  # A broken pipe, which Windows calls an invalid argument.
            child.stdin.write(os.fsencode(scratch) + b"\n")
            reply = child.stdout.readline().strip()
            if reply == engine.ONLY_ONCE:
                child.wait()
    finally:
        if reply == engine.DONE and len(_idle) < _MOST_IDLE:
            _idle.append(child)
        else:
            _end(child)
    if not reply:
        raise SolveError("the OpenDSS engine did not start, or was stopped from outside")


def _take_child() -> subprocess.Popen[bytes]:
    with suppress(IndexError):
        while (child := _idle.pop()).poll() is not None:
            _end(child)
        return child
    environment = {name: value for name, value in os.environ.items() if name.startswith(_INHERITED)}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", engine.__name__],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment | {"OPENBLAS_NUM_THREADS": "1", "LC_ALL": "C.UTF-8"},
    )


def _end(child: subprocess.Popen[bytes]) -> None:
    with child:
        child.kill()


@atexit.register
def _end_idle() -> None:
    """If this process is killed instead, a child ends when its standard input closes."""
    while _waiting:
        _waiting.pop().end()
    while _idle:
        _end(_idle.pop())


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_idle.clear)
    os.register_at_fork(after_in_child=_waiting.clear)
