"""A limit on the time of a solve, so that one bad input cannot hold a worker for ever."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from gridseam.errors import SolveError


class _OutOfTime(BaseException):
    """Not an Exception, which a solver might catch in order to try another method."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raises SolveError, as soon as compiled code hands control back to Python.

    Only a process's main thread gets signals, which is where a local worker runs. Elsewhere
    there is no limit.
    """
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "SIGALRM"):
        yield
        return

    def give_up(*_: object) -> None:
        raise _OutOfTime

    before = signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    except _OutOfTime:
        raise SolveError(f"the solve took more than the limit of {seconds:g} s") from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
