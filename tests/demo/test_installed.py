"""The demo, installed in a new environment outside the checkout. Needs the package index."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent

pytestmark = pytest.mark.long


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    return folder / "venv/bin"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_with_only_the_declared_dependencies(environment, source, tmp_path):
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        requirement = f"git+{ROOT.as_uri()}"
    run(environment / "pip", "uninstall", "--yes", "gridseam", cwd=tmp_path)
    run(environment / "pip", "install", requirement, cwd=tmp_path)

    where = "import gridseam_demo; print(gridseam_demo.__file__)"
    assert str(environment.parent) in run(environment / "python", "-c", where, cwd=tmp_path)
    output = run(environment / "gridseam", "demo", "--json", "--report", "run.html", cwd=tmp_path)
    assert json.loads(output)["audit"]["passed"]
    assert (tmp_path / "run.html").exists()
