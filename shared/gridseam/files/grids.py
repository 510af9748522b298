"""The formats in which a transmission grid is read, for the service and its client alike."""

import os

from gridseam.errors import InputError
from gridseam.files.text import Source, name_of

GRID_FORMATS = "a MATPOWER case (.m or .mat), a PSS/E .raw file, or pandapower JSON"


def other_format(what: str = "this file") -> str:
    return f"{what} is not a grid that gridseam reads; give {GRID_FORMATS}"


def refuse_folder(source: Source) -> None:
    if not isinstance(source, bytes) and os.path.isdir(source):  # noqa: PTH112  Path's can raise.
        raise InputError.at("", other_format("a folder"), name_of(source))
