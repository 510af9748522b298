"""Writes a release's test data: `python -m tests.releases.record FOLDER`, with it installed."""

import gzip
import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import httpx

from gridseam_demo.launcher import Launcher
from tests.releases import program
from tests.releases.surface import python_surface

EXAMPLE_KEY = "the-operator-key-of-the-tests"
STARTS = [f"/v1/intervals/{start:%FT%TZ}" for start in program.STARTS]
AT_BOTH = ["/v1/ledger/entries", "/v1/ledger/balances", "/v1/intervals", "/v1/changes"]
QUESTIONS = {
    "iso": [
        *AT_BOTH,
        *(f"/v1/{what}" for what in ("grid", "outages", "generators", "feeders", "load/standing")),
        *(
            f"{start}/{what}"
            for start in STARTS[:4]
            for what in ("supply", "clearing", "awards", "prices", "flows")
        ),
    ],
    "dso": [
        *AT_BOTH,
        *(f"/v1/{what}" for what in ("feeders", "resources", "overrides", "offers/standing")),
        "/v1/awards",
        "/v1/statements/acme",
        "/v1/feeders/ridge/map",
        *(
            f"{start}/feeders/{feeder}{what}"
            for start in STARTS[:4]
            for feeder in program.RESOURCES
            for what in ("", "/inputs", "/prices", "/power-flow")
        ),
    ],
}


def run_program(python, iso, dso):
    arguments = [program.__file__, iso.url, iso.key, dso.url, dso.key]
    done = subprocess.run([python, "-P", *arguments], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr


def ask(url, paths):
    headers = {"authorization": f"Bearer {EXAMPLE_KEY}"}
    with httpx.Client(base_url=url, headers=headers, timeout=300, trust_env=False) as http:
        return {path: http.get(path).raise_for_status().json() for path in paths}


def record(folder):
    def write(name, content):
        (folder / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))

    with Launcher() as launcher:
        services = [launcher.start(kind, operator_key=EXAMPLE_KEY) for kind in QUESTIONS]
        launcher.wait_until_ready()
        run_program(sys.executable, *services)
        for service in services:
            answers = ask(service.url, ["/openapi.json", *QUESTIONS[service.kind]])
            write(f"{service.kind}-openapi.json", json.dumps(answers.pop("/openapi.json")).encode())
            write(f"{service.kind}-answers.json", json.dumps(answers).encode())
            with closing(sqlite3.connect(service.settings["data"] / "market.sqlite")) as database:
                database.execute("VACUUM INTO ?", [str(copy := launcher.folder / "copy")])
            write(f"{service.kind}.sqlite", copy.read_bytes())
            copy.unlink()
    write("surface.txt", "\n".join(sorted(python_surface())).encode())


if __name__ == "__main__":
    record(Path(sys.argv[1]))
