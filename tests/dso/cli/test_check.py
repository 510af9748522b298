import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from gridseam_dso.cli import app
from tests.dso.market.test_live import REGULATED
from tests.dso.network.test_opendss_scripts import BASES, TWO

EXAMPLE = str(Path(__file__).parents[3] / "examples" / "feeder")


def test_check_gives_one_json_document():
    found = json.loads(CliRunner().invoke(app, ["check", EXAMPLE, "--vmin=1", "--json"]).stdout)
    assert (found["nodes"], found["node_phases"], found["head"]) == (7, 17, "head")
    assert [load["mw"] for load in found["load_by_phase"]] == pytest.approx([0.68, 0.5, 0.62])
    assert {"node": "farm", "phases": ["c"], "kv": 12.47} in found["offer_nodes"]
    broken = {(limit["model"], limit["name"], limit["limit"]) for limit in found["broken_limits"]}
    assert {("lossless", "voltage at farm.c", 1), ("ac", "voltage at farm.c", 1)} <= broken


def test_check_reads_as_a_short_report():
    shown = CliRunner().invoke(app, ["check", EXAMPLE]).stdout
    assert "Firm load is 1.8000 MW" in shown
    assert "No limit is broken at firm load under the ac model." in shown
    assert "quarry" in shown


def test_source_picks_one_of_a_models_substations(tmp_path):
    (tmp_path / "Master.txt").write_text(f"{TWO}Open Line.tie 1\n{BASES}")
    found = CliRunner().invoke(app, ["check", str(tmp_path), "--source", "east", "--json"])
    assert json.loads(found.stdout)["firm_load_mw"] == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("script", "options"),
    [
        (REGULATED, "--model ac --controls live"),
        (f"{REGULATED}Set ControlMode=Off\n", "--model ac"),
        (REGULATED.replace("Solve", "Set LoadMult=0.02\nSolve"), None),
    ],
    ids=["regulated", "locked", "lightly loaded"],
)
def test_check_recommends_ac_where_lossless_is_measurably_wrong(tmp_path, script, options):
    (tmp_path / "Master.dss").write_text(script)
    shown = CliRunner().invoke(app, ["check", str(tmp_path)]).stdout
    advice = [line.partition(": ")[2] for line in shown.splitlines() if "Recommended" in line]
    assert advice == [options] * bool(options)
