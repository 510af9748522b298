import json
import subprocess
import sys

import numpy as np
from pytest import approx

from tests.conftest import ROOT

SMALL = ROOT / "services" / "demo" / "gridseam_demo" / "cases" / "illustrative"


def run(command, *options, offers=SMALL / "offers.csv"):
    arguments = ["dso", command, SMALL / "feeder.m", "--offers", offers, *options]
    return subprocess.run(
        [sys.executable, "-m", "gridseam", *map(str, arguments)], capture_output=True, text=True
    )


def test_the_bid_is_the_papers():
    document = json.loads(run("bid", "--json").stdout)
    assert np.array(document["points"]) == approx(np.array([[0, 0], [0.1, 1.5], [0.6, 14]]))
    assert (document["error_bound"], document["relaxed_limits"]) == (0, [])


def test_a_shortened_bid_gives_its_error_and_its_plot(tmp_path):
    shown = run("bid", "--max-segments", 1, "--plot", tmp_path / "bid.html").stdout
    assert "Error bound: 0.8333 $/h." in shown  # The chord is at 14/6 where the curve is at 1.5.
    assert "Bid of feeder.m" in (tmp_path / "bid.html").read_text()


def test_the_dispatch_and_prices_are_the_papers():
    document = json.loads(run("dispatch", "--mw", 0.2, "--lmp", 25, "--json").stdout)
    awards = {a["resource"]: (a["mw"], a["price"], a["payment"]) for a in document["awards"]}
    assert awards == {"DDG1": approx((0.1, 25, 2.5)), "DDG2": approx((0.1, 15, 1.5))}
    assert document["export_mw"] == 0.2
    assert document["prices"]["2"] == approx({"a": 15, "b": 15, "c": 15})


def test_a_price_that_does_not_support_the_award_shows_what_is_owed():
    shown = run("dispatch", "--mw", 0.2, "--lmp", 20).stdout
    assert "0.5000" in shown.partition("Make-whole")[2].partition("D-LMPs")[0]  # 0.1 MW, 5 short


def test_an_award_outside_the_range_exits_2_with_the_range():
    done = run("dispatch", "--mw", 1, "--lmp", 25, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert "the most export is 0.600000 MW" in done.stderr


def test_a_bad_offers_file_exits_2_with_every_bad_row(tmp_path):
    path = tmp_path / "bad.csv"
    path.write_text("resource,kind,node,mw,price\na,generator,9,1,5\nb,generator,1,lots,5\n")
    done = run("bid", "--json", offers=path)
    assert (done.returncode, done.stdout) == (2, "")
    assert all(part in done.stderr for part in ("bad.csv", "line 2", "line 3", "'lots'"))
    assert "Traceback" not in done.stderr


def test_voltage_limits_in_percent_are_refused():
    done = run("bid", "--vmin", 95, "--vmax", 105)
    assert done.returncode == 2
    assert "vmin: is per unit" in done.stderr


def test_columns_for_registering_are_reported_as_ignored(tmp_path):
    path = tmp_path / "offers.csv"
    path.write_text("resource,kind,node,mw,price,capacity_mwh\ncell,storage,1,0.5,20,2\n")
    done = run("bid", "--json", offers=path)
    assert json.loads(done.stdout)["points"] == [[0, 0], [0.5, 10]]
    assert "capacity_mwh: ignored here" in done.stderr
