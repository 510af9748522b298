"""Reads a feeder from whichever kind of file its engineer has."""

import re
from pathlib import Path

import numpy as np

from gridseam.errors import InputError
from gridseam.files.text import Source, decode, name_of, read_bytes
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.matpower import read_matpower
from gridseam_dso.network.opendss.folders import Archive, LocalFolder, OneFile
from gridseam_dso.network.opendss.models import read_opendss
from gridseam_dso.network.opendss.script import find_master

_MATPOWER = re.compile(r"^[ \t]*(function\b|\w+\.(baseMVA|bus)[ \t]*=[ \t]*[\[\d])", re.MULTILINE)


def read_feeder(source: Source) -> Feeder:
    """A MATPOWER case, a pandapower JSON file, or an OpenDSS master file, folder or zip.

    `source` is a path, or the bytes of an upload. A model on disk may read from its own folder and
    that folder's siblings; an upload may read only what it holds.
    """
    try:
        # Absurd numbers end in a refusal that names them, and need no warning on the way there.
        with np.errstate(all="ignore"):
            return _read(source)
    except InputError as error:
        raise error.within(name_of(source)) from None


def _read(source: Source) -> Feeder:
    path = None if isinstance(source, bytes) else Path(source)
    if path and path.is_dir():
        folder, home = _around(path)
        paths = [f"{home}/{name}".lstrip("/") for name in folder.entries(home)]
        return read_opendss(folder, find_master(folder, paths))
    content = read_bytes(source)
    if content.startswith(b"PK"):
        archive = Archive(content)
        return read_opendss(archive, find_master(archive, archive.paths))
    suffix = path.suffix.lower() if path else ""
    if suffix == ".m" or content.startswith(b"MATLAB "):
        return read_matpower(content)
    text = decode(content).text
    if text.lstrip().startswith("{"):
        from gridseam_dso.network.pandapower import read_pandapower  # An optional extra.

        return read_pandapower(content)
    if suffix != ".dss" and _MATPOWER.search(text):
        return read_matpower(content)
    if suffix != ".dss" and not re.search(r"\b(circuit\.|redirect|compile)", text, re.IGNORECASE):
        raise InputError.at("", "not an OpenDSS model, a MATPOWER case or a pandapower network")
    if path is None or not path.is_file():
        return read_opendss(OneFile(content), "upload")
    folder, home = _around(path.resolve().parent)
    return read_opendss(folder, f"{home}/{path.resolve().name}".lstrip("/"))


def _around(directory: Path) -> tuple[LocalFolder, str]:
    """The folder that holds a model's directory and its siblings, and that directory's name."""
    directory = directory.resolve()
    return LocalFolder(directory.parent), directory.name
