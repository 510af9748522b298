"""OpenDSS's devices and settings, against the engine itself and against figures worked by hand."""

import re

import numpy as np
import pytest

from gridseam.errors import InputError
from gridseam_dso import read_feeder
from gridseam_dso.network.loads import NodeLoad
from gridseam_dso.network.physics.linearisation import FeederLimits
from gridseam_dso.network.physics.powerflow import at_firm_load
from gridseam_dso.network.physics.report import report
from tests.dso.network.replay import MODELS, Replay, models, read_once, voltage_gap

START = """
New Circuit.test bus1=source basekv=12.47 r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6
New Line.main bus1=source bus2=mid r1=0.3 x1=0.6 r0=0.7 x0=1.9 c1=0 c0=0
"""
BASES = "Set VoltageBases=[12.47 4.16 0.48 0.208]\nCalcVoltageBases\n"
CENTRE_TAP = """
New Transformer.pole phases=1 windings=3 buses=[mid.3 house.1.0 house.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.3 ppm=0
New Load.lamp bus1=house.1 phases=1 kv=0.12 kw=4 pf=1
New Load.oven bus1=house.1.2 phases=1 kv=0.24 kw=9 pf=1
"""
REGULATED = """
New Line.long bus1=mid bus2=far r1=2 x1=4 r0=4 x0=9
New Transformer.regulator buses=[far out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
New RegControl.regulator transformer=regulator winding=2 vreg=122 band=1 ptratio=60
New Load.town bus1=out kv=12.47 kw=1500 pf=0.9
New Line.spur bus1=out bus2=mill r1=1 x1=1
New Load.mill bus1=mill kv=12.47 kw=1000 pf=0.9
New Generator.hydro bus1=out kw=100 pf=1
"""
LOAD = "New Load.end bus1=end kw=300 pf=0.9"
DEVICES = {
    "centre tap": CENTRE_TAP,
    "series reactor": f"New Reactor.r bus1=mid bus2=end r=0.1 x=4\n{LOAD}",
    "series capacitor": f"New Capacitor.c bus1=mid bus2=end kv=0.4 kvar=90\n{LOAD}",
    "loop": f"New Line.a bus1=mid bus2=end\nNew Line.b bus1=source bus2=end length=9\n{LOAD}",
    "one phase open": (
        f"New Line.a bus1=mid bus2=end\nNew Line.b bus1=mid bus2=end\nOpen Line.b 2 1\n{LOAD}"
    ),
    "delta and loose wye capacitors": (
        "New Capacitor.d bus1=mid conn=delta kvar=600\n"
        "New Capacitor.y bus1=mid bus2=mid.4.4.4 kvar=600\nNew Reactor.r bus1=mid kvar=300"
    ),
    "wye-delta with a loose star": (
        "New Transformer.t buses=[mid.1.2.3.4 end] conns=[wye delta] kvs=[12.47 4.16]\n"
        "New Load.l bus1=end.1.2 phases=1 kv=4.16 kw=200"
    ),
    "open wye, open delta": (
        "New Transformer.a phases=1 buses=[mid.1 end.1.2] kvs=[7.2 4.16]\n"
        f"New Transformer.b phases=1 buses=[mid.2 end.2.3] kvs=[7.2 4.16]\n"
        f"{LOAD} kv=4.16 conn=delta"
    ),
    "step up, lead": (
        "New Transformer.t buses=[end mid] conns=[delta wye] kvs=[4.16 12.47] leadlag=lead\n"
        f"{LOAD} kv=4.16 conn=delta"
    ),
    "neutral impedance": (
        "New Transformer.t buses=[mid end.1.2.3.4] conns=[delta wye] kvs=[12.47 4.16]\n"
        "~ wdg=2 rneut=2 xneut=1\nNew Load.l bus1=end.1 phases=1 kv=2.4 kw=60"
    ),
    "three windings": (
        "New Transformer.t windings=3 buses=[mid end third] conns=[wye wye delta] %imag=1\n"
        f"~ kvs=[12.47 4.16 0.48] taps=[1 1.02 1] %noloadloss=0.3\n{LOAD} kv=4.16"
    ),
    "autotransformer": (
        f"New AutoTrans.t buses=[mid end] conns=[series wye] kvs=[12.47 4.16] xhx=5\n{LOAD} kv=4.16"
    ),
    "generator, PV and storage": (
        "New Generator.g bus1=mid kw=400 pf=0.9 vmaxpu=0.99\nNew PVSystem.p bus1=mid pmpp=300\n"
        "New Storage.s bus1=mid.2 phases=1 kv=7.2 kwrated=80 state=discharging"
    ),
    "load multiplier": (
        "New Load.a bus1=mid kw=900\nNew Load.b bus1=mid kw=700 status=fixed\n"
        "New Load.c bus1=mid kw=500 model=6\nSolve loadmult=0.5"
    ),
}


@pytest.fixture
def master(tmp_path):
    def write(body, start=START, bases=BASES):
        path = tmp_path / "Master.dss"
        path.write_text(f"{start}{body}\n{bases}")
        return path

    return write


def assert_agrees(feeder, replay):
    flow = at_firm_load(feeder)
    assert voltage_gap(feeder, flow.voltages_pu, replay) < 1e-6
    assert flow.export_mw == pytest.approx(replay.export_mw, abs=2e-6)


def by_phase(feeder):
    return [1e3 * complex(it.mw, it.mvar) for it in report(feeder, FeederLimits()).load_by_phase]


@pytest.mark.parametrize("name", models("ckt5", "ieee8500"))
def test_the_ac_power_flow_is_the_engines_on_every_public_model(public_models, name):
    assert_agrees(read_once(public_models / MODELS[name]), Replay(public_models / MODELS[name]))


@pytest.mark.parametrize("device", DEVICES)
def test_each_device_is_modelled_as_the_engine_models_it(master, device):
    path = master(DEVICES[device])
    feeder = read_feeder(path)
    assert_agrees(feeder, Replay(path))
    assert not feeder.dead_nodes
    assert report(feeder, FeederLimits()).voltage_error_pu < 2e-3


@pytest.mark.parametrize("model", range(1, 9))
def test_each_load_model_follows_the_voltage_within_and_outside_its_band(master, model):
    # The rated voltages put these loads at about 1.2, 1, 0.8 and 0.4 of theirs. Models 6 and 7 are
    # followed only down to Vlowpu, as the manual says.
    rated = [10.4, 12.2, 15.6] + [31] * (model not in (6, 7))
    path = master(
        "".join(
            f"New Load.l{number} bus1=mid kv={kv} kw=400 kvar=300 model={model} cvrwatts=0.7 "
            "zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0]\n"
            for number, kv in enumerate(rated)
        )
    )
    assert_agrees(read_feeder(path), Replay(path))


def test_a_load_between_two_phases_splits_its_power(master):
    feeder = read_feeder(master("New Load.l bus1=mid.2.3 phases=1 conn=delta kw=230 pf=1"))
    assert by_phase(feeder) == pytest.approx([0, 115 - 66.4j, 115 + 66.4j], abs=0.02)


def test_a_load_behind_a_delta_wye_transformer_splits_as_in_the_engine(master):
    path = master(
        "New Transformer.t buses=[mid end] conns=[delta wye] kvs=[12.47 0.48] xhl=0.01 %rs=[0 0]\n"
        "New Load.l bus1=end.1 phases=1 kv=0.277 kw=50 pf=0.9"
    )
    dss = Replay(path).dss
    dss.Circuit.SetActiveElement("Line.main")
    theirs = np.array(dss.CktElement.Powers()).view(complex)[:3]
    assert by_phase(read_feeder(path)) == pytest.approx(theirs, abs=0.03)


def test_all_load_behind_a_centre_tap_is_on_its_primary_phase(master):
    assert np.real(by_phase(read_feeder(master(CENTRE_TAP)))) == pytest.approx([0, 0, 13], abs=1e-9)


@pytest.mark.parametrize("cut", ["Open Line.switch 1", "Open Line.switch 2", "Disable Line.switch"])
def test_what_lies_behind_an_open_or_disabled_switch_is_reported_and_not_served(master, cut):
    body = f"New Line.switch bus1=mid bus2=end switch=yes\n{LOAD}\nNew Load.mid bus1=mid kw=50\n"
    feeder = read_feeder(master(body + cut))
    assert feeder.firm_load.real.sum() == pytest.approx(0.05)
    assert feeder.notes == ("no path to the source, so left out with any load: end",)
    with pytest.raises(InputError, match="node 'END' has no path to the source"):
        feeder.connect("END")


def test_only_stated_ratings_count(master):
    feeder = read_feeder(
        master(
            "New LineCode.plain\nNew LineCode.rated normamps=400\n"
            "New Line.plain bus1=mid bus2=a linecode=plain\n"
            "New Line.coded bus1=mid bus2=b linecode=rated\n"
            "New Line.own bus1=mid bus2=c linecode=plain\n~ normamps=400\n"
            "New Transformer.plain buses=[mid d] kvs=[12.47 0.48]\n"
            "New Transformer.rated buses=[mid e] kvs=[12.47 0.48] kvas=[1000 1000]\n"
            "New Transformer.normal buses=[mid f] kvs=[12.47 0.48] kvas=[500 500] normhkva=600"
        )
    )
    amps_400 = 0.4 * 12.47 / 3**0.5
    expected = [np.inf, np.inf, amps_400, amps_400, np.inf, 1 / 3, 0.2]
    assert feeder.branches.rating_mva == pytest.approx(expected)


def test_taps_follow_the_intervals_load(master):
    path = master(REGULATED)
    feeder = read_feeder(path)
    light = feeder.with_load(0.2)
    assert light.network is not feeder.network
    assert_agrees(light, Replay(path, "Set LoadMult=0.2"))
    assert feeder.with_load(1.001).network is feeder.network


def test_taps_follow_given_loads_and_outages(master):
    path = master(REGULATED)
    feeder = read_feeder(path)
    given = feeder.with_load(0.5, [NodeLoad("mill", "", 3, 1)])
    edit = "Edit Load.mill kw=3000 kvar=1000 status=fixed vminpu=0.5"
    assert_agrees(given, Replay(path, "Set LoadMult=0.5", edit))
    cut = feeder.without(["line.SPUR"])
    assert cut.dead_nodes == ("mill",)
    assert_agrees(cut, Replay(path, "Open Line.spur 1"))
    assert_agrees(cut.with_load(2), Replay(path, "Open Line.spur 1", "Set LoadMult=2"))


@pytest.mark.parametrize("bases", ["", "Set VoltageBases=[12.47]\nCalcVoltageBases"])
def test_missing_voltage_bases_are_derived(master, bases):
    feeder = read_feeder(master(CENTRE_TAP, bases=bases))
    assert feeder.nodes.base_kv == pytest.approx([7.2, 7.2, 0.12], rel=1e-3)
    assert "voltage bases were missing" in feeder.notes[0]


def test_a_wrong_voltage_base_is_reported(master):
    feeder = read_feeder(master("", bases=BASES + "SetkVBase bus=mid kVLL=7.2"))
    assert feeder.notes[0].endswith("check 'Set VoltageBases': mid")


def test_the_files_own_voltage_limits_are_kept(master):
    feeder = read_feeder(master("Set NormVminpu=0.9 normvmax=1.1"))
    assert (feeder.nodes.vmin[1], feeder.nodes.vmax[1]) == (0.9, 1.1)


def test_an_ungrounded_feeder_is_line_to_line(public_models):
    feeder = read_once(public_models / MODELS["ieee37"])
    assert [feeder.ports.phases[port] for port in feeder.connect("701")] == ["a-b", "b-c", "c-a"]
    with pytest.raises(InputError, match="is ungrounded and has a-b, b-c, c-a"):
        feeder.connect("701", "a")


def test_a_model_whose_voltages_are_all_zero_is_refused_with_the_cause(public_models):
    with pytest.raises(InputError, match=r"every voltage is zero.*DefaultBaseFrequency"):
        read_feeder(public_models / "lv-four-wire" / "Master.dss")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("New Isource.i bus1=mid amps=5", "Isource.i: this kind of element is not modelled"),
        ("New Vsource.other bus1=mid basekv=12.47", "Vsource.other: a feeder has one source"),
        ("New Load.l bus1=mid kv=0 kw=5", "not numbers|kV"),
        ("New Line.l bus1=mid bus2=end r1=nan", r'Line "l"|Line\.l'),
        ("New Line.l bus1=mid bus2=end linecode=absent", "line 4: .*absent"),
        ("New Line.l bus1=mid bus2=end.-1", "Line.l: its node numbers"),
        ("New Load.lost bus1=mdi conn=delta kv=12.47 kw=300 pf=0.9", "Load.lost: has no path"),
        ("Nwe Line.l", "line 4: 'Nwe' is not an OpenDSS command"),
        ("Set CktModel=Positive", "positive-sequence"),
    ],
)
def test_what_cannot_be_modelled_is_refused_with_its_place(master, body, cause):
    with pytest.raises(InputError, match=cause):
        read_feeder(master(body))


@pytest.mark.parametrize(
    ("body", "note"),
    [
        ("New Generator.g bus1=mid kw=50 model=7", "held at the kW and kvar.*Generator.g"),
        ("New Load.l bus1=mid.1.2.3.4 rneut=5", "neutral impedance is left out: Load.l"),
        (DEVICES["three windings"], "shunt conductance draw 2.88"),
        ("Solve mode=yearly number=8760", "ends in yearly mode, but firm load is without"),
    ],
)
def test_what_is_simplified_is_reported_by_name(master, body, note):
    assert any(re.search(note, each) for each in read_feeder(master(body)).notes)
