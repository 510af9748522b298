"""The machine's own PostgreSQL, run on a loopback port with its data in a scratch folder."""

import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest

SUPERUSER = "gridseam"


def program(name):
    """Debian keeps the server's programs off the PATH. In CI, a missing one fails the test."""
    folders = [os.environ["PATH"]]
    if shutil.which("pg_config"):
        asked = subprocess.run(["pg_config", "--bindir"], capture_output=True, text=True)
        folders.append(asked.stdout.strip())
    folders += [*map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"))[::-1]), "/usr/sbin"]
    if (found := shutil.which(name, path=os.pathsep.join(folders))) is None:
        missing = pytest.fail if os.environ.get("GRIDSEAM_REQUIRE_POSTGRESQL") else pytest.skip
        missing(f"{name} is not installed; Debian's packages are postgresql and pgbouncer")
    return found


def unprivileged():
    """Options for a subprocess. PostgreSQL and PgBouncer refuse to run as root."""
    if not hasattr(os, "geteuid") or os.geteuid():
        return {}
    import pwd

    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Server:
    def __init__(self, folder, *settings):
        self.folder, self.port, self.password = Path(folder), free_port(), uuid.uuid4().hex
        (self.folder / "password").write_text(self.password)
        if owner := unprivileged().get("user"):
            for path in self.folder, self.folder / "password":
                shutil.chown(path, owner)
        access = "--username", SUPERUSER, "--pwfile=password", "--auth=scram-sha-256"
        self._run("initdb", *access, "--encoding=UTF8", "--no-locale", "--no-sync")
        local = f"port={self.port}", "listen_addresses='127.0.0.1'", "unix_socket_directories=''"
        with (self.folder / "data/postgresql.conf").open("a") as file:
            print(*local, *settings, sep="\n", file=file)

    def start(self):
        self._run("pg_ctl", "start", "--wait", "--log=log")

    def crash(self):
        """It stops without a checkpoint."""
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def url(self, database, user=SUPERUSER):
        return f"postgresql://{user}:{self.password}@127.0.0.1:{self.port}/{database}"

    def execute(self, *statements, database="postgres"):
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            for statement in statements:
                connection.execute(statement)

    def new_database(self, options="", settings=()):
        """The URL of an empty one, with these options of CREATE DATABASE and these defaults."""
        name = f"test_{uuid.uuid4().hex}"
        defaults = (f"ALTER DATABASE {name} SET {setting}" for setting in settings)
        self.execute(f"CREATE DATABASE {name} {options}", *defaults)
        return self.url(name)

    def _run(self, name, *arguments):
        command = [program(name), "--pgdata=data", *arguments]
        done = subprocess.run(
            command, cwd=self.folder, capture_output=True, text=True, **unprivileged()
        )
        assert done.returncode == 0, done.stderr


@contextmanager
def running_server(*settings):
    with tempfile.TemporaryDirectory(prefix="gridseam-postgresql-") as folder:
        server = Server(folder, *settings)
        server.start()
        try:
            yield server
        finally:
            server.crash()
