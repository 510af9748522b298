"""Whole scripts, against the engine as it runs the user's own files in order."""

import json
import re
import zlib
from dataclasses import replace

import numpy as np
import pytest

from gridseam.errors import InputError
from gridseam_dso import NodeLoad, read_feeder
from gridseam_dso.network.physics.powerflow import at_firm_load
from tests.dso.network.replay import Replay
from tests.dso.network.test_opendss import BASES, REGULATED, START, assert_agrees

SOLVED = f"{START}{REGULATED}{BASES}Solve\n"
DAY = "New LoadShape.day npts=3 interval=1 mult=[0.3 0.6 0.2]\nBatchEdit Load..* daily=day\n"
LOCK = "Set ControlMode=Off\n"
LINE = "r1=1 x1=2 r0=2 x0=5"
TWO = f"""{START}{REGULATED}
New Vsource.East bus1=plant basekv=12.47 pu=1.02
New Line.east bus1=plant bus2=village {LINE}
New Load.village bus1=village kw=700 pf=0.9
New Line.tie bus1=village bus2=mill {LINE} c1=900 c0=900
"""


@pytest.fixture
def script(tmp_path):
    def write(text):
        (tmp_path / "Master.dss").write_text(text)
        return tmp_path / "Master.dss"

    return write


def notes_of(feeder):
    return "\n".join(feeder.notes)


@pytest.mark.parametrize(
    "then",
    [
        f"{LOCK}Solve",
        "Disable RegControl.regulator",
        "Open Line.spur 1\nSolve\nSet ControlMode=Off\nClose Line.spur 1\nSolve",
        "Load.mill.kw=900\nSolve",
        "Solve loadmult=1.2\nSolve loadmult=0.4 controlmode=off",
        "BatchEdit RegControl..* maxtapchange=0\nBatchEdit Load..* kw=100",
        f"{DAY}Solve mode=daily number=2\n{LOCK}Solve mode=snap",
        "Set Year=4 %Growth=3\nSolve",
        "New GrowthShape.g npts=2 year=[1 3] mult=[1.1 0.95]\nLoad.mill.growth=g\nSolve year=5",
        f"Set LoadMult=0.2\n_InitSnap\n_SolveNoControl\n_SampleControls\n_DoControlActions\n{LOCK}",
        "New Capacitor.c bus1=out kvar=900\nNew CapControl.c capacitor=c element=Line.spur "
        f"type=current onsetting=200 offsetting=100 ctratio=1\nSolve\n{LOCK}",
    ],
)
def test_each_solve_leaves_its_taps_to_the_commands_after_it(script, then):
    path = script(SOLVED + then)
    feeder = read_feeder(path)
    assert_agrees(feeder, Replay(path))
    assert "differs" not in notes_of(feeder)


def test_taps_that_a_script_locks_stay_locked_at_another_load(script):
    path = script(SOLVED + LOCK)
    assert_agrees(read_feeder(path).with_load(0.2), Replay(path, "Set LoadMult=0.2"))


def test_a_given_load_does_not_grow_with_the_year(script):
    path = script(SOLVED + "Solve year=2 %growth=25")
    given = read_feeder(path).with_load(1, [NodeLoad("mill", "", 2.5, 0)])
    assert_agrees(given, Replay(path, "Edit Load.mill kw=2000 kvar=0 vminpu=0.5"))


def test_a_feeder_stored_by_the_first_release_settles_without_the_scripts_solves(script):
    feeder = read_feeder(script(SOLVED + "Disable Load.mill\nSolve"))
    kept = json.loads(zlib.decompress(feeder.script))
    released = {key: kept[key] for key in ("commands", "data", "notes", "files")}
    stored = replace(feeder, script=zlib.compress(json.dumps(released).encode()))
    unsolved = script(f"{START}{REGULATED}{BASES}Disable Load.mill")
    assert_agrees(stored.with_load(0.9), Replay(unsolved, "Set LoadMult=0.9"))
    gap = (
        at_firm_load(stored.with_load(0.9)).voltages_pu
        - at_firm_load(feeder.with_load(0.9)).voltages_pu
    )
    assert np.abs(gap).max() > 0.005


@pytest.mark.parametrize(
    ("then", "note"),
    [
        (f"{DAY}Solve mode=daily number=1", "differs from the script's own last Solve"),
        ("Solve mode=yearly number=9999999", "line 15: the time series is too long"),
        ("Solve mode=faultstudy", "line 15: mode=faultstudy is a study that is not run"),
        ("Set MaxIterations=1 LoadMult=0.5\nSolve", "line 16: this Solve does not converge"),
        ("Set MaxControlIter=1 LoadMult=0.1\nSolve", "line 16: OpenDSS reports: .*Max Control"),
    ],
)
def test_where_the_feeder_is_not_the_scripts_last_solution_a_note_says_so(script, then, note):
    assert re.search(note, notes_of(read_feeder(script(SOLVED + then))))


@pytest.mark.parametrize(
    "fault",
    [
        "New Monitor.m element=Line.mian\n~ mode=1",
        "New EnergyMeter.m element=Line.mian terminal=1",
        "New Sensor.m element=Line.main colour=red",
        "New Fuse.m monitoredobj=Line.mian",
        "New Relay.m monitoredobj=Line.main phasecurve=absent",
        "New LineCode.m r1=much",
        "New LoadShape.m npts=24 mult=(file=absent.csv)\nLoad.mill.yearly=m",
    ],
)
def test_an_error_in_what_changes_nothing_is_a_note(script, fault):
    feeder = read_feeder(script(f"{SOLVED}{fault}\nSolve"))
    assert "line 15: " in notes_of(feeder) and ".m has an error" in notes_of(feeder)
    assert_agrees(feeder, Replay(script(SOLVED)))


@pytest.mark.parametrize(
    "fault",
    [
        "New LineCode.m r1=much\nLine.spur.linecode=m",
        "New LoadShape.m npts=2 mult=(file=absent.csv)\n~ useactual=yes\nLoad.mill.yearly=m",
        "New Fuse.m monitoredobj=Line.supr\n~ state=[open open open]",
        "New EnergyMeter.m element=Line.main peakcurrent=much\nAllocateLoads",
        "New RegControl.m transformer=absent",
    ],
)
def test_an_error_that_could_change_a_flow_is_refused(script, fault):
    with pytest.raises(InputError, match="line 15: "):
        read_feeder(script(SOLVED + fault))


@pytest.mark.parametrize(
    ("body", "node", "phases"),
    [
        (
            "New Line.p bus1=mid bus2=pole.11.12.13 {L}\nNew Load.l bus1=pole.11.12.13",
            "pole",
            "abc",
        ),
        ("New Line.p bus1=mid.3 bus2=pole.7 phases=1 {L}", "pole", "c"),
        (
            "New Line.p bus1=mid.1.2.3.0 bus2=pole.5.6.7.8 phases=4 {L}\n"
            "New Load.l bus1=pole.6.8 phases=1 kv=7.2",
            "pole",
            "abc",
        ),
        (
            "New Line.p bus1=mid bus2=pole {L}\nNew Line.q bus1=mid bus2=pole.4.5.6 {L}\n"
            "New Load.l bus1=pole.4.5.6",
            "pole.4.5.6",
            "abc",
        ),
        (
            "New Transformer.t phases=1 windings=3 buses=[mid.3 house.11.0 house.0.12] "
            "kvs=[7.2 0.12 0.12]\nNew Load.l bus1=house.11.12 phases=1 kv=0.24",
            "house",
            "ab",
        ),
    ],
)
def test_live_conductors_above_three_are_phases(script, body, node, phases):
    path = script(START + body.format(L=LINE) + "\nBatchEdit Load..* kw=200\n" + BASES)
    feeder, dss = read_feeder(path), Replay(path).dss
    ports = feeder.connect(node)
    assert "".join(feeder.ports.phases[port] for port in ports) == phases
    assert not feeder.dead_nodes and "differs" not in notes_of(feeder)
    dss.Circuit.SetActiveBus(node.partition(".")[0])
    volts = dict(zip(dss.Bus.Nodes(), np.array(dss.Bus.PuVoltage()).view(complex), strict=True))
    theirs = [abs(v - volts.get(8, 0)) for number, v in volts.items() if 3 < number != 8]
    assert at_firm_load(feeder).voltages_pu[ports] == pytest.approx(theirs, abs=1e-6)


def test_a_second_circuit_within_one_line_is_said_to_have_no_rating(script):
    both = "1.2.3.4.5.6"
    lines = (
        f"New Line.a phases=6 bus1=mid.1.2.3.1.2.3 bus2=pole.{both}\n"
        f"New Line.b phases=6 bus1=pole.{both} bus2=end.{both} normamps=90\n"
    )
    feeder = read_feeder(script(START + lines + BASES))
    assert "the rating holds only on the first of its circuits: Line.b" in feeder.notes


def test_a_switch_that_ends_on_spare_conductors_adds_no_node(script):
    feeder = read_feeder(script(f"{START}New Line.s bus1=mid bus2=mid.4.5.6 switch=y\n{BASES}"))
    assert (feeder.nodes.names, feeder.notes) == (("source", "mid"), ())


def test_taps_follow_a_load_that_is_given_on_renumbered_conductors(script):
    plain = read_feeder(script(SOLVED))
    high = read_feeder(script(SOLVED.replace("=mill ", "=mill.11.12.13 ")))
    loads = [NodeLoad("mill", "", 3, 1)]
    flows = [at_firm_load(feeder.with_load(0.5, loads)).voltages_pu for feeder in (plain, high)]
    assert flows[1] == pytest.approx(flows[0], abs=1e-9)


@pytest.mark.parametrize("buses", [("s", "s", "s"), ("sa", "sb", "sc")])
def test_a_source_may_be_written_as_one_for_each_phase(script, buses):
    text = ""
    for n, (bus, pu, angle) in enumerate(
        zip(buses, (1.02, 1, 0.97), (0, -121, 118), strict=True), 1
    ):
        kind = "Circuit" if n == 1 else "Vsource"
        text += f"New {kind}.v{n} phases=1 bus1={bus}.{n} basekv=7.2 pu={pu} angle={angle}\n"
        text += f"New Line.l{n} phases=1 bus1={bus}.{n} bus2=town.{n} {LINE}\n"
    path = script(f"{text}New Load.l bus1=town conn=delta kw=900\n{BASES}")
    feeder, replay = read_feeder(path), Replay(path)
    flow = at_firm_load(feeder)
    assert flow.export_mw == pytest.approx(-0.9 - replay.dss.Circuit.Losses()[0] / 1e6, abs=1e-6)
    theirs = [replay.voltage_pu("town", phase) for phase in "abc"]
    assert flow.voltages_pu[feeder.connect("town")] == pytest.approx(theirs, abs=1e-6)


@pytest.mark.parametrize("cut", ["Open Line.tie 1", "Open Line.tie 2", "Disable Line.tie"])
def test_each_substation_gives_a_feeder(script, cut):
    path = script(f"{TWO}{cut}\n{BASES}Solve")
    with pytest.raises(InputError, match=r"--source from: source .*, east \(.*plant\)"):
        read_feeder(path)
    for name, vsource, mw in ("source", "source", 2.4), ("PLANT", "east", 0.7):
        feeder = read_feeder(path, source=name)
        assert feeder.firm_load.real.sum() == pytest.approx(mw)
        assert not feeder.dead_nodes and "differs" not in notes_of(feeder)
        dss = Replay(path, "Set LoadMult=0.3").dss
        dss.Circuit.SetActiveElement(f"Vsource.{vsource}")
        theirs = sum(dss.CktElement.Powers()[:6:2]) / 1e3
        assert at_firm_load(feeder.with_load(0.3)).export_mw == pytest.approx(theirs, abs=2e-6)


def test_a_source_that_is_unknown_or_joined_to_another_is_refused(script):
    with pytest.raises(InputError, match="'west' names none of the model's sources"):
        read_feeder(script(SOLVED), source="west")
    with pytest.raises(InputError, match=r"Vsource.source: .* joined to Vsource.east; open a"):
        read_feeder(script(TWO + BASES), source="east")


def test_source_alone_is_the_file(script):
    assert read_feeder(source=script(SOLVED)).firm_load.real.sum() == pytest.approx(2.4)
