"""Envelopes from the award to the statement, behind a line that is rated 3 MW."""

import csv

from pytest import approx
from typer.testing import CliRunner

from gridseam.intervals import stamp
from gridseam_dso.cli import app
from tests.dso.service.markets import feeder_file, grid_at, offer, resource
from tests.iso.api.markets import NOON
from tests.shared.service.hosting import OPERATOR_KEY


def test_a_reading_inside_its_envelope_is_paid_while_one_outside_bears_the_harm(
    start, database, tmp_path
):
    dso = start.linked(grid_at(40), **database)
    operator, acme = dso.operator, dso.enrolled("acme")
    operator.register_feeder("north", feeder_file(0, 3), 2)
    operator.register_resources([resource("inside"), resource("outside")])
    acme.post_offers([offer("inside", (1, 10), (4, 90)), offer("outside", (5, 90))])
    awards = dso.trade()
    ends = [(a.min_injection_mw, a.injection_mw, a.max_injection_mw) for a in awards.values()]
    assert ends == [approx((0, 1, 2)), approx((0, 0, 1))]

    environment = {"GRIDSEAM_DSO_URL": dso.url, "GRIDSEAM_DSO_KEY": OPERATOR_KEY}
    CliRunner().invoke(app, ["awards", "--csv", str(tmp_path / "awards.csv")], env=environment)
    rows = csv.DictReader((tmp_path / "awards.csv").read_text().splitlines())
    assert [float(row["max_injection_mw"]) for row in rows] == approx([2, 1])

    operator.upload_readings(b"resource,mw\ninside,2\noutside,1.5\n", NOON)
    assert dso.lines("acme")[-2:] == [
        ("deviation", "inside", "40.00"),
        ("deviation", "outside", "40.00"),
    ]
    [flag] = operator.feeder_interval(NOON, "north").flags
    assert "outside" in flag and "inside" not in flag
    key = {"authorization": f"Bearer {operator.issue_key('aggregator', 'acme').key}"}
    for page, headers, said in ("market", {}, "Safe from"), ("awards", key, "0.0000 to 2.0000"):
        query = {"interval": stamp(NOON)}
        assert said in dso.http.get(f"/console/pages/{page}", params=query, headers=headers).text
    assert operator.replay(NOON).matches
