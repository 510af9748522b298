import json
import subprocess
import sys

from pytest import approx
from typer.testing import CliRunner

from gridseam_iso.cli import app
from tests.iso.grids import EXAMPLE, case_text, line, published, unit
from tests.iso.psse import raw_text


def run(*arguments):
    command = [sys.executable, "-m", "gridseam", "iso", "clear", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_json_has_the_promised_keys():
    document = json.loads(run(published("case5"), "--json").stdout)
    assert document["cost"] == approx(17479.90, rel=1e-6)
    assert document["lmp"]["4"] == approx(39.9427, abs=1e-4)
    assert sum(row["mw"] for row in document["dispatch"]) == approx(1000)
    last = {"branch": "4-5", "from_bus": 4, "to_bus": 5, "mw": approx(-240), "rating_mw": 240}
    assert document["flows"][-1] == last


def test_tables_name_the_binding_contingencies():
    assert "1-3 after losing 1-2" in run(EXAMPLE, "--n-1").stdout


def test_psse_file_clears_on_a_table_of_offers_and_asks_for_one(tmp_path):
    grid, offers = tmp_path / "GRID.RAW", tmp_path / "offers.csv"
    grid.write_text(raw_text(33))
    refused = run(grid)
    assert refused.returncode == 2
    assert "has no costs" in refused.stderr and "--offers" in refused.stderr
    offers.write_text("generator,mw,price\ngen1-G1,50,10\ngen1-G1,100,20\n")
    document = json.loads(run(grid, "--offers", offers, "--json").stdout)
    # 60 MW of load, and 2 MW of shunt conductance.
    assert (document["cost"], document["lmp"]["2"]) == approx((50 * 10 + 12 * 20, 20))


def test_bad_file_exits_2_with_its_name_place_and_cause(tmp_path):
    path = tmp_path / "bad.m"
    path.write_bytes(case_text({1: 0}, [line(1, 2)], [unit(1, 5)]))
    done = run(path, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f"error: {path}: line 10 (branch row 1): there is no bus 2\n"


def test_reserves_come_from_the_offers_and_a_table_of_requirements(tmp_path):
    grid, offers, required = (tmp_path / name for name in ("grid.m", "offers.csv", "required.csv"))
    grid.write_bytes(case_text({1: 0, 2: 120}, [line(1, 2)], [unit(1, 100), unit(2, 100)]))
    offers.write_text("generator,mw,price,up_kw,up_price\ngen1,100,20,5e4,2\ngen2,100,50,1e4,5\n")
    required.write_text("product,mw,buses,shortage_price\nUp,30,1 2,\nup,15,2,100\n")
    arguments = [grid, "--offers", offers, "--requirements", required, "--json"]
    done = CliRunner().invoke(app, ["clear", *map(str, arguments)])
    document = json.loads(done.stdout)
    assert document["up_price"] == approx({"1": 32, "2": 132})
    assert [row["up_mw"] for row in document["dispatch"]] == approx([20, 10])
    assert "line 3 is short of 5 MW of up reserve" in done.stderr
    required.write_text("product,mw,buses\nup,30,1 9\n")
    refusal = CliRunner().invoke(app, ["clear", *map(str, arguments)]).exception
    assert "required.csv: line 2, buses: the grid has no bus 9" in str(refusal)
