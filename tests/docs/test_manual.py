"""The manual's commands and snippets run, and what it links to or names exists."""

import importlib
import os
import pkgutil
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import groupby
from pathlib import Path

import pytest

from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PUBLIC = ["gridseam", "gridseam.client", "gridseam.plots"]
PUBLIC += ["gridseam_dso", "gridseam_dso.plots", "gridseam_iso"]
WITH_SERVICES = {"aggregator", "demo", "dso-operator", "http-api", "iso-operator", "operations"}
WITH_SERVICES |= {"openadr", "outside-iso"}
"""Slow pages. The tutorial stands for them in CI."""


def runnable(page):
    return [block for block in BLOCK.findall(page.read_text()) if block[0] in ("sh", "python")]


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each_of(
    [
        pytest.param(page, marks=[pytest.mark.long] if page.stem in WITH_SERVICES else [])
        for page in PAGES
        if runnable(page)
    ]
)
def test_a_pages_commands_and_snippets_run_in_order(page, tmp_path):
    """One shell runs the page. Python blocks that follow each other are one script."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script = ["set -eo pipefail"]
    for number, (language, blocks) in enumerate(groupby(runnable(page), lambda block: block[0])):
        text = "\n".join(body for _, body in blocks)
        if language == "python":
            (tmp_path / f"snippet{number}.py").write_text(text)
            text = f"python snippet{number}.py"
        script.append(text)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with (tmp_path / "output").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-xc", "\n".join(script)],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            shell.wait(400)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    assert shell.returncode == 0, (tmp_path / "output").read_text()[-3000:]


@each_of(PAGES)
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!https://)([^)\s]+)\)", BLOCK.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], link


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []


def test_each_equation_names_a_function_that_exists():
    names = re.findall(r"`(gridseam[\w.]+)`", (ROOT / "docs" / "mathematics.md").read_text())
    assert len(names) > 10
    assert all(callable(pkgutil.resolve_name(name)) for name in names)


@pytest.mark.parametrize("package", PUBLIC)
def test_the_listed_public_names_are_the_packages_own(package):
    text = (ROOT / "docs" / "compatibility.md").read_text()
    (row,) = re.findall(rf"^\| `{package}` \|(.*)", text, re.MULTILINE)
    module = importlib.import_module(package)
    assert set(re.findall(r"`(\w+)`", row)) == set(module.__all__)
    assert all(getattr(module, name) for name in module.__all__)
