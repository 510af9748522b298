"""The command and the study, on one line that is rated 2 MW and has 1 MW of load."""

import csv
import json

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from gridseam.errors import InputError
from gridseam_dso.cli import app
from tests.dso.studies.line import CASE, offer, study_of

NO_PRICES = "resource,kind,node,mw\n=sun,renewable,2,4\ncell,storage,2,2\npump,demand,2,0.25\n"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "line.m").write_text(CASE.format(load=1, r=1e-5, rating=2))

    def envelopes(*options, offers=NO_PRICES):
        (tmp_path / "offers.csv").write_text(offers)
        arguments = "envelopes", tmp_path / "line.m", "--offers", tmp_path / "offers.csv", *options
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)

    return envelopes


def ends(rows):
    return np.array([(row["min_injection_mw"], row["max_injection_mw"]) for row in rows], float)


def test_offers_need_no_prices_and_storage_then_goes_both_ways(run):
    found = json.loads(run("--json").stdout)["envelopes"]
    assert [row["resource"] for row in found] == ["=sun", "cell", "pump"]
    assert ends(found) == approx(np.array([[0, 1.5], [-0.75, 1.5], [-0.25, 0]]))
    assert "real flow on" in run().stdout
    priced = "resource,kind,node,mw,price,charge_mw\na,storage,2,1,30,\nb,storage,2,1,,0.5\n"
    found = json.loads(run("--json", offers=priced).stdout)["envelopes"]
    assert ends(found) == approx(np.array([[0, 1], [-0.5, 1]]))


def test_a_series_gives_a_table_with_a_row_for_each_interval_and_resource(run, tmp_path):
    series = tmp_path / "day.csv"
    series.write_text("interval,load,=sun\n2025-06-02 00:00,2.5,0\n2025-06-02 12:00,0,0.1\n")
    shown = run("--series", series, "--time-zone", "Europe/Paris")
    rows = list(csv.DictReader(shown.stdout.splitlines()))
    assert (rows[3]["interval"], rows[3]["resource"]) == ("2025-06-02T12:00:00+02:00", "'=sun")
    night, noon = [[0, 0], [0, 2], [0, 0]], [[0, 0.4], [-1.75, 1.6], [-0.25, 0]]
    assert ends(rows) == approx(np.array(night + noon))
    assert "firm load alone breaks" in shown.stderr
    with pytest.raises(InputError, match="--time-zone"):
        run("--series", series)


def test_a_study_gives_each_award_its_envelope(tmp_path):
    offers = [offer("cheap", "generator", 2, 10), offer("dear", "generator", 2, 90)]
    awards = study_of(tmp_path, offers, [30, 5], envelopes=True).awards()
    assert ends(awards) == approx(np.array([[0, 2], [0, 1], [0, 1.5], [0, 1.5]]))
