"""Both kinds of database, each with a way to take it from the services for a while."""

import sqlite3
from contextlib import ExitStack, closing, contextmanager

from tests.shared.service.postgresql import running_server


class Sqlite:
    """There is no server to restart: each kill of a service is its database's crash as well."""

    def new_url(self, name):
        return ""

    @contextmanager
    def away(self, services):
        """Another program holds the write lock of every file."""
        with ExitStack() as locks:
            for service in services:
                file = service.settings["data"] / "market.sqlite"
                connection = sqlite3.connect(file, timeout=120, isolation_level=None)
                locks.enter_context(closing(connection)).execute("BEGIN IMMEDIATE")
            yield


class Postgresql:
    """A server apart from that of the other tests, since it is made to crash."""

    def __init__(self, server):
        self._server = server

    def new_url(self, name):
        return self._server.new_database()

    @contextmanager
    def away(self, services):
        """It stops without a checkpoint, and has to recover from its write-ahead log."""
        self._server.crash()
        try:
            yield
        finally:
            self._server.start()


@contextmanager
def database_of(kind):
    if kind == "sqlite":
        yield Sqlite()
        return
    with running_server() as server:
        yield Postgresql(server)
