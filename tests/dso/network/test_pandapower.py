import copy
from functools import cache

import numpy as np
import pandapower
import pandapower.networks
import pytest

from gridseam.errors import InputError
from gridseam_dso import read_feeder
from gridseam_dso.network.physics.powerflow import at_firm_load

# pandapower says this of the networks that it ships.
pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")


def as_feeder(net, source=None):
    return read_feeder(pandapower.to_json(net).encode(), source=source)


def assert_as_pandapower(net, *feeders):
    pandapower.runpp(net, numba=False)
    flows = [at_firm_load(feeder) for feeder in feeders]
    for index, voltage in net.res_bus.vm_pu.dropna().items():
        (own,) = (n for n, feeder in enumerate(feeders) if str(index) in feeder.nodes.index)
        found = flows[own].voltages_pu[feeders[own].connect(str(index))]
        assert found == pytest.approx(voltage, abs=1e-7)
    bought = net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[net.gen.slack].sum()
    assert sum(flow.export_mw for flow in flows) == pytest.approx(-bought, abs=1e-6)


def assert_as_runpp_3ph(net):
    feeder = as_feeder(net)
    voltages = at_firm_load(feeder).voltages_pu
    pandapower.runpp_3ph(net, numba=False)
    for index, *expected in net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].itertuples():
        assert voltages[feeder.connect(str(index))] == pytest.approx(expected, abs=1e-5)
    assert not any("coupled" in note for note in feeder.notes)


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
    assert_as_pandapower(net, feeder)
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
    assert "because line.0 has no r0_ohm_per_km" in feeder.notes[0]
    assert "asymmetric_load.0" in feeder.notes[0]


@pytest.mark.parametrize(
    ("group", "shift"),
    [("Dyn", 150), ("YNyn", 0), pytest.param("Yzn", 330, marks=pytest.mark.long)],
)
def test_zero_sequence_data_couple_the_phases_as_in_runpp_3ph(group, shift):
    net = pandapower.create_empty_network(sn_mva=3)
    pandapower.create_buses(net, 4, [20, 20, 0.4, 0.4])
    pandapower.create_ext_grid(net, 0, 1.02, s_sc_max_mva=9, rx_max=0.2, x0x_max=3, r0x0_max=0.4)
    zero = {"r0_ohm_per_km": 0.9, "x0_ohm_per_km": 0.4, "c0_nf_per_km": 150}
    for start, km in (0, 30), (2, 0.2):
        pandapower.create_line_from_parameters(net, start, start + 1, km, 0.2, 0.1, 250, 1, **zero)
    zero = {"vk0_percent": 5, "vkr0_percent": 1, "mag0_percent": 900, "si0_hv_partial": 0.9}
    pandapower.create_transformer_from_parameters(
        net, 1, 2, 0.4, 20.5, 0.4, 1, 4, 0, 0, shift, vector_group=group, mag0_rx=0, **zero
    )
    pandapower.create_asymmetric_load(net, 3, 0.04, 0.01, 0.002, 0.01)
    pandapower.create_asymmetric_load(net, 1, 0.3, type="delta")
    pandapower.create_asymmetric_sgen(net, 3, p_c_mw=0.01)
    pandapower.create_load(net, 3, 0.03, 0.01, type="delta")
    assert_as_runpp_3ph(net)


@pytest.mark.long
def test_the_european_low_voltage_feeder_is_as_in_runpp_3ph():
    assert_as_runpp_3ph(pandapower.networks.ieee_european_lv_asymmetric())


def test_each_substation_gives_a_feeder_and_a_slack_generator_is_one():
    net = town()
    pandapower.create_gen(net, 11, 7, vm_pu=1.01, slack=True, name="North")
    net.line.loc[2, "in_service"] = True
    pandapower.create_switch(net, 7, 2, "l", closed=False)
    with pytest.raises(InputError, match=r"--source from: ext_grid.0 \(3\), gen.0 \(North, 11\)"):
        as_feeder(net)
    feeders = as_feeder(net, "ext_grid.0"), as_feeder(net, "north")
    assert_as_pandapower(net, *feeders)
    assert [feeder.dead_nodes for feeder in feeders] == [(), ()]


@pytest.mark.long
def test_oberrhein_is_two_feeders():
    net = pandapower.networks.mv_oberrhein()
    assert_as_pandapower(net, *(as_feeder(net, str(bus)) for bus in net.ext_grid.bus))


def test_the_files_own_options_are_applied_or_named():
    net = town()
    net.line[["temperature_degree_celsius", "alpha"]] = 80.0, 0.004
    pandapower.set_user_pf_options(
        net,
        consider_line_temperature=np.True_,
        trafo_model="pi",
        switch_rx_ratio=0.5,
        trafo3w_losses="star",
        neglect_open_switch_branches=True,
        voltage_depend_loads=False,
        enforce_q_lims=True,
        max_iteration=20,
    )
    feeder = as_feeder(net)
    assert_as_pandapower(net, feeder)
    assert [note for note in feeder.notes if "options" in note] == [
        "not applied: user_pf_options enforce_q_lims=True"
    ]


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda net: pandapower.create_ext_grid(net, 8), "ext_grid.0 is connected to ext_grid.1"),
        (lambda net: pandapower.create_dcline(net, 5, 7, 1, 0, 0, 1, 1), "dcline.0: this kind"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(add, cause):
    net = town()
    add(net)
    with pytest.raises(InputError, match=cause):
        as_feeder(net, "ext_grid.0")
