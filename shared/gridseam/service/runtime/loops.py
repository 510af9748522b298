"""Work that a service does with nobody calling: the clock's steps, and deliveries."""

import logging
import math
import threading
import time
from collections.abc import Callable

from gridseam.contracts.problems import UnavailableError

log = logging.getLogger(__name__)

_PAUSE_AFTER_FAILURE = 1.0


class Loop:
    """Calls `tick` in a thread of its own, every `seconds` and whenever woken.

    A tick works out from the database what is due, so one that fails is simply run again.
    """

    def __init__(
        self, name: str, tick: Callable[[], object], seconds: float, on_failure: Callable[[], None]
    ) -> None:
        self._name = name
        self._on_failure = on_failure
        self._tick = tick
        self._seconds = seconds
        self._woken = threading.Event()
        self._stopped = threading.Event()
        self._idle, self._began = threading.Event(), -math.inf
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    @property
    def stopping(self) -> bool:
        """A long tick checks this between its steps."""
        return self._stopped.is_set()

    def ask_to_stop(self) -> None:
        self._stopped.set()
        self._woken.set()

    def give_way(self, seconds: float) -> None:
        """Wait for the tick under way, until it has run for this long."""
        self._idle.wait(max(0, self._began + seconds - time.monotonic()))

    def join(self, deadline: float) -> None:
        """Let the tick under way finish, until this reading of `time.monotonic`."""
        self._thread.join(max(0, deadline - time.monotonic()))

    def _run(self) -> None:
        while True:
            self._woken.clear()
            if self._stopped.is_set():
                return
            try:
                self._run_tick()
            except Exception as error:
                self._on_failure()
                foreseen = isinstance(error, UnavailableError)
                log.error("%s failed: %s", self._name, error, exc_info=not foreseen)
                self._stopped.wait(_PAUSE_AFTER_FAILURE)
            self._woken.wait(self._seconds)

    def _run_tick(self) -> None:
        self._began = time.monotonic()
        self._idle.clear()
        try:
            self._tick()
        finally:
            self._idle.set()
