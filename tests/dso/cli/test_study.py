import json

from pytest import approx
from typer.testing import CliRunner

from gridseam_dso.cli import app
from tests.dso.studies.chain import case, table


def test_a_study_gives_its_document_and_its_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "feeder.m": case(),
        "offers.csv": table("=engine,generator,2,3,20"),
        "prices.csv": "time,price\n2030-01-01 00:00,10\n2030-01-01 00:30,50",
        "series.csv": "interval,load\n2030-01-01 00:00,0.5",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    line = "study feeder.m --offers offers.csv --prices prices.csv --series series.csv"
    line += " --time-zone Europe/Oslo --substation-mw 1 --csv out"
    document = json.loads(CliRunner().invoke(app, f"{line} --json").stdout)

    assert document["intervals"][1] == approx(
        {"start": "2030-01-01T00:30:00+01:00", "hours": 0.5, "lmp": 50, "export_mw": 1, "cost": 29}
        | {"lowest_price": 20, "highest_price": 20}
    )
    assert document["surplus"] == approx(0.5 * (-4.5 + 50 - 29))
    (engine,), (limit,) = document["resources"], document["limits"]
    assert (engine["mwh"], engine["payment"]) == approx((0.725, 14.5))
    assert (limit["hours"], limit["worth"]) == approx((0.5, 15))
    assert ",'=engine,1.45," in (tmp_path / "out" / "awards.csv").read_text()
    assert "Surplus: 8.25 $" in CliRunner().invoke(app, line).stdout
