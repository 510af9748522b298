"""`gridseam demo` with reserves, a call and envelopes, on real processes."""

import shutil

import pytest
from pytest import approx

from gridseam.errors import InputError
from gridseam_demo.case_file import BUNDLED, read_case
from tests.conftest import ROOT
from tests.demo.processes import demo_json
from tests.demo.test_demo import assert_audit_passed, by_resource


@pytest.mark.long
def test_the_bundled_case_gives_the_figures_of_the_manual():
    result = demo_json("reserves")
    feeder = result["feeders"]["feeder"]
    assert (feeder["export_mw"], feeder["up_mw"], feeder["up_price"]) == approx((0.3, 0.2, 8))
    assert by_resource(feeder, "up_price") == approx({"DDG1": 8, "DDG2": -2})
    assert by_resource(feeder, "called_mw") == approx({"DDG1": 0.1, "DDG2": 0})
    assert by_resource(feeder, "max_injection_mw") == approx({"DDG1": 0.5, "DDG2": 0.1})
    paid = {x["kind"]: x["amount"] for x in result["money"]["iso"] if x["account"] == "town"}
    assert paid == {"energy": "7.50", "reserve": "1.60", "called": "2.50"}
    assert_audit_passed(result)


@pytest.mark.long
@pytest.mark.parametrize("model", ["lossless", "ac"])
def test_an_unbalanced_feeder_with_a_battery_passes_the_audit(tmp_path, model):
    folder = shutil.copytree(ROOT / "examples", tmp_path / "examples")
    header, *rows = (folder / "offers.csv").read_text().splitlines()
    lines = [f"{header},up_mw,up_price,down_mw,down_price", *(f"{x},0.3,2,0.2,1" for x in rows)]
    (folder / "offers.csv").write_text("\n".join(lines))
    (folder / "case.toml").write_text(f"""grid = "grid.m"
call = {{ product = "down", share = 0.7 }}
requirements.up = {{ product = "up", mw = 0.4, buses = [3] }}
requirements.down = {{ product = "down", mw = 5, shortage_price = 12 }}
[feeders.valley]
dso = "county"
bus = 3
network = "feeder/Master.dss"
offers = "offers.csv"
model = "{model}"
""")
    result = demo_json(folder)
    assert result["audit"]["passed"]
    assert min(by_resource(result["feeders"]["valley"], "called_mw").values()) < 0


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (
            "mw = 0.3",
            "mw = 0.3\nbusses = [1]",
            "requirements.system.busses: .* did you mean 'buses'",
        ),
        ('{ product = "up"', '{ product = "down"', "down reserve, and none is required"),
    ],
)
def test_a_slip_in_a_cases_reserves_is_named(tmp_path, old, new, fault):
    file = shutil.copytree(BUNDLED, tmp_path / "cases") / "reserves" / "case.toml"
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=fault):
        read_case(file)
