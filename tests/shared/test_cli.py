import io
import subprocess
import sys

import pytest
import typer

from gridseam import cli
from gridseam.client.commands import url_and_key
from gridseam.terminal import print_table, say
from gridseam_iso.settings import IsoSettings

HEAVY = {"clarabel", "cvxpy", "fastapi", "highspy", "opendssdirect", "scipy", "sqlalchemy"}


@pytest.mark.parametrize(
    "command", ["--help", "--version", "dso --help", "iso --help", "demo --help"]
)
def test_a_light_command_imports_no_solver(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gridseam", *command.split()],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "gridseam" in done.stdout
    assert "typer" in imported
    assert not imported & HEAVY


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_key_file_is_read_however_it_was_saved(tmp_path, monkeypatch, encoding):
    key = "gsk_a-key-that-is-long-enough"
    (file := tmp_path / "key").write_bytes(f"{key}\r\n".encode(encoding))
    assert url_and_key("iso", 8000, None, file)[1] == key
    monkeypatch.setenv("GRIDSEAM_ISO_OPERATOR_KEY_FILE", str(file))
    assert IsoSettings.load().operator_key.get_secret_value() == key


def test_letters_that_a_pipes_code_page_lacks_are_escaped(monkeypatch):
    app = typer.Typer()

    @app.command()
    def show():
        say("Łódź")
        print_table("Łódź", ["Feeder"], [["Łódź"]])

    monkeypatch.setattr(cli, "_command", lambda _: (app, [], "gridseam"))
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    with pytest.raises(SystemExit, match="0"):
        cli.main()
    pipe.flush()
    assert pipe.buffer.getvalue().decode("cp1252").count(r"\u0141ód\u017a") == 3
