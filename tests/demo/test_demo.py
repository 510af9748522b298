"""`gridseam demo`, with real processes, against the paper's figures."""

import csv
import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from gridseam.client.dso import DsoClient
from gridseam.client.iso import IsoClient
from gridseam_demo.case_file import BUNDLED
from gridseam_demo.generated_feeders import generate_feeder
from tests.demo.processes import demo_json, run_demo, running_demo
from tests.shared.service.hosting import eventually

EXPECTED = Path(__file__).parent.parent / "expected"


def points(name):
    return np.loadtxt(EXPECTED / name, delimiter=",", skiprows=1)


def slopes(curve):
    mw, cost = np.transpose(curve)
    return np.diff(cost) / np.diff(mw)


def by_resource(feeder, field):
    return {award["resource"]: award[field] for award in feeder["awards"]}


def assert_audit_passed(result):
    audit = result["audit"]
    assert audit["passed"]
    for gap in "cost_gap", "max_dispatch_gap_mw", "max_price_gap", "max_payment_gap":
        assert 0 <= audit[gap] <= 1e-6, gap


def test_the_small_example_gives_every_figure_of_the_paper_and_passes_the_surplus_on():
    result = demo_json("illustrative")
    feeder = result["feeders"]["feeder"]
    assert np.array(feeder["points"]) == pytest.approx(np.array([[0, 0], [0.1, 1.5], [0.6, 14]]))
    assert result["dispatch"] == pytest.approx({"gen1": 5})
    assert (feeder["export_mw"], feeder["lmp"]) == pytest.approx((0.2, 25))
    assert by_resource(feeder, "mw") == pytest.approx({"DDG1": 0.1, "DDG2": 0.1})
    assert by_resource(feeder, "price") == pytest.approx({"DDG1": 25, "DDG2": 15})
    assert by_resource(feeder, "payment") == pytest.approx({"DDG1": 2.5, "DDG2": 1.5})
    money = {line["account"]: line["amount"] for line in result["money"]["dsos"]["town"]}
    assert money == {"@iso": "-5.00", "feeder-aggregator": "4.00", "@surplus": "1.00"}
    assert_audit_passed(result)


def test_the_bundled_paper_case_gives_tables_4_and_5(tmp_path):
    result = demo_json("--report", tmp_path / "report.html")
    small, large = result["feeders"]["feeder33"], result["feeders"]["feeder240"]
    assert np.array(large["points"]) == pytest.approx(points("table4-bid.csv"), abs=1e-6)
    assert np.array(small["points"]) == pytest.approx(points("case33-bid.csv"), abs=1e-4)
    assert [small["lmp"], large["lmp"]] == pytest.approx([20.24, 20.24], abs=1e-3)
    assert large["export_mw"] == pytest.approx(-0.642)
    with (EXPECTED / "table5-dispatch.csv").open() as table:
        for row in csv.DictReader(table):
            assert by_resource(large, "mw")[row["resource"]] == pytest.approx(float(row["mw"]))
    for by_phase in large["prices"]["n1"], large["prices"]["n70"]:
        assert by_phase == pytest.approx({"a": 20, "b": 3 * large["lmp"] - 39, "c": 19})
    assert "stand-in" in " ".join(result["notes"])
    assert_audit_passed(result)
    assert "Audit passed" in (tmp_path / "report.html").read_text()


@pytest.mark.long
def test_the_paper_case_fits_one_screen_and_explains_its_ac_check(monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    done = run_demo()
    lines = done.stdout.splitlines()
    assert done.returncode == 0, done.stderr
    assert len(lines) <= 25
    assert max(map(len, lines)) <= 100
    text = " ".join(done.stdout.split())
    assert "feeder240 buys 0.642 MW at the wholesale price (LMP) of 20.24 $/MWh" in text
    assert "prices on it range from 19.00 to 21.72 $/MWh" in text
    assert "the paper's model, which leaves out losses" in text
    assert "Audit passed" in text


def test_the_bundled_240_node_feeder_is_the_generators():
    assert (BUNDLED / "paper/feeder240.dss").read_text().endswith(generate_feeder(240).model)


@pytest.mark.long
def test_the_public_models_give_table_4s_slopes_and_the_known_lmps(public_models, iit118):
    result = demo_json(public_models.parent / "paper-case.toml")
    small, large = result["feeders"]["feeder33"], result["feeders"]["feeder240"]
    table = points("table4-bid.csv")
    assert slopes(large["points"]) == pytest.approx(slopes(table), abs=1e-3)
    assert np.array(large["points"])[:, 0] == pytest.approx(table[:, 0], abs=0.02)
    assert [large["lmp"], small["lmp"]] == pytest.approx([20.184, 20.215], abs=5e-4)
    assert_audit_passed(result)


@pytest.mark.long
def test_a_case_of_ones_own_shows_its_steps_and_says_which_guarantees_it_was_held_to(tmp_path):
    case = shutil.copytree(BUNDLED / "illustrative", tmp_path / "case") / "case.toml"
    table = case.read_text().partition("[feeders.feeder]")[2]
    (case.parent / "none.csv").write_text("resource,kind,node,mw,price\nsun,renewable,1,0.05,\n")
    (case.parent / "more.csv").write_text(
        "resource,kind,node,mw,price,charge_price,min_mw\n"
        "DDG1,generator,1,0.2,40,,0.02\n[red]cell,storage,2,0.3,35,30,\n"
    )
    case.write_text(
        f"{case.read_text()}max_segments = 1\n"
        f"[feeders.'true physics']{table.replace('offers.csv', 'more.csv')}model = 'ac'\n"
        f"[feeders.fixed]{table.replace('offers.csv', 'none.csv')}"
    )
    done = run_demo(case, "--verbose")
    assert done.returncode == 0, done.stderr or done.stdout
    for text in "ISO -> fixed: 0.0500 MW", "Bid of feeder, within", "[red]cell", "make-whole":
        assert text in done.stdout
    assert "guarantees of ac on true physics and" in done.stdout
    assert "shortened bid on feeder" in done.stdout


def test_bad_input_exits_2_and_names_the_file_the_place_and_the_cause(tmp_path):
    case = shutil.copytree(BUNDLED / "illustrative", tmp_path / "case") / "case.toml"
    case.write_text(case.read_text().replace("bus = 2", "bus = 7"))
    done = run_demo(case, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f"error: {case}: feeders.feeder.bus: grid.m has no bus 7\n"


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_is_left_when_the_demo_is_ended_early(tmp_path, ending):
    with running_demo(tmp_path / "tmp", "illustrative", "--verbose") as (demo, note_children):
        next(line for line in demo.stdout if "DSO town" in line)
        note_children()
        demo.send_signal(ending)


@pytest.mark.long
def test_a_served_market_trades_by_itself_until_ctrl_c(tmp_path):
    with running_demo(tmp_path / "tmp", "illustrative", "--serve", "--json") as (
        demo,
        note_children,
    ):
        consoles = {
            c["user"]: (c["url"], c["key"]) for c in json.loads(demo.stdout.readline())["consoles"]
        }
        with IsoClient(*consoles["ISO operator"]) as iso:
            assert iso.clock().running
        with DsoClient(*consoles["feeder-aggregator"]) as aggregator:
            eventually(
                lambda: any(
                    a.settled and a.resource == "demo-rooftops" and a.mw
                    for a in aggregator.awards()
                ),
                180,
            )
        note_children()
        demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0
