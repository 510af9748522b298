import pickle

import numpy as np
import pytest

from gridseam.errors import InputError
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.loads import NodeLoad
from gridseam_dso.network.physics.powerflow import at_firm_load
from tests.dso.network.radial import Line, radial_feeder


@pytest.fixture(scope="module")
def feeder():
    lines = [Line("Source", "Mill", 1 + 1j), Line("Mill", "Farm", 2 + 1j, "ac")]
    loads = [NodeLoad("Mill", "", 0.9, 0.3), NodeLoad("Farm", "a-c", 0.2, 0.1)]
    return radial_feeder(lines, loads)


def loads(feeder):
    ports = feeder.ports
    return {
        f"{ports.nodes[port]}.{ports.phases[port]}": pytest.approx(feeder.firm_load[port])
        for port in np.flatnonzero(feeder.firm_load)
    }


@pytest.mark.parametrize(
    ("node", "phases", "labels"),
    [
        ("mill", "", "a b c"),
        (" FARM ", "", "a c"),
        ("mill", "CA", "a c"),
        ("mill", "b-a", "a-b"),
        ("mill", "a-b-c", "a-b b-c c-a"),
    ],
)
def test_a_resource_connects_to_the_phases_that_it_names(feeder, node, phases, labels):
    assert [feeder.ports.phases[port] for port in feeder.connect(node, phases)] == labels.split()


@pytest.mark.parametrize(
    ("node", "phases", "message"),
    [
        ("Mil", "", "node: the feeder has no node 'Mil'; did you mean 'Mill'?"),
        ("Farm", "abc", "phases: node 'Farm' has no phase b; it has a, c"),
        ("Mill", "aa", "phases: 'aa' is not a set of phases"),
        ("Mill", "ab-c", "phases: 'ab-c' is not a set of phases"),
    ],
)
def test_a_wrong_node_or_phase_is_named(feeder, node, phases, message):
    with pytest.raises(InputError) as refusal:
        feeder.connect(node, phases)
    assert str(refusal.value).startswith(message)


def test_given_loads_replace_those_on_their_phases_and_the_rest_is_scaled(feeder):
    changed = feeder.with_load(2, [NodeLoad("mill", "b", 0.15), NodeLoad("farm", "", 0.1, 0)])
    assert loads(changed) == {
        "Mill.a": 0.6 + 0.2j,
        "Mill.b": 0.15 + 0.05j,
        "Mill.c": 0.6 + 0.2j,
        "Farm.a": 0.05,
        "Farm.c": 0.05,
    }
    assert changed.network is feeder.network


def test_every_bad_load_is_reported(feeder):
    with pytest.raises(InputError) as refusal:
        feeder.with_load(1, [NodeLoad("nowhere", "", 1), NodeLoad("Mill", "", float("inf"))])
    assert [fault.place for fault in refusal.value.faults] == ["loads/0/node", "loads/1"]
    with pytest.raises(InputError, match="scale"):
        feeder.with_load(-1)


def test_an_outage_cuts_off_what_lies_behind_it(feeder):
    cut = feeder.without(["mill-farm"])
    assert cut.dead_nodes == ("Farm",)
    assert cut.branches.in_service.tolist() == [True, False]
    assert list(loads(cut)) == ["Mill.a", "Mill.b", "Mill.c"]
    assert at_firm_load(cut.without(["source-mill"])).export_mw == pytest.approx(0, abs=1e-12)


def test_an_outage_in_a_loop_moves_the_flow_to_the_other_side():
    lines = [Line("s", "a", 1, rating_mva=9), Line("s", "b", 1, rating_mva=9), Line("a", "b", 1)]
    ring = radial_feeder(lines, [NodeLoad("a", "", 0.009, 0)])
    assert at_firm_load(ring).loadings[:2, 0] == pytest.approx([2e-3 / 3, 1e-3 / 3], rel=1e-3)
    opened = at_firm_load(ring.without(["s-a"]))
    assert opened.loadings[:2, 0] == pytest.approx([np.nan, 1e-3], rel=1e-3, nan_ok=True)


def test_a_stored_feeder_is_the_same_and_shares_its_factorisation_across_loads(feeder):
    restored = type(feeder).from_bytes(feeder.to_bytes())
    assert restored.to_bytes() == feeder.to_bytes()
    assert (at_firm_load(restored).state == at_firm_load(feeder).state).all()
    assert pickle.loads(pickle.dumps(feeder.with_load(0.5))).network is restored.network


def test_a_mesh_past_the_limit_on_loops_is_refused():
    with pytest.raises(InputError, match="at most 2,000 loops"):
        radial_feeder(
            Line(str(one), str(other), 1, "a") for one in range(66) for other in range(one)
        )


def test_damaged_bytes_are_refused(feeder):
    for content in (b"", feeder.to_bytes()[:700], feeder.to_bytes()[:-9]):
        with pytest.raises(InputError):
            Feeder.from_bytes(content)
