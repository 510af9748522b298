import socket
import subprocess
import sys

import pytest

from gridseam.errors import GridseamError
from gridseam.service.http.server import bind
from tests.shared.service.hosting import eventually

STUCK = """
import sys, threading, time
from fastapi import FastAPI
from gridseam.service import settings
from gridseam.service.http import server
server.STOP_SECONDS = 0.5
threading.Thread(target=time.sleep, args=[600]).start()
server.serve(lambda _: FastAPI(), settings.ServiceSettings(data=sys.argv[1]))
"""


def test_a_port_that_is_taken_is_refused():
    with bind("127.0.0.1", 0) as first:
        first.listen()
        with pytest.raises(GridseamError, match=r"cannot listen on 127\.0\.0\.1"):
            bind(*first.getsockname())


def test_where_a_port_can_be_exclusive_as_on_windows_it_is_not_shared(monkeypatch):
    monkeypatch.setattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_KEEPALIVE, raising=False)
    with bind("127.0.0.1", 0) as first:
        assert first.getsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE)
        with pytest.raises(GridseamError, match="cannot listen"):
            bind(*first.getsockname())


def test_sigterm_ends_a_service_that_has_a_stuck_thread(tmp_path):
    with subprocess.Popen([sys.executable, "-c", STUCK, tmp_path]) as service:
        try:
            eventually((tmp_path / "url").exists, 120)
            service.terminate()
            assert service.wait(60) == 0
        finally:
            service.kill()
