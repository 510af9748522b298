"""A limit on the time of a solve, so that one bad input cannot hold a worker for ever."""

import ctypes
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

    A context manager would not do: the alarm can ring in its entry or exit, where nothing
    catches it.
    """
    gets_signals = threading.current_thread() is threading.main_thread()
    limited = _under_alarm if gets_signals and hasattr(signal, "SIGALRM") else _under_watchdog
    try:
        return limited(seconds, lambda: solve(*args, **kwargs))
    except _OutOfTime:
        raise SolveError(f"the solve took more than the limit of {seconds:g} s") from None


def _under_alarm(seconds: float, solve: Callable[[], T]) -> T:
    """A signal also ends a wait in a system call."""
    solving = True

    def give_up(*_: object) -> None:
        if solving:
            raise _OutOfTime

    before = signal.signal(signal.SIGALRM, give_up)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds, _AGAIN_SECONDS)
        return solve()
    finally:
        solving = False
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def _under_watchdog(seconds: float, solve: Callable[[], T]) -> T:
    """For Windows, and for threads such as a Dask worker's: another thread raises in this one."""
    solver, solving = ctypes.c_ulong(threading.get_ident()), False
    ended, raising = threading.Event(), threading.Lock()

    def watch(wait: float) -> None:
        while not ended.wait(wait):
            with raising:
                if solving:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(solver, ctypes.py_object(_OutOfTime))
                    wait = _AGAIN_SECONDS

    threading.Thread(target=watch, args=(seconds,), name="time limit", daemon=True).start()
    try:
        try:
            solving = True
            return solve()
        finally:
            solving = False
            with raising:
                pass  # An exception that is on its way lands here, and not in the caller.
    finally:
        ended.set()
