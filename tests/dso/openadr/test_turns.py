"""Polls give way to the market's steps."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait

from gridseam_dso.api.openadr import calls
from gridseam_dso.operation.solves import Solves


def test_a_poll_waits_for_a_step_but_not_for_a_long_one(dso, ven, monkeypatch):
    began, may_end = threading.Event(), threading.Event()
    monkeypatch.setattr(calls, "_GIVE_WAY_SECONDS", 60)
    monkeypatch.setattr(Solves, "_start_due", lambda _: (began.set(), may_end.wait(60)))
    with ThreadPoolExecutor(1) as pool:
        try:
            assert began.wait(60)
            early = pool.submit(ven.events)
            assert not wait([early], timeout=0.3).done
            monkeypatch.setattr(calls, "_GIVE_WAY_SECONDS", 0)
            assert ven.events() == {}
        finally:
            may_end.set()
        assert early.result() == {}
