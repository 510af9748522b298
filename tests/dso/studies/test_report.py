import html
import json
import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from gridseam import InputError
from gridseam.plots.calendars import Calendar
from gridseam_dso.cli import app
from gridseam_dso.plots import save_report
from tests.dso.studies.line import CASE, offer, prices_of, study_of

MARKUP = "<img src=x onerror=alert(1)>"


def words(path):
    body = re.sub(r"<script>.*?</script>", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    assert MARKUP not in body
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def test_the_command_reports_the_figures_worked_by_hand_and_names_stay_text(tmp_path, monkeypatch):
    """4 MW at 10 behind 2 MW of line and 1 MW of load, then 0.5 MW, at prices of 30 and 50."""
    monkeypatch.chdir(tmp_path)
    files = {
        "line.m": CASE.format(load=1, r=1e-5, rating=2),
        "o.csv": f"resource,kind,node,mw,price\n{MARKUP},generator,2,4,10\n",
        "p.csv": "interval,lmp\n2025-06-02T00:00Z,30\n2025-06-02T01:00Z,50\n",
        "s.csv": "interval,load\n2025-06-02T00:00Z,1\n2025-06-02T01:00Z,0.5\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    command = "study line.m --offers o.csv --prices p.csv --series s.csv --report r.html --json"
    compared = json.loads(CliRunner().invoke(app, command).stdout)["comparison"]
    assert compared["fixed_limits"]["value_lost"] == approx(0.5 * 20)
    assert compared["ignoring_the_feeder"]["violation_hours"] == 2
    assert compared["resources"][0]["export_limit_mw"] == approx(2.5)

    text = words(tmp_path / "r.html")
    assert "they add $160" in text
    assert "would lose $10.00" in text
    assert f"{MARKUP} generator 2 5.5 $55.00 $55.00 $0" in text
    # A kW more on each of three phases gains 0.003 * (20 + 40) in two hours of 8,760.
    assert "phases a, b, c 0.667 MW 2 100% 1 kW $0.18 $788" in text
    assert "holds back 2.5 MWh, or 31%" in text


def test_a_report_of_many_resources_and_no_binding_limit_says_so(tmp_path):
    study = study_of(tmp_path, [offer(f"g{n}", "generator", 0.01, 10) for n in range(30)], [-5])
    save_report(study, tmp_path / "r.html")
    text = words(tmp_path / "r.html")
    said = "No limit binds", "would lose nothing", "Show the other 18", "no price spread", "diagram"
    assert [each for each in said if each not in text] == []
    with pytest.raises(InputError, match="html"):
        save_report(study, tmp_path / "r.pdf")


def test_a_calendar_keeps_to_the_local_clock_when_it_changes():
    zone = ZoneInfo("America/New_York")
    spring = prices_of(range(23), datetime(2017, 3, 12, 5, tzinfo=UTC), zone=zone)
    assert Calendar(spring).cells(spring.lmp)[:4, 0] == approx([0, 1, np.nan, 2], nan_ok=True)
    autumn = prices_of(range(50), datetime(2017, 11, 5, 4, tzinfo=UTC), 0.5, zone)
    assert Calendar(autumn).cells(autumn.lmp)[:3].tolist() == [[0.5], [3.5], [6.5]]


def test_a_spike_does_not_set_the_colours_and_zero_stays_white():
    prices = prices_of([9000, -4, *[30] * 98])
    (heat,) = Calendar(prices).figure(prices.lmp, "Price", "$/MWh").data
    assert (heat.zmin, heat.zmax) == (-30, 30)
