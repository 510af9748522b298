import contextlib
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from gridseam.errors import SolveError
from gridseam.service.runtime.time_limit import within


def stubborn():
    for _ in range(6000):
        with contextlib.suppress(Exception):
            time.sleep(0.01)


def test_a_solve_that_overruns_is_ended_even_if_it_catches_every_error():
    with pytest.raises(SolveError, match=r"limit of 0\.01 s"):
        within(0.01, stubborn)


def test_a_solve_that_loses_the_first_alarm_is_ended_by_the_next():
    def deaf_at_first():
        with contextlib.suppress(BaseException):
            time.sleep(60)
        stubborn()

    with pytest.raises(SolveError):
        within(0.01, deaf_at_first)


def test_an_alarm_at_the_very_start_or_end_gives_the_result_or_a_solve_error():
    handler, outcomes = signal.getsignal(signal.SIGALRM), set()
    for seconds in [*(microseconds / 1e6 for microseconds in range(1, 100)), 60] * 20:
        try:
            outcomes.add(within(seconds, sum, range(1000)))
        except SolveError:
            outcomes.add("out of time")
    assert outcomes - {"out of time"} == {499_500}
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)
    assert signal.getsignal(signal.SIGALRM) == handler


def test_the_limit_holds_without_sigalrm_as_on_windows(monkeypatch):
    monkeypatch.delattr(signal, "SIGALRM")
    with pytest.raises(SolveError, match=r"limit of 0\.05 s"):
        within(0.05, stubborn)


def test_in_a_thread_the_limit_holds_and_never_strikes_after_the_solve():
    def outcome(seconds):
        try:
            return within(seconds, lambda: sum(n for n in range(30_000)))
        except SolveError:
            return "out of time"

    with ThreadPoolExecutor(1) as thread:
        assert isinstance(thread.submit(within, 0.05, stubborn).exception(), SolveError)
        outcomes = set(thread.map(outcome, [*(n / 1e5 for n in range(1, 200)), 60]))
    assert outcomes - {"out of time"} == {449_985_000}
