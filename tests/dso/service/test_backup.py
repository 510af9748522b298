from contextlib import closing

import pytest

from gridseam.service.storage.backup import back_up, restore
from gridseam.service.storage.database import Database
from gridseam_dso.settings import DsoSettings
from gridseam_dso.store.tables import SCHEMA
from tests.dso.service.markets import PAPER_OFFERS, Dso, feeder_file, grid_at
from tests.iso.api.markets import HOUR, NOON
from tests.shared.service.hosting import database_url, long


@pytest.mark.parametrize(
    ("source", "target"), [long("sqlite", "postgresql"), long("postgresql", "sqlite")]
)
def test_a_backup_restores_to_the_same_statements_and_trades_on(start, tmp_path, source, target):
    dso = start.dso(database_url=database_url(source)).with_paper_feeder(feeder_file(load_mw=0.05))
    dso.link(start.iso(grid_at(30)))
    dso.acme.post_offers(PAPER_OFFERS)
    first = dso.trade()
    dso.operator.post_readings([{"interval": NOON, "resource": "DDG1", "mw": 0.4}])
    back_up(dso.database, SCHEMA, tmp_path / "backup")
    entries, statement = list(dso.operator.entries()), dso.acme.statement_csv("acme")
    dso.stop()

    place = {"data": tmp_path / "restored", "database_url": database_url(target)}
    with closing(Database.of(DsoSettings(**place))) as database:
        restore(database, SCHEMA, tmp_path / "backup")
    restored = Dso(**place, port=int(dso.url.rpartition(":")[2]))
    try:
        assert list(restored.operator.entries()) == entries
        assert restored.operator.statement_csv("acme") == statement
        assert restored.operator.replay(NOON).matches
        restored.iso = dso.iso
        assert restored.trade(NOON + HOUR)["DDG2"].payment == first["DDG2"].payment > 0
        restored.assert_books_agree()
    finally:
        restored.stop()
