import json

import pytest
from pytest import approx
from typer.testing import CliRunner

from gridseam.errors import InputError
from gridseam_dso.cli import app
from gridseam_dso.studies.timed import read_award
from tests.dso.studies.chain import case

OFFERS = "resource,kind,node,mw,price,wear_price,capacity_mwh,up_mw\ncell,storage,2,1,,4,2,{}"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, up_mw="", **files):
        (tmp_path / "feeder.m").write_text(case())
        for name, text in (files | {"offers": OFFERS.format(up_mw)}).items():
            (tmp_path / f"{name}.csv").write_text(text)
            command += f" --{name.replace('_', '-')} {name}.csv"
        return CliRunner().invoke(app, f"{command} feeder.m", catch_exceptions=False).stdout

    return run


@pytest.mark.parametrize(("day", "hours"), [("2030-03-31", 23), ("2030-10-27", 25)])
def test_a_bid_has_every_hour_of_the_local_day(run, day, hours):
    bid = json.loads(run(f"bid-day --day {day} --time-zone Europe/Oslo --json"))
    assert bid["stores"] == [{"min_mwh": 0, "max_mwh": 2, "final_mwh": 0}]
    assert len(bid["intervals"]) == hours
    first = bid["intervals"][0]["plans"]
    assert [plan["stored_mwh"] for plan in first] == [[0], [-1], [1]]
    assert first[1]["points"] == [approx([0.1, 4])]


def test_an_award_may_name_the_repeated_hour_twice(run):
    award = "interval,mw,lmp\n2030-10-27 02:00,-1.9,10\n2030-10-27 02:00,0.1,50"
    day = json.loads(run("dispatch-day --time-zone Europe/Oslo --json", award=award))
    assert day["cost"] == approx(4)
    assert [each["start"][11:] for each in day["intervals"]] == ["00:00:00+00:00", "01:00:00+00:00"]
    assert [each["awards"][0]["state_of_charge_mwh"] for each in day["intervals"]] == [1, 0]
    assert "The day costs 4.00 $" in run("dispatch-day --time-zone Europe/Oslo", award=award)


@pytest.mark.parametrize(
    ("hours", "cause"),
    [
        (["01T00", "01T01", "01T03"], "line 4, interval: no row gives 2030-01-01T02:00Z"),
        (["01T00", "01T00"], "line 3, interval: .* is already on line 2"),
        (["01T00", "02T00"], "the rows span 48 hours"),
    ],
)
def test_an_award_with_a_gap_a_duplicate_or_two_days_is_refused(hours, cause):
    rows = "".join(f"\n2030-01-{hour}:00Z,0,0" for hour in hours)
    with pytest.raises(InputError, match=cause):
        read_award(f"interval,mw,lmp{rows}".encode())


@pytest.mark.long
def test_a_study_with_reserve_prices_reports_what_they_add(run, tmp_path):
    starts = [f"2030-01-01T0{hour}:00Z" for hour in range(3)]
    prices = "time,price" + "".join(f"\n{start},10" for start in starts)
    paid = f"interval,up_price,down_price\n{starts[0]},30,0"
    line = "study --report out.html --json"
    found = json.loads(run(line, up_mw=1, prices=prices, reserve_prices=paid))
    # It buys 1 MWh in the first hour, and so holds 1 MW through the other two.
    assert [each["up_mw"] for each in found["intervals"]] == approx([0, 1, 1])
    assert found["resources"][0]["reserve_payment"] == approx(60)
    assert "Selling reserves as well adds $50" in (tmp_path / "out.html").read_text()
