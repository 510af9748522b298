"""The commands that the manual's pages do not run, and how commands refuse."""

import json

import pytest
from sqlalchemy import update
from typer.testing import CliRunner

from gridseam.errors import GridseamError, InputError
from gridseam_dso.cli import app
from gridseam_dso.store.tables import AwardRow
from tests.dso.service.markets import PAPER_OFFERS, feeder_file, grid_at
from tests.iso.api.markets import NOON
from tests.shared.service.hosting import OPERATOR_KEY


def test_the_daily_commands_drive_a_running_service(start, tmp_path):
    dso = start.linked(grid_at(30)).with_paper_feeder(feeder_file(load_mw=0.05))
    environment = {"GRIDSEAM_DSO_URL": dso.url, "GRIDSEAM_DSO_KEY": OPERATOR_KEY}

    def run(*arguments):
        words = list(map(str, arguments))
        return CliRunner().invoke(app, words, env=environment, catch_exceptions=False).stdout

    assert run("awards") == "No awards yet.\n"
    dso.acme.post_offers(PAPER_OFFERS)
    (week := tmp_path / "week.csv").write_text("scale\n" + "1\n" * 168)
    assert "lasts 1 hour" in run("set-load", "north", "--profile", week, "--period", "week")
    run("set-load", "north", "--scale", 2)
    run("override", "north", "--resource", "DDG1", "--reason", "Storm")
    dso.trade(0)
    run("lift", 1)
    run("withdraw-offer", "DDG2")
    dso.trade(1)
    assert "Override: Storm" in run("awards", NOON)
    [latest] = json.loads(run("awards", "--json"))
    assert (latest["resource"], latest["mw"]) == ("DDG1", pytest.approx(0.5))
    [north] = json.loads(run("status", NOON, "--json"))
    assert north["dispatch"]["firm_load_mw"] == pytest.approx(0.1)

    (bad := tmp_path / "bad.csv").write_text("resource,kind,node,mw,price\nDDG1,generator,2,1,9\n")
    with pytest.raises(InputError, match=r"bad\.csv: line 2, node: 'DDG1' is registered at '1'"):
        run("post-offers", bad)
    with pytest.raises(InputError, match="signing_secret"):
        run("link-iso", dso.iso.url, bad)
    with dso.database.write() as db:
        db.execute(update(AwardRow).values(price=1))
    with pytest.raises(GridseamError, match="north: the award of 'DDG1' differs"):
        run("replay", NOON)
