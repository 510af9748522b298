import json
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from gridseam.errors import GridseamError, InputError
from gridseam.service.http.server import bind
from gridseam_iso.cli import app
from tests.iso.api.markets import NOON, PAPER_GRID
from tests.shared.service.hosting import eventually


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.long
def test_a_day_at_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"grid.m": PAPER_GRID, "load.csv": b"bus,mw\n2,3\n", "bad.csv": b"bus,mw\n9,3\n"}
    files["offers.csv"] = b"generator,mw,price\ngen1,5,24\n"
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    command = [sys.executable, "-m", "gridseam", "iso", "serve", "--port=0", "--data=data"]
    with (tmp_path / "log").open("w") as log, subprocess.Popen(command, stderr=log) as service:
        try:
            eventually((tmp_path / "data/url").exists)
            key = (tmp_path / "data/operator.key").read_text().strip()
            monkeypatch.setenv("GRIDSEAM_ISO_URL", (tmp_path / "data/url").read_text().strip())
            monkeypatch.setenv("GRIDSEAM_ISO_KEY", key)
            run("load-grid", "grid.m")
            acme = json.loads(run("enrol", "acme", "generator", "--json"))
            (tmp_path / "acme.key").write_text(acme["key"])
            run("register-generator", "gen1", "acme")
            run("post-offers", "offers.csv", "--key-file=acme.key")
            run("set-load", "load.csv")
            with pytest.raises(InputError, match=r"bad\.csv: line 2, bus: the grid has no bus 9"):
                run("set-load", "bad.csv")
            assert "72.00 $/h" in run("step", NOON.isoformat())
            assert json.loads(run("statement", "--json", "--key-file=acme.key"))["total"] == "6.00"
            assert "matches" in run("replay", NOON.isoformat())
            run("backup", "backup.sqlite", "--data=data")
        finally:
            service.send_signal(signal.SIGTERM)
    assert service.returncode == 0
    text = (tmp_path / "log").read_text()
    assert [json.loads(line)["message"] for line in text.splitlines()][-1] == "stopped"
    assert not any(secret in text for secret in (key, *acme.values()))

    with pytest.raises(InputError, match="never overwrites"):
        run("backup", "backup.sqlite", "--data=data")
    run("restore", "backup.sqlite", "--data=restored")
    assert "restored/operator.key" in run("recover-key", "--data=restored")


@pytest.mark.parametrize("content", [b"", b"not a database" * 100])
def test_a_file_that_is_no_backup_is_refused(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match="not a gridseam backup"):
        run("restore", tmp_path / "file", "--data", tmp_path / "data")


def test_a_mistyped_data_folder_is_not_backed_up_as_an_empty_market(tmp_path):
    with pytest.raises(InputError, match="holds no service's data"):
        run("backup", tmp_path / "file", "--data", tmp_path / "typo")
    assert list(tmp_path.iterdir()) == []


def test_a_port_that_is_taken_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("gridseam.service.http.server.configure_logs", lambda _: None)
    with bind("127.0.0.1", 0) as taken:
        taken.listen()
        port = taken.getsockname()[1]
        with pytest.raises(GridseamError, match=f"cannot listen on 127.0.0.1:{port}"):
            run("serve", "--port", port, "--data", tmp_path)
