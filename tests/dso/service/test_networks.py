"""What an upload of an OpenDSS model gives."""

import pytest

from gridseam.errors import InputError
from tests.dso.network.test_opendss import BASES, CENTRE_TAP
from tests.dso.network.test_opendss_scripts import TWO


def test_each_substation_of_one_upload_is_registered_as_a_feeder(start, tmp_path):
    (tmp_path / "homes.txt").write_text(CENTRE_TAP)
    master = tmp_path / "Master.txt"
    master.write_text(f"{TWO}Redirect homes.txt\nOpen Line.tie 1\n{BASES}")
    operator = start.dso().operator
    with pytest.raises(InputError, match="the model has 2 sources"):
        operator.upload_network(master)
    assert operator.upload_network(master, "east").firm_load_mw == pytest.approx(0.7)
    operator.register_feeder("west", master, 2, source="source")
    fed_by = {node.name: node.primary_phase for node in operator.feeder_map("west").nodes}
    assert fed_by == dict.fromkeys(["source", "mid", "far", "out", "mill"]) | {"house": "c"}
