"""Databases that are set up otherwise than ours, and disks that are full."""

import shutil
import socket
import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import pytest
from sqlalchemy import event, func, make_url, select, text

from gridseam.client import UnavailableError
from gridseam.errors import InputError
from gridseam.service.delivery import outbox
from gridseam.service.storage.database import Database
from gridseam.service.storage.tables import AnswerRow, EndpointRow
from tests.shared.service.hosting import eventually, postgresql
from tests.shared.service.postgresql import SUPERUSER, free_port, program, unprivileged


def assert_it_keeps_text(bare):
    for _ in range(8):  # More than psycopg takes to prepare a statement.
        with bare.database.write() as db:
            outbox.set_endpoint(db, "Łódź", None).retired_secrets = [["Łódź", 0]]
        with bare.database.read() as db:
            assert db.scalar(select(EndpointRow.name)) == "Łódź"
            assert db.scalar(select(EndpointRow.retired_secrets)) == [["Łódź", 0]]
        bare.client().check_ready()


@pytest.mark.parametrize("level", ["repeatable read", "serializable"])
def test_a_writer_sees_what_the_replica_that_it_waited_for_wrote(start_service, level):
    url = postgresql().new_database(settings=[f"default_transaction_isolation = '{level}'"])
    first = start_service(database_url=url)
    waiting = text("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted")

    def look():
        with second.write() as db:
            return db.scalars(select(EndpointRow.name)).all()

    with closing(Database.of(first.service.settings)) as second, ThreadPoolExecutor(1) as thread:
        with first.database.write() as db:
            outbox.set_endpoint(db, "the gate", None)
            seen = thread.submit(look)
            eventually(lambda: db.scalar(waiting))
        assert seen.result() == ["the gate"]


def test_sql_ascii_and_lax_defaults_lose_nothing(start_service):
    lax = ["extra_float_digits = 0", "synchronous_commit = off", "DateStyle = German"]
    url = postgresql().new_database("ENCODING SQL_ASCII TEMPLATE template0", lax)
    assert_it_keeps_text(bare := start_service(database_url=url))
    assert next(bare.client().keys()).role == "operator"
    with bare.database.write() as db:
        assert db.scalar(text("SELECT 0.1::float8 + 0.2::float8")) == 0.1 + 0.2
        assert db.scalar(text("SHOW synchronous_commit")) == "on"


def test_a_name_that_the_encoding_lacks_is_refused_with_that_cause(start_service):
    url = postgresql().new_database("ENCODING LATIN1 TEMPLATE template0")
    with pytest.raises(InputError, match="should be UTF8"):
        assert_it_keeps_text(start_service(database_url=url))


def test_a_role_without_rights_is_told_what_to_change_and_that_works(start_service):
    server, role = postgresql(), f"role_{uuid.uuid4().hex}"
    name = make_url(server.new_database()).database
    server.execute(f"CREATE ROLE {role} LOGIN PASSWORD '{server.password}'")
    server.execute("REVOKE CREATE ON SCHEMA public FROM PUBLIC", database=name)
    with pytest.raises(UnavailableError, match="GRANT USAGE, CREATE ON SCHEMA public TO role"):
        start_service(database_url=server.url(name, role))
    server.execute(f"GRANT USAGE, CREATE ON SCHEMA public TO {role}", database=name)
    assert_it_keeps_text(start_service(database_url=server.url(name, role)))


@pytest.mark.long
@pytest.mark.parametrize("mode", ["session", "transaction"])
def test_two_replicas_work_through_pgbouncer(start_service, mode):
    server, port = postgresql(), free_port()
    url = make_url(server.new_database()).set(port=port).render_as_string(hide_password=False)
    (server.folder / "users").write_text(f'"{SUPERUSER}" "{server.password}"\n')
    (server.folder / "pgbouncer.ini").write_text(
        f"[databases]\n* = host=127.0.0.1 port={server.port}\n[pgbouncer]\n"
        f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\npool_mode = {mode}\n"
        "auth_type = scram-sha-256\nauth_file = users\nserver_round_robin = 1\n"
    )

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    command = [program("pgbouncer"), "--quiet", "pgbouncer.ini"]
    with subprocess.Popen(command, cwd=server.folder, **unprivileged()) as pooler:
        try:
            eventually(listens)
            for bare in [start_service(database_url=url) for _ in range(2)]:
                assert_it_keeps_text(bare)
        finally:
            pooler.kill()


def test_a_database_that_cannot_grow_is_not_ready_and_says_why_until_it_can(start_service):
    bare, most_pages = start_service(), 1

    @event.listens_for(bare.database._engine, "checkout")
    def limit(connection, *_):
        connection.execute(f"PRAGMA max_page_count = {most_pages}")

    operator = bare.client()
    with pytest.raises(UnavailableError, match="disk is full"):
        for _ in range(1000):
            operator.issue_key("monitor", "me")
    with pytest.raises(UnavailableError, match="disk is full"):
        operator.check_ready()
    assert operator.me().role == "operator"
    most_pages = 10**6
    operator.check_ready()
    with bare.database.read() as db:
        assert db.scalar(select(func.count()).where(AnswerRow.role == "")) == 0


def test_a_full_disk_is_not_ready_before_any_write_fails(start_service, monkeypatch):
    bare = start_service()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=4096))
    answer = bare.http.get("/readyz")
    assert (answer.status_code, answer.json()["detail"]) == (503, "the database's disk is full")


def test_postgresqls_own_word_of_a_full_disk_is_passed_on(start_service):
    bare = start_service(database_url=postgresql().new_database())
    with bare.database.write() as db:
        db.connection().exec_driver_sql(
            "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql"
            " AS 'BEGIN RAISE disk_full; END';"
            "CREATE TRIGGER no_room BEFORE INSERT ON answers EXECUTE FUNCTION no_room()"
        )
    for request in lambda: bare.client().issue_key("monitor", "me"), bare.client().check_ready:
        with pytest.raises(UnavailableError, match="disk is full"):
            request()
