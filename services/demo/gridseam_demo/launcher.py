"""Run the services as separate processes on free loopback ports, and leave nothing behind."""

import contextlib
import http.client
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal, Self

from gridseam.errors import GridseamError, InputError
from gridseam_demo import sweeper

HOST = "127.0.0.1"
START_SECONDS = 180
STOP_SECONDS = 20

Kind = Literal["iso", "dso"]


class LaunchError(GridseamError):
    """A service did not start, or ended by itself."""


class Service:
    """One `gridseam KIND serve`. It keeps its port, key and data from one start to the next."""

    def __init__(
        self, kind: Kind, folder: Path, settings: dict[str, object], track: Callable[[int], None]
    ) -> None:
        self.kind = kind
        self.port = free_port()
        self.url = f"http://{HOST}:{self.port}"
        self.settings = {"operator_key": secrets.token_urlsafe(32), "data": folder} | settings
        self.key = str(self.settings["operator_key"])
        self.log = folder.with_name(f"{folder.name}.log")
        self._track = track
        self.start()

    @property
    def pid(self) -> int:
        return self._process.pid

    def start(self) -> None:
        """Returns at once, so that several services can start together."""
        command = [sys.executable, "-P", "-m", "gridseam", self.kind, "serve"]
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                [*command, "--port", str(self.port)],
                env=self._environment(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # So that its workers can be ended with it.
            )
        self._alive = True
        self._track(self.pid)

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not self._is_ready():
            self.require_running()
            if time.monotonic() > deadline:
                raise self._failure(f"was not ready after {START_SECONDS} s")
            time.sleep(0.03)

    def require_running(self) -> None:
        if self._process.poll() is not None:
            raise self._failure(f"ended with status {self._process.returncode}")

    def ask_to_stop(self) -> None:
        if self._process.poll() is None:
            sweeper.signal_service(self.pid, at_once=False)

    def stop(self) -> None:
        """A clean shutdown, and a kill for whatever outlasts it."""
        self.ask_to_stop()
        self.wait_until_stopped()

    def wait_until_stopped(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(STOP_SECONDS)
        self.kill()

    def kill(self) -> None:
        """As `kill -9` does, to the service and its workers."""
        if self._alive:
            sweeper.signal_service(self.pid, at_once=True)
            self._process.wait()
            self._track(-self.pid)
            self._alive = False

    def _environment(self) -> dict[str, str]:
        # The caller's own settings stay out: they may name a real market's database.
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.upper().startswith(("GRIDSEAM_ISO_", "GRIDSEAM_DSO_"))
        }
        prefix = f"GRIDSEAM_{self.kind}_"
        ours = {f"{prefix}{name}".upper(): str(value) for name, value in self.settings.items()}
        local = {"no_proxy": "*", "TMPDIR": str(self.log.parent)}
        return {"OPENBLAS_NUM_THREADS": "1"} | inherited | local | ours

    def _is_ready(self) -> bool:
        with contextlib.closing(http.client.HTTPConnection(HOST, self.port, timeout=5)) as probe:
            try:
                probe.request("GET", "/readyz")
                return probe.getresponse().status == 200
            except (OSError, http.client.HTTPException):
                return False

    def _failure(self, what: str) -> LaunchError:
        last_lines = self.log.read_text(errors="replace").splitlines()[-20:]
        return LaunchError("\n".join([f"{self.log.stem} {what}. Its log ends:", *last_lines]))


class Launcher:
    """A context manager. Data and logs go into `folder`, or into one that is removed at the end.

    After a failure the logs are kept, and a note on the error says where.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = (folder or Path(tempfile.mkdtemp(prefix="gridseam-"))).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self._is_scratch = folder is None
        self.services: list[Service] = []
        self._sweeper = subprocess.Popen(
            [sys.executable, "-IS", sweeper.__file__, "" if folder else self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            text=True,
            start_new_session=True,  # Out of reach of the Ctrl-C that ends the launcher.
        )

    def start(self, kind: Kind, name: str = "", /, **settings: object) -> Service:
        """Start a service, without waiting for it. Settings go by their lower-case names."""
        folder = self.folder / (f"{kind}-{name}" if name else kind)
        self.services.append(Service(kind, folder, settings, self._track))
        return self.services[-1]

    def wait_until_ready(self) -> None:
        for service in self.services:
            service.wait_until_ready()

    def require_running(self) -> None:
        for service in self.services:
            service.require_running()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            for service in self.services:
                service.ask_to_stop()
            for service in self.services:
                service.wait_until_stopped()
            if isinstance(error, Exception) and not isinstance(error, InputError) and self.services:
                error.add_note(f"The services' logs are in {self._keep_logs()}")
        finally:
            self._sweeper.communicate()

    def _keep_logs(self) -> Path:
        if not self._is_scratch:
            return self.folder
        kept = Path(tempfile.mkdtemp(prefix="gridseam-logs-"))
        for service in self.services:
            service.log.replace(kept / service.log.name)
        return kept

    def _track(self, signed_pid: int) -> None:
        print(f"{signed_pid:+}", file=self._sweeper.stdin, flush=True)


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])
