import subprocess
import sys

import pytest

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
