from gridseam.errors import InputError
from gridseam_dso.network.feeder import Feeder


def read_pandapower(content: bytes) -> Feeder:
    raise InputError.at("", "pandapower feeders are not read yet")
