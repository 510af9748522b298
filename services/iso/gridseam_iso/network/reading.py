"""From a grid file to a `Grid`. The content shows the format, since an upload has no name."""

import re

import numpy as np

from gridseam.errors import InputError
from gridseam.files.grids import other_format, refuse_folder
from gridseam.files.matpower import is_mat_file, read_case
from gridseam.files.pandapower import is_pandapower, read_network
from gridseam.files.psse import is_raw, read_raw
from gridseam.files.text import Source, decode, name_of, read_bytes
from gridseam_iso.network.from_matpower import from_matpower
from gridseam_iso.network.from_pandapower import from_pandapower
from gridseam_iso.network.from_psse import from_psse
from gridseam_iso.network.grid import Grid
from gridseam_iso.network.magnitudes import check_losses, check_magnitudes

_MATPOWER = re.compile(r"baseMVA[ \t]*+(?:=|\.\.\.)|mpc\.(?:bus|gen|branch|version)\b")


def read_grid(source: Source) -> Grid:
    """Read a MATPOWER case, a PSS/E `.raw` file or pandapower JSON, from its path or content."""
    refuse_folder(source)
    try:
        grid = convert_grid(read_bytes(source))
        check_losses(grid)
    except InputError as error:
        raise error.within(name_of(source)) from None
    return grid


def convert_grid(data: bytes) -> Grid:
    """As `read_grid`, but it takes every file that any release has stored."""
    # What overflows on the way is refused by its size.
    with np.errstate(all="ignore"):
        grid = _by_format(data)
        check_magnitudes(grid)
    return grid


def _by_format(data: bytes) -> Grid:
    if is_mat_file(data):
        return from_matpower(read_case(data))
    try:
        text = decode(data).text
    except InputError as error:
        raise InputError.at("", other_format(f"this file ({error.faults[0].cause})")) from None
    if is_pandapower(data):
        if "pandapowerNet" in text:
            return from_pandapower(read_network(data))
    elif is_raw(text):
        return from_psse(read_raw(text))
    elif _MATPOWER.search(text):
        return from_matpower(read_case(data))
    raise InputError.at("", other_format())
