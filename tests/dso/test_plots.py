import random

import pytest

from gridseam_dso import Block, Offer, dispatch, read_feeder
from gridseam_dso.plots import feeder_map, voltage_profile
from gridseam_dso.plots.drawing import Drawing, Edge
from gridseam_dso.plots.figures import map_figure, profile_figure
from tests.conftest import ROOT
from tests.dso.network.test_opendss import BASES, CENTRE_TAP, START
from tests.dso.service.markets import feeder_file


def drawing(pairs, placed=None, opened=()):
    edges = [Edge(f"{a}-{b}", a, b, (a, b) not in opened) for a, b in pairs]
    nodes = dict.fromkeys(node for pair in pairs for node in pair)
    return Drawing(pairs[0][0], nodes | (placed or {}), edges)


def test_a_feeder_without_coordinates_is_a_one_line_diagram():
    drawn = drawing(["sa", "ax", "ab", "bc", "xc"], opened=[("x", "c")])
    assert drawn.points == {"s": (0, -1), "a": (1, -1), "b": (2, -1), "c": (3, -1), "x": (2, -2)}


def test_no_two_nodes_of_a_laid_out_tree_meet_and_depth_needs_no_recursion():
    rng = random.Random(3)
    pairs = [(str(max(0, node - rng.randint(1, 4))), str(node)) for node in range(1, 5000)]
    drawn = drawing([*pairs, ("island", "islet")])
    assert len(set(drawn.points.values())) == 5002
    assert max(drawn.depths.values()) > 1000


def test_a_node_without_coordinates_sits_on_its_neighbour():
    drawn = drawing(["sa", "ab", "bc"], {"a": (1, 2), "b": (3, 4)})
    assert drawn.points == {"s": (1, 2), "a": (1, 2), "b": (3, 4), "c": (3, 4)}


def test_the_map_shows_one_phase_or_the_worst():
    drawn = drawing([("s", "<a>")])
    voltages = {("<a>", "a"): 1.02, ("<a>", "b"): 0.93, ("removed since", "a"): 0.5}
    worst = map_figure(drawn, "voltage", voltages).data[2]
    assert worst.marker.color == (0.93,)
    assert worst.hovertext == ("&lt;a&gt;<br>a: 1.0200 pu<br>b: 0.9300 pu",)
    assert map_figure(drawn, "voltage", voltages, "a").data[2].marker.color == (1.02,)


def test_the_profile_joins_only_nodes_that_a_branch_joins():
    voltages = {("s", "a"): 1.0, ("x", "a"): 0.98, ("y", "a"): 0.97}
    line, low, high = profile_figure(drawing(["sx", "sy"]), voltages, {"x": (0.95, 1.05)}).data
    assert line.y == (None, 1.0, 0.97, None, 1.0, 0.98)
    assert (set(low.y), set(high.y)) == ({0.95}, {1.05})


def test_the_33_node_profile_falls_to_its_published_lowest_voltage():
    feeder = read_feeder(ROOT / "services/demo/gridseam_demo/cases/paper/feeder33.m")
    line = voltage_profile(feeder).data[0]
    assert line.name == "All phases"
    assert min(filter(None, line.y)) == pytest.approx(0.9131, abs=1e-4)


def test_a_dispatch_colours_the_map_by_its_prices_and_its_loading():
    feeder = read_feeder(feeder_file())
    offers = [
        Offer("DDG1", "generator", "1", (Block(0.5, 25),)),
        Offer("DDG2", "generator", "2", (Block(0.5, 15),)),
    ]
    dispatched = dispatch(feeder, offers, 0.2, 25)
    assert feeder_map(feeder, offers, dispatched).data[2].marker.color == pytest.approx((15, 25))
    traces = feeder_map(feeder, offers, dispatched, "loading", "a").data
    assert [trace.name for trace in traces[2:] if trace.x and trace.mode == "lines"] == [
        "80 to 100%"
    ]


def test_a_centre_tapped_secondary_is_drawn_with_its_primary_phase():
    drop = "New Line.drop phases=2 bus1=house.1.2 bus2=shed.1.2 length=0.01 normamps=100\n"
    feeder = read_feeder((START + CENTRE_TAP + drop + BASES).encode())
    assert feeder.primary_phases == {"house": "c", "shed": "c"}
    for colour, name in ("voltage", "shed"), ("loading", "Line.drop"):
        maps = {phase: feeder_map(feeder, colour=colour, phase=phase).data for phase in "abc"}
        shown = [
            p
            for p, traces in maps.items()
            if any(f"{name}<br>" in str(t.hovertext) for t in traces)
        ]
        assert shown == ["c"]
    assert [
        trace.name for trace in voltage_profile(feeder).data if "shed" in (trace.text or ())
    ] == ["Phase c"]
