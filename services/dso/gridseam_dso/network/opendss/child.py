"""Starts the engine in a process of its own: it has one global circuit, and a file can crash it."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from typing import Any

from gridseam.errors import InputError
from gridseam.input_limits import MAX_NODES
from gridseam_dso.network.opendss.script import Script

TIME_LIMIT_SECONDS = 120
_INHERITED = ("PYTHON", "LD_LIBRARY_PATH", "DYLD_", "SYSTEMROOT", "HOME", "APPDATA")
"""What Python needs to find its packages. The service's secrets stay behind."""


@dataclass(frozen=True)
class Changes:
    """How an interval differs from the file."""

    scales: dict[str, float] = field(default_factory=dict)
    """If there are any, a load that is not named is set to zero."""
    added: list[str] = field(default_factory=list)
    opened: list[str] = field(default_factory=list)


def run_engine(script: Script, changes: Changes) -> dict[str, Any]:
    request = {
        "commands": script.commands,
        "data": script.data,
        "changes": vars(changes),
        "seconds": TIME_LIMIT_SECONDS + 1,
        "most_nodes": MAX_NODES,
    }
    environment = {name: value for name, value in os.environ.items() if name.startswith(_INHERITED)}
    with tempfile.TemporaryDirectory(prefix="gridseam-") as scratch:
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-m", f"{__package__}.engine"],
                input=json.dumps(request).encode(),
                capture_output=True,
                cwd=scratch,
                env=environment | {"OPENBLAS_NUM_THREADS": "1", "LC_ALL": "C.UTF-8"},
                timeout=TIME_LIMIT_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired:
            cause = f"OpenDSS did not finish this model within {TIME_LIMIT_SECONDS} s"
            raise InputError.at("", cause) from None
    if done.returncode or not done.stdout:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        cause = f"OpenDSS crashed on this model: {last_words or f'status {done.returncode}'}"
        raise InputError.at("", cause)
    report: dict[str, Any] = json.loads(done.stdout)
    if "refused" in report:
        raise InputError.at(*report["refused"])
    return report
