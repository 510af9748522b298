"""Reads a feeder from whichever kind of file its engineer has."""

from gridseam.errors import InputError
from gridseam.files.text import Source, name_of, read_bytes
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.matpower import read_matpower


def read_feeder(source: Source) -> Feeder:
    try:
        return read_matpower(read_bytes(source))
    except InputError as error:
        raise error.within(name_of(source)) from None
