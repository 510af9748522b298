"""What an upload of an OpenDSS model gives."""

import pytest

from gridseam.errors import InputError
from tests.dso.market.test_live import REGULATED
from tests.dso.network.test_opendss import BASES, CENTRE_TAP
from tests.dso.network.test_opendss_scripts import TWO
from tests.dso.service.markets import grid_at, offer, resource
from tests.iso.api.markets import NOON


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


def test_live_controls_are_recommended_then_frozen_traded_and_replayed(start, tmp_path):
    (master := tmp_path / "Master.dss").write_text(REGULATED)
    dso = start.linked(grid_at(40))
    operator = dso.operator
    registered = operator.register_feeder("north", master, 2)
    assert registered.controls == "held"
    assert "the ac model with live controls is recommended" in registered.warnings[0]
    assert not operator.change_feeder("north", model="ac", controls="live").warnings
    acme = dso.enrolled("acme")
    operator.register_resources([resource("engine", "mill")])
    acme.post_offers([offer("engine", (4, 20))], NOON)
    assert 0.5 < dso.trade()["engine"].injection_mw < 4
    operator.change_feeder("north", controls="held")
    check = operator.feeder_interval(NOON, "north").dispatch.ac_check
    assert (check.controls, check.passed, check.live.state) == ("live", True, "settled")
    lowest = min(each.pu for each in operator.power_flow(NOON, "north").voltages)
    assert lowest == pytest.approx(check.live.lowest_voltage_pu)
    assert operator.replay(NOON).matches
    page = dso.http.get(
        "/console/pages/market", params={"feeder": "north", "interval": NOON.isoformat()}
    )
    assert "Live controls move RegControl.reg" in page.text
    assert 'name="controls"' in dso.http.get("/console/pages/feeders").text
