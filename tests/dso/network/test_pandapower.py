import copy
from functools import cache

import numpy as np
import pandapower
import pandapower.networks
import pytest

from gridseam.errors import InputError
from gridseam_dso import read_feeder
from gridseam_dso.network.powerflow import at_firm_load


def as_feeder(net):
    return read_feeder(pandapower.to_json(net).encode())


def town():
    return copy.deepcopy(_town())


@cache
def _town():
    """Taps, a three-winding transformer, switches of each kind, and each kind of load."""
    net = pandapower.create_empty_network(sn_mva=7)
    for index, kv in {3: 110, 5: 20, 6: 20, 7: 20, 8: 10, 9: 0.4, 10: 20, 11: 20}.items():
        pandapower.create_bus(net, kv, index=index, geodata=(index, 1))
    pandapower.create_ext_grid(net, 3, vm_pu=1.02)
    pandapower.create_transformer3w(net, 3, 5, 8, "63/25/38 MVA 110/20/10 kV", tap_pos=-1)
    pandapower.create_switch(net, 5, 6, "b")
    pandapower.create_switch(net, 7, 10, "b", z_ohm=0.1)
    cable = "NA2XS2Y 1x95 RM/25 12/20 kV"
    pandapower.create_line(net, 6, 7, 4, cable, parallel=2)
    pandapower.create_switch(net, 10, pandapower.create_line(net, 5, 10, 3, cable), "l", False)
    pandapower.create_line(net, 7, 11, 1, cable, in_service=False)
    pandapower.create_transformer(net, 7, 9, "0.63 MVA 20/0.4 kV", tap_pos=1)
    pandapower.create_load(net, 9, 0.4, 0.1, const_z_p_percent=30, const_i_q_percent=50)
    pandapower.create_load(net, 10, 3, 1, scaling=0.8)
    pandapower.create_load(net, 11, 1)
    pandapower.create_sgen(net, 7, 0.5, 0.1)
    pandapower.create_storage(net, 8, 0.2, 1)
    pandapower.create_motor(net, 8, 1, 0.9)
    pandapower.create_ward(net, 6, 0.1, 0.1, 0.2, 0.1)
    pandapower.create_shunt(net, 10, -0.6, 0.01)
    return net


@pytest.mark.parametrize(
    "make",
    [town, pytest.param(pandapower.networks.create_cigre_network_lv, marks=pytest.mark.long)],
)
def test_the_power_flow_is_pandapowers_own(make):
    net = make()
    feeder = as_feeder(net)
    flow = at_firm_load(feeder)
    pandapower.runpp(net, numba=False)
    for index, voltage in net.res_bus.vm_pu.dropna().items():
        assert flow.voltages_pu[feeder.connect(str(index))] == pytest.approx(voltage, abs=1e-7)
    assert flow.export_mw == pytest.approx(-net.res_ext_grid.p_mw.sum(), abs=1e-6)
    line = net.res_line.iloc[0]
    loading = line.i_from_ka / line.i_ka * line.loading_percent / 100
    assert flow.loadings[feeder.find_branches(["line.0"])] == pytest.approx(loading, abs=1e-6)


def test_coordinates_and_a_bus_that_is_cut_off_are_kept():
    feeder = as_feeder(town())
    assert feeder.nodes.x[feeder.nodes.index["9"]] == 9
    assert feeder.dead_nodes == ("11",)


def test_an_asymmetric_load_stands_on_its_phases_and_is_reported():
    net = town()
    pandapower.create_asymmetric_load(net, 5, p_b_mw=0.3)
    feeder = as_feeder(net)
    assert np.diff(feeder.firm_load[feeder.connect("5")].real) == pytest.approx([0.3, -0.3])
    assert any("asymmetric_load.0" in note for note in feeder.notes)


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda net: pandapower.create_ext_grid(net, 8), "ext_grid: a feeder has one"),
        (lambda net: pandapower.create_dcline(net, 5, 7, 1, 0, 0, 1, 1), "dcline.0: this kind"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(add, cause):
    net = town()
    add(net)
    with pytest.raises(InputError, match=cause):
        as_feeder(net)
