"""Reads a feeder from whichever kind of file its engineer has."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from gridseam.errors import InputError
from gridseam.files.opendss.masters import FEEDER_FORMATS, is_script
from gridseam.files.opendss.models import is_archive, is_master, read_script
from gridseam.files.opendss.script import model_text
from gridseam.files.pandapower import is_pandapower
from gridseam.files.text import Source, name_of, read_bytes
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.readers.matpower import read_matpower
from gridseam_dso.network.readers.opendss.models import read_opendss
from gridseam_dso.network.readers.pandapower import read_pandapower

_MATPOWER = re.compile(r"^[ \t]*(function\b|\w+\.(baseMVA|bus)[ \t]*=[ \t]*[\[\d])", re.MULTILINE)
_PANDAPOWER = re.compile(r'pandapower|"ext_grid"')


def read_feeder(file: Source | None = None, /, source: Source | None = None) -> Feeder:
    """A MATPOWER case, a pandapower JSON file, or an OpenDSS master file, folder or zip.

    `file` is a path, or the bytes of an upload. A model on disk may read from its own folder and
    that folder's siblings; an upload may read only what it holds. `source` names the substation to
    read, if the model has several. Given alone, `source` is the file.
    """
    if file is None:
        file, source = source, None
    if file is None:
        raise TypeError("read_feeder() needs a file")
    try:
        # Absurd numbers end in a refusal that names them, and need no warning on the way there.
        with np.errstate(all="ignore"):
            return _read(file, None if source is None else str(source))
    except InputError as error:
        raise error.within(name_of(file)) from None


def _read(file: Source, source: str | None) -> Feeder:
    path = None if isinstance(file, bytes) else Path(file)
    if path and is_master(path):
        return read_opendss(read_script(path), source)
    content = read_bytes(file)
    if is_archive(content):
        return read_opendss(read_script(content), source)
    if (path and path.suffix.lower() == ".m") or content.startswith(b"MATLAB "):
        return read_matpower(content, source)
    text = ""
    with suppress(InputError):
        text = model_text(content)
    if is_pandapower(content) and _PANDAPOWER.search(text):
        return read_pandapower(content, source)
    if _MATPOWER.search(text):
        return read_matpower(content, source)
    if is_script(content):
        return read_opendss(read_script(content), source)
    what = "not a format that is read" if content.strip() else "is empty"
    raise InputError.at("", f"{what}; {FEEDER_FORMATS}")
