import json
import subprocess
import sys

from pytest import approx

from tests.iso.grids import EXAMPLE, case_text, line, published, unit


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


def test_bad_file_exits_2_with_its_name_place_and_cause(tmp_path):
    path = tmp_path / "bad.m"
    path.write_bytes(case_text({1: 0}, [line(1, 2)], [unit(1, 5)]))
    done = run(path, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f"error: {path}: line 10 (branch row 1): there is no bus 2\n"
