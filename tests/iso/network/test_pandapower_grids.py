import json
import sys

import pandapower as pp
import pandapower.networks
import pytest
from pytest import approx

from gridseam.errors import InputError
from gridseam_iso import Rules, clear, read_grid

pytestmark = pytest.mark.filterwarnings("ignore")


def grid_of(network):
    return read_grid(pp.to_json(network).encode())


def two_buses():
    network = pp.create_empty_network()
    pp.create_buses(network, 2, 110, index=[7, 3])
    pp.create_line_from_parameters(network, 7, 3, 10, 0.1, 0.4, 0, 0.2, max_loading_percent=100)
    pp.create_ext_grid(network, 7)
    pp.create_poly_cost(network, 0, "ext_grid", 10)
    pp.create_load(network, 3, 30)
    return network


def test_cost_and_prices_are_those_of_pandapowers_own_optimiser():
    network = pandapower.networks.case5()
    result = clear(grid_of(network))
    pp.rundcopp(network, numba=False)
    assert result.cost == approx(network.res_cost)
    assert result.lmp == approx(network.res_bus.lam_p.to_numpy())


@pytest.mark.long
def test_flows_through_switches_and_three_windings_are_pandapowers():
    network = pandapower.networks.example_multivoltage()
    pp.create_poly_cost(network, 0, "ext_grid", 10)
    network.gen["controllable"] = False
    result = clear(grid_of(network))
    pp.rundcpp(network, numba=False)
    flows = dict(zip(result.grid.branches.names, result.flows_mw, strict=True))
    lines = [flows[f"line{index}"] for index in network.line.index]
    assert lines == approx(network.res_line.p_from_mw.to_numpy(), abs=1e-6)
    assert flows["trafo3w0.hv"] == approx(network.res_trafo3w.p_hv_mw[0])


def test_bus_that_only_a_coupler_reaches_keeps_its_number_and_load():
    network = pp.create_empty_network()
    pp.create_buses(network, 3, 110, index=[9, 7, 3])
    pp.create_switch(network, 9, 3, "b")
    pp.create_line_from_parameters(network, 7, 3, 10, 0.1, 0.4, 0, 1)
    pp.create_ext_grid(network, 7)
    pp.create_poly_cost(network, 0, "ext_grid", 10)
    pp.create_loads(network, [9, 3], [5, 30])
    result = clear(grid_of(network))
    assert [*result.grid.load_mw, *result.flows_mw] == approx([5, 0, 30, 35, -5])


def test_controllable_load_buys_up_to_the_rating_and_a_dead_bus_is_left_out():
    network = two_buses()
    pp.create_load(network, 3, 0, controllable=True, min_p_mw=0, max_p_mw=50)
    pp.create_pwl_cost(network, 1, "load", [[0, 5, -60], [5, 50, -25]])
    pp.create_load(network, pp.create_bus(network, 110, in_service=False), 9)
    result = clear(grid_of(network))
    rating = 3**0.5 * 110 * 0.2
    assert [*result.mw, *result.lmp] == approx([rating, 30 - rating, 10, 25, 0])


def double_circuit():
    """Each circuit carries 100 MW, from power at 10 $/MWh to 150 MW of load with its own at 50."""
    network = two_buses()
    network.line[["parallel", "max_i_ka"]] = 2, 100 / 110 / 3**0.5
    network.load["p_mw"] = 150.0
    pp.create_poly_cost(network, pp.create_gen(network, 3, 0, min_p_mw=0, max_p_mw=300), "gen", 50)
    return network


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_n_1_loses_one_circuit_of_a_double_line():
    grid = grid_of(double_circuit())
    result = clear(grid, rules=Rules(n_1=True))
    assert [result.cost, *result.lmp] == approx([3500, 10, 50])
    (limit,) = result.binding_limits
    assert (limit.flow_mw, limit.limit_mw, limit.shadow_price) == approx((100, 100, 40))
    assert (limit.name, result.splitting_outages) == ("line0 after losing line0", ())
    assert clear(grid.as_first_released(), rules=Rules(n_1=True)).cost == approx(1500)


@pytest.mark.parametrize("own_mw", [300.0, pytest.param(5.0, marks=pytest.mark.long)])
@pytest.mark.parametrize("other_ka", [pytest.param(0.1, marks=pytest.mark.long), 0.9])
def test_circuits_in_a_mesh_clear_as_if_each_were_a_line(other_ka, own_mw):
    network = double_circuit()
    network.line[["parallel", "max_i_ka"]] = 3, 0.2
    network.gen["max_p_mw"] = own_mw
    pp.create_line_from_parameters(network, 7, 3, 25, 0, 0.4, 0, other_ka, max_loading_percent=100)
    together = clear(grid_of(network), rules=Rules(n_1=True))
    network.line = network.line.loc[[0, 0, 0, 1]].reset_index(drop=True).assign(parallel=1)
    apart = clear(grid_of(network), rules=Rules(n_1=True))
    assert together.mw == approx(apart.mw)
    assert bool(together.overloads) == bool(apart.overloads) == (own_mw == 5)


def test_file_cannot_name_a_module_to_import_and_its_controller_is_reported():
    document = json.loads(pp.to_json(two_buses()))
    named = {"_module": "this", "_class": "s", "_object": "{}"}
    table = {"columns": ["object", "in_service"], "index": [0], "data": [[named, True]]}
    document["_object"] |= {"extra": named}
    document["_object"]["controller"]["_object"] = json.dumps(table)
    assert read_grid(json.dumps(document).encode("utf-16")).notes == ("controller 0: not modelled",)
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("load", "bus", 99, "load 0: there is no bus 99"),
        ("line", "x_ohm_per_km", float("nan"), "line0: its reactance"),
        ("poly_cost", "cp2_eur_per_mw2", -1.0, "ext_grid 0: .*not convex"),
        ("line", "length_km", "far", "pandapower cannot use"),
    ],
)
def test_bad_network_is_refused_with_its_cause(table, column, value, cause):
    network = two_buses()
    network[table][column] = value
    with pytest.raises(InputError, match=cause):
        grid_of(network)


@pytest.mark.parametrize("text", ["{", "{}", '{"_class": "pandapowerNet", "_object": 3}'])
def test_other_json_is_refused(text):
    with pytest.raises(InputError, match=r"JSON|pandapower"):
        read_grid(text.encode())
