"""Programs written against a release keep working, and what it stored opens whole.

Each `format-N` folder was written by `record.py` under the commit that `RELEASES` names.
"""

import gzip
import json
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import pytest

from gridseam.client import DsoClient, IsoClient
from gridseam_demo.launcher import Launcher, free_port
from gridseam_dso.api.app import create_app as create_dso
from gridseam_dso.settings import DsoSettings
from gridseam_iso.api.app import create_app as create_iso
from gridseam_iso.settings import IsoSettings
from tests.conftest import ROOT
from tests.releases import program
from tests.releases.record import EXAMPLE_KEY, QUESTIONS, ask, run_program
from tests.releases.surface import http_demands, http_surface, python_surface
from tests.shared.service.hosting import database_url, hosted

RELEASES = {"format-1": "dc805f8"}
APPS = {"iso": (create_iso, IsoSettings), "dso": (create_dso, DsoSettings)}
pytestmark = pytest.mark.parametrize("release", RELEASES, scope="module")


def stored(release, name):
    return gzip.decompress((Path(__file__).parent / release / f"{name}.gz").read_bytes())


def lost(old, new, place=""):
    """Where the new answer lacks, or has changed, a part of the old one."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from lost(old[key], new.get(key, "nothing"), f"{place} {key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from lost(*pair, f"{place} {index}")
    elif new != (pytest.approx(old, abs=1e-7) if isinstance(old, float) else old):
        yield f"{place}: {old} became {new}"


@contextmanager
def reopened(release, folder):
    """Today's services on the release's databases, with only each other's address changed."""
    ports = {kind: free_port() for kind in APPS}
    peers = {
        "iso": f"http://127.0.0.1:{ports['dso']}/v1/iso/awards",
        "dso": f"http://127.0.0.1:{ports['iso']}",
    }
    with ExitStack() as running:
        services = []
        for kind, (create, settings) in APPS.items():
            (data := folder / kind).mkdir()
            (data / "market.sqlite").write_bytes(stored(release, f"{kind}.sqlite"))
            with closing(sqlite3.connect(data / "market.sqlite")) as database, database:
                database.execute("UPDATE endpoints SET url = ? WHERE url NOT NULL", [peers[kind]])
            app = create(settings(data=data, operator_key=EXAMPLE_KEY))
            url = running.enter_context(hosted(app, ports[kind]))
            services.append(SimpleNamespace(kind=kind, url=url, key=EXAMPLE_KEY))
        yield services


@contextmanager
def operators(iso, dso):
    with IsoClient(iso.url, iso.key) as at_iso, DsoClient(dso.url, dso.key) as at_dso:
        yield at_iso, at_dso


def assert_sound(iso, dso, starts):
    """Each interval replays to the cent, sums to zero, and is booked alike on both sides."""
    for start in starts:
        for service in iso, dso:
            replay = service.replay(start)
            assert replay.matches, replay
        end = start + (program.STARTS[1] - program.STARTS[0])
        up, down = ({b.account: b.amount for b in s.balances(start, end)} for s in (iso, dso))
        assert sum(up.values()) == sum(down.values()) == 0
        assert up["town"] == -down["@iso"] != 0


def test_no_name_argument_command_option_or_setting_has_gone(release):
    assert set(stored(release, "surface.txt").decode().splitlines()) - python_surface() == set()


@pytest.mark.parametrize("kind", APPS)
def test_no_route_or_field_has_gone_and_no_request_needs_more(release, kind, tmp_path):
    create, settings = APPS[kind]
    app = create(settings(data=tmp_path, operator_key=EXAMPLE_KEY))
    app.state.service.database.close()
    old, new = json.loads(stored(release, f"{kind}-openapi.json")), app.openapi()
    assert http_surface(old) - http_surface(new) == set()
    known = {line.removesuffix(" is object") for line in http_surface(old)}
    routes = tuple(line.partition(" admits ")[0] + " query" for line in known if " admits " in line)
    more = http_demands(new) - http_demands(old)
    assert {x for x in more if x.rpartition(".")[0] in known or x.startswith(routes)} == set()


def test_its_databases_open_whole_replay_to_the_cent_and_trade_on(release, tmp_path):
    with reopened(release, tmp_path) as services, operators(*services) as (iso, dso):
        for service in services:
            old = json.loads(stored(release, f"{service.kind}-answers.json"))
            assert list(lost(old, ask(service.url, old))) == []
        assert_sound(iso, dso, program.STARTS[:4])

        # Its rules paid any deviation at the award's price: 1.2 MW more, at 41.30 $/MWh for 5 min.
        start, end = program.STARTS[1:3]
        before = dso.statement("acme", start, end).total
        dso.post_readings([{"interval": start, "feeder": "tight", "resource": "solar", "mw": 6.2}])
        assert dso.statement("acme", start, end).total - before == Decimal("4.13")

        # The gate of the last interval closed before the upgrade.
        after = program.STARTS[4] + (end - start)
        program.trade(iso, dso, program.STARTS[4])
        program.trade(iso, dso, after)
        assert_sound(iso, dso, [start, program.STARTS[4], after])


@pytest.fixture(scope="module")
def released_python(release, request):
    """The release, installed from this repository's history. pytest's cache keeps it."""
    folder = request.config.cache.mkdir(f"release-{RELEASES[release]}")
    python = folder / "venv" / "bin" / "python"
    if not (folder / "installed").exists():
        install = ["install", "--quiet", "--constraint", "constraints.txt", ".[postgres]"]
        for command in (
            ["git", "-C", ROOT, "archive", "--output", folder / "source.tar", RELEASES[release]],
            ["tar", "xf", "source.tar"],
            [sys.executable, "-m", "venv", "--clear", "venv"],
            [python, "-m", "pip", *install],
        ):
            subprocess.run(command, cwd=folder, check=True)
        (folder / "installed").touch()
    return str(python)


@pytest.mark.long
@pytest.mark.parametrize(
    ("first", "database"), [("iso", "sqlite"), ("dso", "sqlite"), ("iso", "postgresql")]
)
def test_old_trades_with_new_whichever_is_upgraded_first(
    release, released_python, first, database, monkeypatch
):
    """The release's own client runs the program."""
    with Launcher() as launcher:
        services = {}
        for kind in QUESTIONS:
            url = database_url(database)
            settings = {"operator_key": EXAMPLE_KEY} | ({"database_url": url} if url else {})
            with monkeypatch.context() as patch:
                patch.setattr(
                    sys, "executable", sys.executable if kind == first else released_python
                )
                services[kind] = launcher.start(kind, **settings)
        launcher.wait_until_ready()
        run_program(released_python, *services.values())
        (last,) = (service for kind, service in services.items() if kind != first)
        with operators(*services.values()) as (iso, dso):
            assert_sound(iso, dso, program.STARTS[:4])
            before = ask(last.url, QUESTIONS[last.kind])
            last.stop()
            last.start()
            last.wait_until_ready()
            assert list(lost(before, ask(last.url, before))) == []
            program.trade(iso, dso, program.STARTS[4])
            assert_sound(iso, dso, program.STARTS)


@pytest.mark.long
def test_a_released_dso_trades_in_real_time_on_a_day_that_the_iso_cleared_ahead(
    release, released_python, monkeypatch
):
    with Launcher() as launcher:
        new = launcher.start("iso", day_ahead=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "executable", released_python)
            old = launcher.start("dso", workers=0)
        launcher.wait_until_ready()
        with operators(new, old) as (iso, dso):
            program.set_up(iso, dso)
            program.trade(iso, dso, program.STARTS[0] - timedelta(days=1))
            iso.clear_day(program.STARTS[0].date())
            program.trade(iso, dso, program.STARTS[0])
            assert any(award.day_ahead_mw for award in iso.awards(program.STARTS[0]))
            assert_sound(iso, dso, program.STARTS[:1])
