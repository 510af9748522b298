"""A limit on the time of a solve, so that one bad input cannot hold a worker for ever."""

import signal
import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from gridseam.errors import SolveError

P = ParamSpec("P")
T = TypeVar("T")

_AGAIN_SECONDS = 1
"""Python discards an exception that is raised inside a finaliser, so the alarm repeats."""


class _OutOfTime(BaseException):
    """Not an Exception, which a solver might catch in order to try another method."""


def within(seconds: float, solve: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """Past the limit it raises SolveError, as soon as compiled code hands control back to Python.

    Only a process's main thread gets signals, which is where a local worker runs. Elsewhere
    there is no limit. A context manager would not do: the alarm can ring in its entry or exit,
    where nothing catches it.
    """
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "SIGALRM"):
        return solve(*args, **kwargs)
    solving = True

    def give_up(*_: object) -> None:
        if solving:
            raise _OutOfTime

    before = signal.signal(signal.SIGALRM, give_up)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds, _AGAIN_SECONDS)
            return solve(*args, **kwargs)
        finally:
            solving = False
    except _OutOfTime:
        raise SolveError(f"the solve took more than the limit of {seconds:g} s") from None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
