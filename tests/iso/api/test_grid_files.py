import zlib

import pytest
from pytest import approx

from gridseam.errors import InputError
from gridseam_iso.operation.solving import clear_interval
from gridseam_iso.operation.tasks import Task
from gridseam_iso.store.inputs import Conditions
from tests.iso.api.markets import NOON, grid_file, offer
from tests.iso.psse import raw_text

TWO_AREAS = grid_file({1: 100, 2: 0}, [(1, 200, 50), (2, 200, 10)], [(1, 2, 0)])
DC_LINE = b"mpc.dcline = [1 2 1 0 0 0 0 1 1 -100 100 0 0 0 0 0 0.05];"
GAINING_DC_LINE = b"mpc.dcline = [2 1 1 0 0 0 0 1 1 0 100 0 0 0 0 0 -0.25];"


def test_psse_grid_says_that_it_has_no_costs_and_trades_on_offers(start_iso):
    iso = start_iso()
    assert "no costs" in iso.operator.load_grid(raw_text(35).encode()).notes[0]
    owner = iso.enrolled("plant", "generator")
    iso.operator.register_generator("gen1-G1", "plant", 1)
    owner.post_offers([offer("gen1-G1", (150, 20))])
    assert iso.dispatch() == approx({"gen1-G1": 62})
    assert iso.balances() == {"plant": "1240.00", "@load": "-1240.00"}


def test_upload_of_another_format_is_told_which_are_read(start_iso, tmp_path):
    iso = start_iso()
    for other in b"\x89HDF\r\n\x1a\n\0\0\0", tmp_path:
        with pytest.raises(InputError, match=r"MATPOWER case .* PSS/E .* pandapower JSON"):
            iso.operator.load_grid(other)


def test_new_intervals_gain_no_power_from_a_dc_line(start_iso):
    iso = start_iso(TWO_AREAS + DC_LINE)
    assert iso.operator.clear(NOON).cost == approx(1000)
    with pytest.raises(InputError, match="losses are negative"):
        iso.operator.load_grid(TWO_AREAS + GAINING_DC_LINE)


@pytest.mark.parametrize(("line", "cost"), [(DC_LINE, 950), (GAINING_DC_LINE, 750)])
def test_inputs_that_the_first_release_stored_clear_by_its_rules(line, cost):
    stored = """{"load_scale": 1, "bus_loads_mw": {}, "branch_outages": [], "generator_outages": [],
        "n_minus_1": false, "shortage_price": 1e4, "surplus_price": -1e3, "overload_price": 5e3}"""
    conditions = Conditions.model_validate_json(stored)
    task = Task(NOON, 3600, zlib.compress(TWO_AREAS + line), conditions, [], [], 1, {})
    assert clear_interval(task).report.cost == approx(cost)
