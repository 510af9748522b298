"""Real servers for tests: an application on a loopback port, and a PostgreSQL."""

import atexit
import shutil
import ssl
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import trustme
from sqlalchemy import make_url

from gridseam.service.http.server import bind, server_for
from gridseam.service.http.tls import server_context
from tests.shared.service.postgresql import running_server

OPERATOR_KEY = "the-operator-key-of-the-tests"


def long(*values):
    """A test's parameters, for the full-length run only."""
    return pytest.param(*values, marks=pytest.mark.long)


DATABASES = ["sqlite", long("postgresql")]
BOTH_DATABASES = ["sqlite", "postgresql"]
"""For a test of what differs between them."""


@contextmanager
def hosted(app, port=0):
    """Serves an application from a thread, and yields its URL."""
    service = getattr(getattr(app, "state", None), "service", None)
    server = server_for(app, context := service and server_context(service.settings))
    with bind("127.0.0.1", port) as listener:
        listener.listen(server.config.backlog)
        url = f"http{'s' if context else ''}://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join(60)


def eventually(condition, seconds=60):
    """The first true value of a condition."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.02)
    return value


def database_url(kind):
    """The `database_url` setting for a new, empty "sqlite" or "postgresql" database."""
    return None if kind == "sqlite" else postgresql().new_database()


@cache
def postgresql():
    """The server that a test run shares. It never crashes, so it need not wait for the disk."""
    running = ExitStack()
    atexit.register(running.close)
    return running.enter_context(running_server("fsync=off"))


@contextmanager
def receiving(answer=lambda body: 200, headers=(), tls=None):
    """Yields a URL, and the (headers, body) of each POST to it. `answer` gives the status."""
    received = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            received.append((dict(self.headers), body))
            self.send_response(answer(body))
            for header in headers:
                self.send_header(*header)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http{'s' if tls else ''}://127.0.0.1:{server.server_port}/", received
        finally:
            server.shutdown()


def self_signed(folder):
    """A certificate for 127.0.0.1 that nobody trusts: its file, and a server's TLS context."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
        " -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out certificate.pem"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "certificate.pem", folder / "key.pem")
    return folder / "certificate.pem", context


class Authority:
    """A private authority, whose certificate is in `file`."""

    def __init__(self, folder, name="ca"):
        self._authority, self._folder = trustme.CA(), folder
        self.file = folder / f"{name}.crt"
        self._authority.cert_pem.write_to_path(self.file)

    def issue(self, name, host="127.0.0.1", **terms):
        """The files of a certificate and of its key."""
        issued = self._authority.issue_cert(host, **terms)
        issued.cert_chain_pems[0].write_to_path(certificate := self._folder / f"{name}.crt")
        issued.private_key_pem.write_to_path(key := self._folder / f"{name}.key")
        return certificate, key


@contextmanager
def database_away(url):
    """Drops a PostgreSQL database's connections, and refuses new ones for the while."""
    name = make_url(url).database
    postgresql().execute(
        f"ALTER DATABASE {name} ALLOW_CONNECTIONS false",
        f"SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE datname = '{name}';",
    )
    try:
        yield
    finally:
        postgresql().execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true;")
