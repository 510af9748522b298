"""From a grid file to a `Grid`."""

import numpy as np

from gridseam.errors import InputError
from gridseam.files.matpower import read_case
from gridseam.files.pandapower import is_pandapower, read_network
from gridseam.files.text import Source, name_of, read_bytes
from gridseam_iso.network.from_matpower import from_matpower
from gridseam_iso.network.from_pandapower import from_pandapower
from gridseam_iso.network.grid import Grid
from gridseam_iso.network.magnitudes import check_losses, check_magnitudes


def read_grid(source: Source) -> Grid:
    """Read a MATPOWER case or a pandapower JSON file, from its path or its content."""
    try:
        grid = convert_grid(read_bytes(source))
        check_losses(grid)
    except InputError as error:
        raise error.within(name_of(source)) from None
    return grid


def convert_grid(data: bytes) -> Grid:
    # What overflows on the way is refused by its size.
    with np.errstate(all="ignore"):
        if is_pandapower(data):
            grid = from_pandapower(read_network(data))
        else:
            grid = from_matpower(read_case(data))
        check_magnitudes(grid)
    return grid
