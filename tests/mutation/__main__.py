"""Mutation testing: `python -m tests.mutation [SOURCE...]` fails if a wrong version passes.

`targets.toml` names each source file's tests, and the mutants that change no behaviour. No file is
edited: each mutant is imported in place of its module, in a forked process.
"""

import importlib
import os
import signal
import sys
import time
import tomllib
from importlib.machinery import SourceFileLoader
from pathlib import Path

import pytest

from tests.mutation.mutants import mutants

SLOW_TO_IMPORT = ["fastapi", "highspy", "hypothesis", "scipy.sparse.linalg", "sqlalchemy.orm"]


def passes(path, source, tests, seconds):
    """Whether the tests pass when the file holds this source."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    for name, module in list(sys.modules.items()):
        if getattr(module, "__file__", None) == str(path):
            del sys.modules[name]
    compiled = SourceFileLoader.get_code

    def get_code(loader, name):
        mutated = Path(loader.path) == path
        return compile(source, path, "exec") if mutated else compiled(loader, name)

    SourceFileLoader.get_code = get_code
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    os.dup2(sys.stdout.fileno(), sys.stderr.fileno())
    signal.alarm(seconds)
    os._exit(pytest.main(["-x", "--tb=no", "--assert=plain", "-p", "no:cacheprovider", *tests]))


def survivors(name, target):
    path, tests = Path(name).resolve(), target["tests"]
    for module in target.get("preload", []):
        importlib.import_module(module)
    source, start = path.read_text(), time.monotonic()
    if not passes(path, source, tests, 600):
        sys.exit(f"{name}: its tests fail before any change")
    seconds = round(30 + 5 * (time.monotonic() - start))
    harmless = {one for group in target.get("harmless", []) for one in group["mutants"]}
    every = list(mutants(source, target.get("roles", [])))
    tried = [mutant for mutant in every if mutant.name not in harmless]
    alive = 0
    for mutant in tried:
        if passes(path, mutant.source, tests, seconds):
            alive += 1
            print(f"{name}:{mutant.line} survived  {mutant.name}", flush=True)
    killed, skipped = len(tried) - alive, len(every) - len(tried)
    print(f"{name}: {killed} killed, {alive} survived, {skipped} harmless", flush=True)
    return alive


if __name__ == "__main__":
    targets = tomllib.loads(Path(__file__).with_name("targets.toml").read_text())
    for module in SLOW_TO_IMPORT:
        importlib.import_module(module)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    sys.exit(1 if sum(survivors(name, targets[name]) for name in sys.argv[1:] or targets) else 0)
